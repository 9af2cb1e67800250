"""The front end on a signal in the user's units, as `run`, `tune` and the driver use it."""

from __future__ import annotations

from typing import Any, Iterator

import numpy as np

from .stages import Int64Arithmetic, Stages

#: The words that are worked on together. They stay in the processor's cache.
_BATCH_WORDS = 1 << 15


def sensor_words(stages: Stages, values: Any) -> tuple[Any, Any]:
    """The nearest word to each value, and whether it lay beyond them all. The last axis is the channel."""
    most = 1 << stages.fraction_bits["word"]
    with np.errstate(over="ignore"):
        nearest = np.floor(values * np.array(stages.scales) + 0.5)
    words = nearest.clip(-most, most - 1)
    return words.astype(np.int32), words != nearest


def batches(words: Any, starts: Any, length: int) -> Iterator[Any]:
    """The windows of a signal, a few at a time, by window, row and channel."""
    step = max(_BATCH_WORDS // (length * words.shape[1]), 1)
    for first in range(0, len(starts), step):
        yield words[starts[first : first + step, None] + np.arange(length)]


def front_end_inputs(stages: Stages, signal: Any, starts: Any) -> Any:
    """A row of x for each start. Floats hold these values exactly; one far out of range stops at -1 or 2."""
    unit, ar = 1 << stages.fraction_bits["scaled"], Int64Arithmetic()
    parts = [np.empty((0, len(stages.gains)))]
    for windows in batches(sensor_words(stages, signal)[0], starts, stages.length):
        parts.append(stages.scaled(ar, windows).clip(-unit, 2 * unit) / unit)
    return np.concatenate(parts)
