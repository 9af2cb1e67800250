"""A user's rows and labels, to and from the core's scale. It agrees with the encoding of `oselm run`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Sequence

import numpy as np

from .cells import Cells, text_of

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def _table(rows: Any, names: Sequence[str], what: str, named: bool) -> Any:
    """Rows as a matrix of cells with these columns. Dictionaries go by name, and so may a DataFrame."""
    if hasattr(rows, "columns"):
        header = [text_of(name) for name in rows.columns]
        rows = np.asarray(rows, dtype=None if len(set(rows.dtypes)) == 1 else object)
        if named and {name.casefold() for name in header} & {name.casefold() for name in names}:
            rows = rows[:, _find(header, names, what)]
    elif isinstance(rows, (list, tuple)) and all(isinstance(row, Mapping) for row in rows):
        keys = {header: _find([*map(text_of, header)], names, what) for header in set(map(tuple, rows))}
        rows = [[row[header[place]] for place in keys[header]] for row, header in zip(rows, map(tuple, rows))]
    if np.ma.isMaskedArray(rows):
        rows = np.where(np.ma.getmaskarray(rows), np.array(None), rows.data.astype(object))
    # The cells of a list keep their own types. NumPy would make text of numbers, or floats of integers.
    cells = np.asarray(rows, dtype=None if isinstance(rows, np.ndarray) else object)
    if cells.shape == (0,) or (cells.ndim == 1 and what == "y" and len(names) == 1):
        cells = cells.reshape(len(cells), len(names))
    if cells.ndim != 2 or cells.shape[1] != len(names):
        raise ValueError(
            f"{what} must have the shape (rows, {len(names)}), not {cells.shape}; give even one row in a list"
        )
    return cells


def _find(header: list[str], names: Sequence[str], what: str) -> list[int]:
    """The place of each name. Case matters only where it tells two columns apart."""
    spelling = {name.casefold(): name for name in names if name not in header}
    found = [name if name in names else spelling.get(name.casefold()) for name in header]
    for name in names:
        if found.count(name) != 1:
            raise ValueError(
                f"{what} must have the design's column {name!r} once, not {found.count(name)} times"
            )
    return [found.index(name) for name in names]


def _span(low: Sequence[float], high: Sequence[float]) -> Any:
    return np.array([top - bottom or 1.0 for bottom, top in zip(low, high)])


@dataclass(frozen=True)
class Columns:
    """The fields of the design's encoding that a host needs."""

    has_header: bool
    features: Sequence[str]
    categories: Mapping[str, Sequence[str]]
    low: Sequence[float]
    high: Sequence[float]
    fill: Sequence[float]
    labels: Sequence[str]
    classes: Sequence[str]
    target_low: Sequence[float]
    target_high: Sequence[float]
    missing: Sequence[str] = ()

    def inputs(self, X: Any) -> Any:
        """The scaled inputs of rows of features."""
        table = _table(X, self.features, "X", self.has_header)
        if table.dtype.kind in "biuf" and not (self.categories or self.missing) and np.isfinite(table).all():
            values = table.astype(np.float64)
        else:
            values = np.hstack([self._feature(*column) for column in zip(table.T, self.features)])
            values = np.where(np.isnan(values), self.fill or 0.0, values)
        with np.errstate(over="ignore"):
            return (values - self.low) / _span(self.low, self.high)

    def _feature(self, column: Any, name: str) -> Any:
        cells = Cells(column, name, self.missing)
        values = (
            cells.one_hot(self.categories[name], "category") if name in self.categories else cells.numbers()
        )
        if not self.fill:
            cells.refuse(np.isnan(values[:, 0]), "is missing, and this design has no value to fill in")
        return values

    def targets(self, y: Any) -> Any:
        """Labels as one-hot classes, or as a regression's scaled targets."""
        table = _table(y, self.labels, "y", self.has_header)
        values = np.hstack([self._label(*column) for column in zip(table.T, self.labels)])
        if self.classes:
            return values
        with np.errstate(over="ignore"):
            return (values - self.target_low) / _span(self.target_low, self.target_high)

    def _label(self, column: Any, name: str) -> Any:
        cells = Cells(column, name, self.missing)
        values = cells.one_hot(self.classes, "class") if self.classes else cells.numbers()
        cells.refuse(np.isnan(values[:, 0]), "is a missing label")
        return values

    def class_names(self) -> Any:
        """The classes, as integers if they all are."""
        if self.classes and all(map(_WHOLE.fullmatch, self.classes)):
            return np.array([int(name) for name in self.classes], dtype=np.int64)
        return np.array(self.classes, dtype=object)

    def predictions(self, outputs: Any) -> Any:
        """Each row's class, or its targets in the user's units: a vector if there is only one."""
        if self.classes:
            return self.class_names()[outputs.argmax(axis=1)]
        values = outputs * _span(self.target_low, self.target_high) + self.target_low
        return values[:, 0] if len(self.labels) == 1 else values
