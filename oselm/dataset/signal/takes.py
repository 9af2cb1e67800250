"""The takes of a signal, which no window may leave, and a split that keeps their rows together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.tables.table import Table
from oselm.host.inputs.windows import Window, changes
from oselm.support.errors import DataError

Numbers = NDArray[np.intp]


def takes_of(table: Table, labels: NDArray[np.generic] | None = None) -> Numbers:
    """Each row's take, which ends with its file, at a skipped line, and where the `labels` change.

    A file that is one sample is not parted by blank lines, and nor is one that has them below every row.
    """
    files = table.file_of_rows()
    ends = np.diff(files, prepend=0) > 0
    if table.sample_files is None:
        skipped = np.sort([line for lines in table.skipped.values() for line in lines])
        gaps = np.diff(np.searchsorted(skipped, table.lines), prepend=0)
        within = np.flatnonzero(~ends)[1:]
        spacing = np.full(files[-1] + 1, len(skipped))
        np.minimum.at(spacing, files[within], gaps[within])
        ends[within] = gaps[within] > np.minimum(spacing[files[within]], 1)
    if labels is not None:
        ends[changes(labels)] = True
    return np.cumsum(ends)


def window_starts(table: Table, window: Window, takes: Numbers) -> Numbers:
    """The first row of every window."""
    firsts = np.append(0, changes(takes))
    ends = np.append(firsts[1:], len(takes))
    starts: Numbers = window.starts(firsts, ends)
    if not len(starts):
        raise DataError(
            f"{table.source} fills no window of {window.length:,} rows: its longest take has "
            f"{(ends - firsts).max():,}. A take ends with its file, at a blank line, and where the label "
            "changes; give longer takes, or a shorter --window"
        )
    return starts


class Timeline(NamedTuple):
    """For each row, how far it lies through its group from 0 to 1, and whether it is kept for the test."""

    place: NDArray[np.float64]
    is_test: NDArray[np.bool_]


def timeline(groups: Numbers, takes: Numbers, rng: np.random.Generator | None) -> Timeline:
    """A group's last fifth is its test, in whole takes if those come near. `rng` shuffles the takes."""
    turns = takes if rng is None else rng.permutation(takes[-1] + 1)[takes]
    order = np.lexsort((turns, groups))
    place, is_test = np.empty(len(order)), np.zeros(len(order), dtype=bool)
    for rows in np.split(order, changes(groups[order])):
        count, borders = len(rows), changes(takes[rows])
        cut = count - -(-count // 5)
        if len(near := borders[np.abs(borders - cut) <= count / 10]):
            cut = near[np.abs(near - cut).argmin()]
        place[rows], is_test[rows[cut:]] = np.arange(count) / count, True
    return Timeline(place, is_test)
