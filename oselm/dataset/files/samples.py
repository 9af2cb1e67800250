"""Files that hold one sample each: their common length, and the axis beside their values."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.reader import ColumnReader
from oselm.dataset.tables.table import BAD, Table
from oselm.model.design.encoding import SampleFiles
from oselm.options.reading import FileOptions
from oselm.support.errors import DataError

#: Two files have the same axis if no position differs by more than this share of its least step.
_TOLERANCE = 0.05


def usual_length(table: Table) -> tuple[int, float]:
    """The most frequent number of rows in a file, and the share of the files that have it."""
    counts = table.file_lengths()
    frequencies = np.bincount(counts[counts > 0])
    length = len(frequencies) - 1 - int(frequencies[::-1].argmax())
    return length, float(frequencies[length] / frequencies.sum())


def find_axis(table: Table, options: FileOptions) -> SampleFiles:
    """A column that only rises or only falls, and is the same in most of the files of the usual length."""
    length, _ = usual_length(table)
    if table.is_measured:
        return SampleFiles()
    files = table.file_of_rows()
    whole = np.bincount(files)[files] == length
    if length > 1 and len(table.columns) > 1 and whole.sum() > length:
        columns = ColumnReader(table, (), options)
        for column, name in enumerate(table.columns):
            values = columns.floats(column)[whole].reshape(-1, length)
            usual = np.sort(values, axis=0)[len(values) // 2]
            is_steady = np.isfinite(usual).all() and abs(np.sign(np.diff(usual)).sum()) == length - 1
            if is_steady and 2 * _on_axis(values, usual).sum() > len(values):
                return SampleFiles(axis=name, positions=tuple(usual))
    return SampleFiles()


def _on_axis(values: NDArray[np.float64], positions: NDArray[np.float64]) -> NDArray[np.bool_]:
    near = np.abs(values - positions) <= _TOLERANCE * np.abs(np.diff(positions)).min(initial=np.inf)
    return np.asarray(near.all(axis=1))


def whole_samples(
    table: Table, length: int, shape: SampleFiles, axis: int | None, options: FileOptions
) -> Table:
    """Refuse a file of another length, or with other positions in column `axis`; or skip it as bad lines."""
    files = table.file_of_rows()
    counts, names = table.file_lengths(), table.file_names()
    odd, problem = (counts != length) & (counts > 0), ""
    if odd.any():
        problem = f"{names[odd.argmax()]} has {counts[odd.argmax()]:,} rows, and a sample has {length:,}"
    if axis is not None and (counts == length).any():
        values = (
            ColumnReader(table, [axis], options).floats(axis)[counts[files] == length].reshape(-1, length)
        )
        off = np.flatnonzero(counts == length)[~_on_axis(values, np.array(shape.positions))]
        odd[off] = True
        if len(off) and not problem:
            problem = (
                f"{table.columns[axis]!r} of {names[off[0]]} is not the samples' axis, which runs from "
                f"{shape.positions[0]:g} to {shape.positions[-1]:g}"
            )
    if problem and not options.get("skip_bad_lines"):
        more = f", and {odd.sum() - 1:,} more of the files differ" * bool(odd.sum() > 1)
        raise DataError(f"{problem}{more}; correct or remove it, or give --skip-bad-lines or another --files")
    return replace(table.without(odd[files], BAD) if problem else table, sample_files=shape)
