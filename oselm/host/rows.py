"""A user's rows, in any container, as matrices of cells. They come in pieces, to bound memory."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from itertools import starmap
from typing import Any, Sequence

import numpy as np

from .cells import text_of

_PLAIN_ROWS = {list, tuple}


class Rows:
    """Rows with these columns. Dictionaries go by name, and if `named` so may a DataFrame.

    `what` is X or y. With `numeric`, cells are worth trying as floats.
    """

    def __init__(self, rows: Any, names: Sequence[str], what: str, *, named: bool, numeric: bool) -> None:
        self._names, self._what, self._named, self._numeric = names, what, named, numeric
        if isinstance(rows, np.ndarray):
            self._check(rows.shape)
        elif not (isinstance(rows, (list, tuple)) or hasattr(rows, "iloc")):
            rows = self._cells(rows)
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def cells(self, start: int, count: int) -> Any:
        """The matrix of at most `count` rows from row `start` on."""
        rows = self.piece(start, count)
        if type(rows) is np.ndarray and rows.ndim == 2:  # whose shape was checked
            return rows
        if self._numeric and isinstance(rows, (list, tuple)) and set(map(type, rows)) <= _PLAIN_ROWS:
            width = len(self._names)
            try:
                content = b"".join(starmap(struct.Struct(f"{width}d").pack, rows))
                return np.ndarray((len(rows), width), np.float64, content)
            except (struct.error, TypeError, ValueError, OverflowError):  # text, or a row of another length
                pass
        return self._cells(rows)

    def piece(self, start: int, count: int) -> Any:
        """Those rows, as they were given."""
        return getattr(self._rows, "iloc", self._rows)[start : start + count]

    def _cells(self, rows: Any) -> Any:
        if isinstance(rows, (list, tuple)):
            rows = self._listed(rows)
        elif hasattr(rows, "columns"):
            rows = self._framed(rows)
        elif hasattr(rows, "iloc") and isinstance(rows.dtype, np.dtype) and rows.dtype.kind in "iu":
            rows = np.asarray(rows)
        if isinstance(rows, np.ma.MaskedArray):
            rows = np.where(np.ma.getmaskarray(rows), np.array(None), rows.data.astype(object))
        # The cells of a list keep their own types. NumPy would make text of numbers, or floats of integers.
        cells = np.asarray(rows, dtype=None if isinstance(rows, np.ndarray) else object)
        self._check(cells.shape)
        return cells.reshape(len(cells), len(self._names))

    def _check(self, shape: tuple[int, ...]) -> None:
        width = len(self._names)
        if shape[1:] != (width,) and shape != (0,) and (len(shape), self._what, width) != (1, "y", 1):
            raise ValueError(
                f"{self._what} must have the shape (rows, {width}), not {shape}; give even one row in a list"
            )

    def _listed(self, rows: Sequence[Any]) -> Any:
        kinds = set(map(type, rows))
        if self._numeric and kinds == {np.ndarray} and len({(row.dtype, row.shape) for row in rows}) == 1:
            return np.array(rows)
        if not all(issubclass(kind, Mapping) for kind in kinds):
            return rows
        headers = [*map(tuple, rows)]
        keys = {header: [header[k] for k in self._find([*map(text_of, header)])] for header in set(headers)}
        return [[row[key] for key in keys[header]] for row, header in zip(rows, headers)]

    def _framed(self, frame: Any) -> Any:
        header = [text_of(name) for name in frame.columns]
        cells = np.asarray(frame, dtype=None if len(set(frame.dtypes)) == 1 else object)
        shared = {name.casefold() for name in header} & {name.casefold() for name in self._names}
        return cells[:, self._find(header)] if self._named and shared else cells

    def _find(self, header: list[str]) -> list[int]:
        """The place of each name. Case matters only where it tells two columns apart."""
        names = self._names
        spelling = {name.casefold(): name for name in names if name not in header}
        found = [name if name in names else spelling.get(name.casefold()) for name in header]
        for name in names:
            if found.count(name) != 1:
                raise ValueError(
                    f"{self._what} must have the design's column {name!r} once, not {found.count(name)} times"
                )
        return [found.index(name) for name in names]
