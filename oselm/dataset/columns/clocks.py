"""The columns that tell the time or count the rows, known by how their values move."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.reader import ColumnReader
from oselm.dataset.columns.times import is_clock_name, is_timestamp, seconds_of, unit_of_clock, unit_of_dates
from oselm.dataset.tables.stretches import Numbers, stretch_starts
from oselm.dataset.tables.table import Table, words
from oselm.host.inputs.windows import changes

#: A clock is judged by the first rows of some stretches, in which it must move so often.
_MOST_STRETCHES, _MOST_ROWS, _LEAST_TICKS = 40, 5000, 10
#: The share of its moves that may go the other way, as it wraps or starts again; and that must be even.
_MOST_BACKWARD, _LEAST_EVEN = 0.1, 0.8
#: Over so many moves a clock's jitter evens out, to within this share. Sorted measurements do not.
_SPAN, _SPAN_TOLERANCE = 8, 0.15
_LEFT = re.compile(r"\b(left|remaining|until|to|rul)\b")


class Motion(NamedTuple):
    """`pace` is the share of the rows at which a column moves.

    It is `one_way` but for a few steps back, or `strictly` with next to none. It is `steady` if it moves as
    far in each row.
    """

    pace: float
    one_way: bool
    strictly: bool
    steady: bool


class Clock(NamedTuple):
    """A column's time for each row, in counts of `unit` seconds. It is `dated` if it never starts again."""

    name: str
    values: NDArray[np.float64]
    unit: float | None
    dated: bool


def sample_rows(table: Table, groups: NDArray[Any] | None) -> list[Numbers]:
    """The rows by which a clock is judged: the first of some stretches, and in those of one group."""
    starts = stretch_starts(table)
    ends = np.append(starts[1:], len(table.rows))
    every = -(-len(starts) // _MOST_STRETCHES)
    found = [
        np.arange(start, min(end, start + _MOST_ROWS))
        for start, end in zip(starts[::every], ends[::every], strict=True)
    ]
    if groups is None:
        return found
    return [
        rows[groups[rows] == group] for rows in found for group in np.unique(groups[rows])[:_MOST_STRETCHES]
    ]


def motion_of(values: NDArray[np.float64], stretches: Sequence[Numbers]) -> Motion:
    """How a column moves within these stretches."""
    total = np.zeros(7)
    for rows in stretches:
        own = values[rows].astype(float)
        own = own[np.isfinite(own)]
        ticks = changes(own)
        if len(ticks) < 2:
            continue
        moves = np.diff(own[ticks])
        slopes = moves / np.diff(ticks)
        if usual := np.median(slopes):
            spans = (own[ticks[_SPAN:]] - own[ticks[:-_SPAN]]) / (ticks[_SPAN:] - ticks[:-_SPAN])
            offsets = np.abs(slopes / usual - 1)
            even = (
                np.abs(spans / (np.median(spans) or np.inf) - 1) <= _SPAN_TOLERANCE if len(spans) else spans
            )
            total[2:] += (
                (slopes * np.sign(usual) > 0).sum(),
                (offsets <= 0.5).sum(),
                (offsets < 1e-3).sum(),
                even.sum(),
                len(spans),
            )
        total[:2] += len(own) - 2, len(moves)
    count, ticked, forward, near, exact, smooth, spanned = total.tolist()
    if ticked < _LEAST_TICKS:
        return Motion(0, False, False, False)
    one_way, strictly = forward >= (1 - _MOST_BACKWARD) * ticked, forward >= 0.99 * ticked
    # A sensor may saw up and down too, but not as exactly as a counter that wraps.
    is_even = one_way and (near if strictly else exact) >= _LEAST_EVEN * ticked
    steady = is_even or (spanned >= 4 * _SPAN and smooth >= (1 - _MOST_BACKWARD) * spanned)
    return Motion(ticked / count, one_way or steady, strictly, steady)


def find_clocks(
    table: Table,
    numbers: Mapping[int, NDArray[np.float64]],
    stretches: Sequence[Numbers],
    *,
    is_signal: bool,
    in_time: bool,
) -> dict[int, bool]:
    """The clocks among these columns, and for each whether its name or its size says so too.

    A quantity may be stepped on purpose, as a dose is. So motion alone counts only where the rows are known
    to follow one another `in_time`, or another column says that they do.
    """
    motions = {column: motion_of(values, stretches) for column, values in numbers.items()}
    known = {
        column: numbers[column][np.isfinite(numbers[column])] for column in motions if motions[column].one_way
    }
    found = {
        column: True
        for column, values in known.items()
        if is_clock_name(words(table.columns[column]))
        or (motions[column].steady and (unit_of_dates(values) or 2) <= 1)
    }
    is_timed = in_time or bool(found)
    for column, values in known.items():
        motion = motions[column]
        if is_signal:
            moves_so = motion.steady or (motion.strictly and (column == 0 or not (values % 1).any()))
        else:  # a sorted column of a few whole numbers is steady too
            moves_so = is_timed and motion.steady and motion.pace > 0.25
        if moves_so:
            found.setdefault(column, False)
    return found


def main_clock(columns: ColumnReader, unused: Iterable[int], stretches: Sequence[Numbers]) -> Clock | None:
    """Of these columns, the one that tells the time best: in a known unit, and most finely."""
    found: list[tuple[tuple[bool, float, bool, bool], int, Clock | None]] = []
    for column in unused:
        name, is_text = columns.table.columns[column], is_timestamp(columns, column)
        if is_text:
            cells = columns.table.grid.raw(column, _MOST_ROWS)
            pace = np.mean([before != cell for before, cell in pairwise(cells)] or [False])
            found.append(((True, round(float(pace), 1), False, False), column, None))
            continue
        values = columns.floats(column).astype(float)
        values[np.isinf(values)] = np.nan
        if not len(known := values[~np.isnan(values)]):
            continue
        motion, unit = motion_of(values, stretches), unit_of_clock(words(name), known)
        dated, is_named = bool(unit) and unit == unit_of_dates(known), is_clock_name(words(name))
        # A count that falls, as of the time that is left, must not turn the rows round.
        rises = len(stretches[0]) > 1 and np.nansum(np.sign(np.diff(values[stretches[0]]))) > 0
        if (dated and is_named) or (
            motion.one_way
            and (rises or ((is_named or dated or column == 0) and not _LEFT.search(words(name))))
        ):
            rank = unit is not None, round(motion.pace, 1), is_named, dated
            found.append((rank, column, Clock(name, values, unit, dated)))
    for _, column, clock in sorted(found, key=lambda each: each[0], reverse=True):
        if clock is None:
            seconds = seconds_of(columns.table.grid.raw(column))
            clock = Clock(
                columns.table.columns[column], seconds, 1.0, bool(np.nanmax(seconds, initial=0) > 86_400)
            )
        if 2 * np.isnan(clock.values).sum() < len(clock.values) and np.nanmin(clock.values) < np.nanmax(
            clock.values
        ):
            return clock
    return None
