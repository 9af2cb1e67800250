"""The samples of a new design, which are rows or windows, and their split."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.signal.takes import Numbers, takes_of, timeline, window_starts
from oselm.dataset.splits.parts import Parts, divide
from oselm.dataset.tables.table import Table
from oselm.host.inputs.windows import Window
from oselm.options.reading import TableOptions, window_of
from oselm.support.errors import DataError


class Sampling(NamedTuple):
    """`last` is the last row of each sample. `before` orders those that are not tested, anomalous ones too.

    `training` marks the rows that the encoding may see.
    """

    window: Window | None
    last: Numbers
    parts: Parts
    before: Numbers
    training: NDArray[np.bool_]
    takes: int

    def firsts(self) -> Numbers:
        """The first row of each sample."""
        return self.last - (self.window.length - 1 if self.window else 0)


def sample(
    table: Table,
    options: TableOptions,
    codes: Numbers | None,
    anomalous: NDArray[np.bool_] | None,
    rng: np.random.Generator | None,
) -> Sampling:
    """`codes` are those of the rows' classes or marks. With no `rng` the order is kept.

    A signal is parted before it is cut, so no row is in both a training and a test window, and the test rows
    are the same for every length of window.
    """
    window, count = _window(table, options), len(table.rows)
    takes = np.arange(count) if window is None else takes_of(table, codes)
    is_signal = window is not None and table.sample_files is None
    # Files of classes follow one another in no order of time, so each class has its own.
    is_grouped = table.label_from or (is_signal and rng is not None)
    line = None
    if is_signal or (table.label_from and rng is None):
        line = timeline(codes if is_grouped and codes is not None else np.zeros(count, np.intp), takes, rng)
    if window is None:
        last = takes
    else:
        cuts = takes if line is None else takes + np.cumsum(np.diff(line.is_test, prepend=False) * is_signal)
        last = window_starts(table, window, cuts) + window.length - 1
    faults = None if anomalous is None else anomalous[last]
    if line is None:
        order, tested = np.arange(len(last)) if rng is None else rng.permutation(len(last)), None
    else:
        order, tested = np.lexsort((line.place[last], line.is_test[last])), int(line.is_test[last].sum())
    if window and tested == 0:
        raise DataError(
            f"the test rows, a fifth of {table.source}, fill no window of {window.length:,}; "
            "give more rows, or a shorter --window"
        )
    parts = divide(order, faults, tested)
    if line and is_signal:
        training = ~line.is_test if anomalous is None else ~line.is_test & ~anomalous
    else:
        training = np.isin(takes, takes[last[np.concatenate(parts[:2])]], kind="table")
    return Sampling(window, last, parts, order[: len(order) - len(parts.test)], training, int(takes[-1]) + 1)


def _window(table: Table, options: TableOptions) -> Window | None:
    if table.sample_files is None:
        return window_of(options)
    if options.get("window") is not None or options.get("hop") is not None:
        raise DataError(
            "--files samples takes each file whole; drop --window and --hop, or give another --files"
        )
    length = len(table.sample_files.positions) or int(np.bincount(table.file_of_rows()).max())
    try:
        return Window(length, length, bool(options.get("spectrum")))
    except ValueError:
        raise DataError(
            f"no core takes samples of {length:,} rows; give --window, and no --files samples"
        ) from None
