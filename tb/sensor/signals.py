"""Rows for a sensor core: made-up signals, and the takes of an event design."""

from collections.abc import Sequence
from random import Random

import numpy as np
from numpy.typing import NDArray

from oselm.host.program.events import SETTLING, EventRoutines, Events, Listener
from oselm.host.program.operations import transform_size
from oselm.host.program.stages import Stages

Words = NDArray[np.int64]


def made_up(draw: Random, rows: int, channels: int, bits: int) -> Words:
    """Sensor words by row and channel: full-scale squares, steps and impulses, or noise of any size."""
    time = np.arange(rows)
    low, high, size = -(1 << bits - 1), (1 << bits - 1) - 1, transform_size(rows)
    rng = np.random.default_rng(draw.getrandbits(64))

    def channel() -> Words:
        if draw.random() < 0.5:
            level = draw.choice((0, draw.randint(low, high) // 2))
            return (level + (rng.integers(low, high + 1, rows) >> draw.randrange(bits + 1))).clip(low, high)
        angles = 2 * np.pi * draw.randint(1, size) * time / size
        place = draw.randrange(rows)
        patterns = time < 0, time == place, time < place, time % 2 > 0, np.cos(angles) + np.sin(angles) > 0
        return np.where(draw.choice(patterns), *draw.sample((low, high), 2))

    return np.stack([channel() for _ in range(channels)], axis=1)


def lively(draw: Random, rows: int, channels: int, bits: int) -> Words:
    """Noise of a quarter of the full scale, as from a sensor that works."""
    top = 1 << bits - 3
    return np.random.default_rng(draw.getrandbits(64)).integers(-top, top + 1, (rows, channels))


def broken(draw: Random, words: Words, flat: Sequence[int]) -> Words:
    """Those rows, with one channel or all held still, cut off at both ends, or about as narrow as `flat`."""
    found, kind = words.copy(), draw.choice(("still", "still", "cut", *["narrow"] * bool(flat)))
    for column in found.T if draw.random() < 0.4 else [draw.choice([*found.T])]:
        if kind == "still":
            column[:] = column[0]
        elif kind == "cut":
            share = draw.uniform(0.2, 0.5)
            column[:] = column.clip(*np.quantile(column, [share, 1 - share], method="nearest"))
        else:
            column[:] = (
                (column - column.min()) * (draw.choice(flat) - draw.getrandbits(1)) // (np.ptp(column) or 1)
            )
    return found


def made_up_take(draw: Random, events: Events, channels: int, bits: int, bursts: int) -> Words:
    """Faint noise with so many `bursts` of made-up rows. Some are too short for an event, or too long."""
    rng, parts = np.random.default_rng(draw.getrandbits(64)), []
    for _ in range(bursts):
        quiet = (2 * events.block + draw.randint(events.hang // 2, 2 * events.hang + 8)) * events.hop
        parts.append(rng.integers(-2, 3, (quiet + events.frame, channels)))
        most = draw.choice(
            (events.hop, events.most_rows // 2, events.most_rows // 2, 3 * events.most_rows // 2)
        )
        parts.append(made_up(draw, draw.randint(1, most), channels, bits))
    return np.vstack(parts)


def made_up_window(draw: Random, stages: Stages) -> Words:
    """The words of a window, by row and column. They reach both ends of what it may hold."""
    low, high = stages.window.word.span
    bits = (high - low).bit_length()
    return (made_up(draw, stages.length, stages.columns, bits) + (1 << bits - 1) + low).clip(low, high)


def between_pauses(events: Events, words: Words) -> Words:
    """Some rows, with copies of the first for the trigger to settle on, and of the last to end an event."""
    before, after = (
        (2 * events.block + count + 1) * events.hop + events.frame for count in (SETTLING, events.hang)
    )
    return np.pad(words, ((before, after), (0, 0)), "edge")


def loud_take(draw: Random, events: Events, channels: int, bits: int) -> Words:
    """Full-scale noise between two silences, a little longer than the trigger needs."""
    rng, top = np.random.default_rng(draw.getrandbits(64)), 1 << bits - 1
    noise = rng.integers(-top, top, (events.frame + (events.least + 2) * events.hop, channels))
    return between_pauses(events, np.pad(noise, ((1, 1), (0, 0))))


def event_rows(draw: Random, events: Events) -> int:
    """Any length for an event that is marked by hand. Most are short, and some are too long."""
    if draw.random() < 0.1:
        return events.most_rows + draw.randint(0, 2 * events.hop)
    return events.frame + int((events.most_rows - events.frame + 1) ** draw.random()) - 1


def trigger_rows(routines: EventRoutines, words: Words) -> set[int]:
    """The rows of a take with which the trigger ends an event, if it listens throughout."""
    events, listener = routines.events, Listener(routines)
    numbers = np.arange(events.frames_in(len(words)))
    slow = routines.slow_rows(words.astype(np.int32), numbers * events.hop)
    levels = routines.levels(slow, numbers, numbers)
    return {
        at * events.hop + events.frame - 1 for at, level in enumerate(levels[:, None]) if listener.hear(level)
    }
