"""The front end of a new design: its words, its fraction bits and its ranges. Training rows only."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.data.columns.features import Feature
from oselm.data.columns.inputs import in_blocks, windows_at
from oselm.data.table import Numbers
from oselm.host.program.features import LOUDER_BITS, FeatureSet
from oselm.host.program.operations import Span
from oselm.host.program.stages import Stages
from oselm.model.features.front_end import (
    MOST_WORD_BITS,
    FrontEnd,
    draft_stages,
    finest_bits,
    sized_front_end,
)
from oselm.model.tasks.metrics import rms

#: A word has room for values this many times the greatest that was seen.
_HEADROOM = 4
#: Words have this many bits, unless that leaves a channel's deviation fewer counts than this.
_USUAL_WORD_BITS, _LEAST_COUNTS = 16, 128
#: Rounding may move the features by this share of how they vary between neighbouring windows.
_SHARE_OF_NOISE = 1 / 8
#: The least variation of a logarithm that counts. A made-up signal may have none.
_LEAST_NOISE = 1 / 32
_MOST_PAIRS, _MOST_TRIED_WORDS = 128, 1 << 18


class ChannelValues(NamedTuple):
    """A channel's training values in short. `reach` is the greatest magnitude that a word must hold.

    They are `is_whole` if they are integers that the widest word holds.
    """

    reach: float
    deviation: float
    is_whole: bool

    @classmethod
    def of(cls, values: NDArray[Any], given: tuple[float, float] | None) -> "ChannelValues":
        """A range that was `given` needs no headroom."""
        low, high = given or (_HEADROOM * float(values.min()), _HEADROOM * float(values.max()))
        reach, some = max(-low, high), values[:: len(values) // 100_000 + 1]
        is_whole = values.dtype.kind in "iu" or bool((values == np.floor(values)).all())
        reach = max(-low - 1, high) if is_whole else reach  # two's complement goes one further down
        is_whole = is_whole and reach < _HEADROOM << MOST_WORD_BITS - 1
        unit = float(np.abs(some.astype(float)).max()) or 1.0  # squares could overflow
        return cls(reach, float((some / unit).std()) * unit, is_whole)


def word_scales(sensors: Sequence[ChannelValues], full_scale: float | None) -> tuple[int, list[float]]:
    """The bits of a word, and each channel's counts per unit.

    Whole numbers are their own words if they fit.
    """
    if full_scale and full_scale > 1:  # a converter's counts
        bits = min(round(math.log2(full_scale)) + 1, MOST_WORD_BITS)
        return bits, [2.0 ** (bits - 1) / full_scale] * len(sensors)

    def scale(sensor: ChannelValues, bits: int) -> float:
        if sensor.is_whole:
            return 1.0
        return math.ldexp(1, min(bits - 1 - math.frexp(sensor.reach or 1)[1], 1000))

    def suits(sensor: ChannelValues) -> bool:
        if sensor.is_whole:
            return sensor.reach < 1 << _USUAL_WORD_BITS - 1
        return not 0 < sensor.deviation * scale(sensor, _USUAL_WORD_BITS) < _LEAST_COUNTS

    bits = _USUAL_WORD_BITS if all(map(suits, sensors)) else MOST_WORD_BITS
    return bits, [scale(sensor, bits) for sensor in sensors]


def fit_front_end(
    wanted: FeatureSet,
    words: tuple[int, list[float]],
    spans: NDArray[np.float64],
    features: Sequence[Feature],
    fill: Sequence[float],
    starts: Numbers,
    detects: bool,
) -> FrontEnd:
    """`spans` has the ends of each row of a window, by row and channel.

    `starts` are the training windows'.
    """
    (word_bits, scales), length = words, len(spans)
    free = finest_bits(length, word_bits)
    draft = draft_stages(wanted, length, scales, free)
    ends = np.stack([draft.words(spans[..., end])[0] for end in (0, 1)], axis=-1).astype(np.int64)
    whole = np.stack([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)], axis=-1)
    logs: Iterator[Any] = iter(())
    if any(source.feature.unit == "log" for source in draft.sources):
        draft = draft_stages(wanted, length, scales, _fewest_bits(draft, free, features, fill, starts))
        logs = iter(_log_ranges(draft, features, fill, starts, detects))
    ranges: list[Span] = []
    for (channel, *_), feature, row, _ in draft.sources:
        if feature.unit == "word":
            low, high = whole[channel] if row is None else ends[row, channel]
        else:
            low, high = next(logs)
        ranges.append((int(low), int(high)))
    return sized_front_end(draft, ranges)


def _logs(stages: Stages, words: NDArray[Any]) -> NDArray[np.int64]:
    """The features that are logarithms, with a row for each window."""
    are_logs = [source.feature.unit == "log" for source in stages.sources]
    return np.asarray(stages.unscaled(words)[:, are_logs])


def _fewest_bits(
    finest: Stages, most: dict[str, int], features: Sequence[Feature], fill: Sequence[float], starts: Numbers
) -> dict[str, int]:
    """With which rounding is lost in the difference between one window and the next that shares no row."""
    length = finest.length
    count = min(max(_MOST_TRIED_WORDS // (2 * length * len(fill)), 8), _MOST_PAIRS, len(starts))
    firsts = starts[np.linspace(0, len(starts) - 1, count).astype(np.intp)]
    seconds = starts[starts.searchsorted(firsts + length) % len(starts)]
    words = finest.words(windows_at(features, fill, length, np.append(firsts, seconds)))[0]

    def logs(free: dict[str, int]) -> NDArray[np.float64]:
        return _logs(draft_stages(finest.features, length, finest.scales, free), words) / 2.0 ** free["log"]

    exact = logs(most)
    noise = np.maximum(np.median(np.abs(exact[:count] - exact[count:]), axis=0), _LEAST_NOISE)

    def fewest(names: tuple[str, ...], least: int) -> dict[str, int]:
        def is_enough(bits: int) -> bool:
            errors = logs(most | dict.fromkeys(names, bits)) - exact
            return rms(errors.std(axis=0) / noise) <= _SHARE_OF_NOISE

        return dict.fromkeys(names, least + bisect_left(range(least, most[names[0]]), True, key=is_enough))

    free = most | fewest(("log",), 1)
    if finest.features.bands:
        free |= fewest(("taper", "cosines"), 6)
        free["tapered"] = min(fewest(("tapered",), 4)["tapered"] + LOUDER_BITS, most["tapered"])
    return free


def _log_ranges(
    stages: Stages, features: Sequence[Feature], fill: Sequence[float], starts: Numbers, detects: bool
) -> NDArray[np.int64]:
    """A row for each logarithm. A detector has twice the room, as a clamped fault looks less like one."""
    rooms = np.array([source.feature.room for source in stages.sources if source.feature.unit == "log"])
    rooms <<= stages.fraction_bits["log"] + detects

    def make(rows: NDArray[np.float64], firsts: Numbers) -> NDArray[np.int64]:
        return _logs(stages, stages.windows(stages.words(rows)[0], firsts))

    seen = in_blocks(make, len(rooms), features, fill, stages.length, starts)
    return np.stack([seen.min(axis=0) - rooms, seen.max(axis=0) + rooms], axis=-1).astype(np.int64)
