"""The stretches of a table in which its files show no break."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.tables.table import Table
from oselm.host.inputs.windows import changes

Numbers = NDArray[np.intp]


def stretch_starts(table: Table) -> Numbers:
    """The first row of each. One ends with its file, at a skipped line, and where its format says so.

    A file that is one sample is not parted by blank lines, and nor is one that has them below every row.
    """
    lengths = table.file_lengths()
    starts = (np.cumsum(lengths) - lengths)[lengths > 0]
    if table.sample_files is not None:
        return starts
    if table.skipped:
        files, skipped = (
            table.file_of_rows(),
            np.sort([line for each in table.skipped.values() for line in each]),
        )
        gaps = np.diff(np.searchsorted(skipped, table.lines), prepend=0)
        within = np.flatnonzero(np.diff(files) == 0) + 1
        spacing = np.full(len(lengths), len(skipped))
        np.minimum.at(spacing, files[within], gaps[within])
        starts = np.union1d(starts, within[gaps[within] > np.minimum(spacing[files[within]], 1)])
    if len(table.breaks):
        starts = np.union1d(starts, np.searchsorted(table.lines, table.breaks))
    return starts[starts < len(table.rows)]


def grouped_order(table: Table, groups: NDArray[Any]) -> Numbers | None:
    """The rows of each file, with those of one group together. None if they are so already."""
    keys = table.file_of_rows() * (int(groups.max()) + 1) + groups
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return None if len(changes(keys)) + 1 == len(firsts) else np.argsort(firsts[places], kind="stable")
