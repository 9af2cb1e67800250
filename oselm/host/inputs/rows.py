"""A user's rows, in any container, as matrices of cells. They come in pieces, to bound memory."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Mapping
from itertools import starmap
from typing import Any, List, Sequence, Tuple

import numpy as np

from .cells import Column, text_of
from .headers import matches, unit_factor

_PLAIN_ROWS = {list, tuple}
_NAMING = Mapping, np.void
_PLACE = re.compile(r"_[0-9]+")
#: For each of the design's columns, its place in a row, and the factor that gives the design's unit.
_Places = List[Tuple[int, float]]


def _parts(row: Any) -> tuple[tuple[Any, ...] | None, Any]:
    """The names that a row carries, if any, and its cells."""
    if isinstance(row, Mapping):
        return tuple(row), list(row.values())
    if isinstance(row, np.void):
        return row.dtype.names, row.tolist()
    if hasattr(row, "iloc") and row.ndim == 1:
        return tuple(row.index), row.tolist()
    return getattr(row, "_fields", None), row


class GivenRows:
    """Rows with these columns. Dictionaries go by name, and if `named` so do all that carry names.

    `what` is X or y. With `numeric`, cells are worth trying as floats.
    """

    def __init__(
        self, rows: Any, columns: Sequence[Column], what: str, *, named: bool, numeric: bool
    ) -> None:
        self._columns, self._what, self._named, self._numeric = columns, what, named, numeric
        self._names = [column.title for column in columns]
        if isinstance(rows, Iterator) or (
            isinstance(rows, np.ndarray) and rows.dtype.names and rows.ndim == 1
        ):
            rows = list(rows)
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
        if not any(
            issubclass(kind, _NAMING) or hasattr(kind, "_fields") or hasattr(kind, "iloc") for kind in kinds
        ):
            return rows
        found: dict[Any, _Places | None] = {}
        ordered = []
        for row in rows:
            header, cells = _parts(row)
            key = header, isinstance(row, Mapping)
            if header is not None and key not in found:
                found[key] = self._find([*map(text_of, header)]) if key[1] else self._places(header)
            if places := found.get(key):
                cells = [
                    cells[place] if factor == 1 else column.multiplied(cells[place], factor)
                    for column, (place, factor) in zip(self._columns, places)
                ]
            ordered.append(cells)
        return ordered

    def _framed(self, frame: Any) -> Any:
        cells = np.asarray(frame, dtype=None if len(set(frame.dtypes)) == 1 else object)
        places = self._places(frame.columns)
        if places is None:
            return cells
        cells = cells[:, [place for place, _ in places]]
        for at, (column, (_, factor)) in enumerate(zip(self._columns, places)):
            if factor != 1:
                cells = cells.astype(object, copy=False)
                cells[:, at] = [column.multiplied(cell, factor) for cell in cells[:, at]]
        return cells

    def _places(self, header: Sequence[Any]) -> _Places | None:
        """Where the columns are, in a container that has an order too. None is for that order."""
        if not self._named or not any(isinstance(name, str) for name in header):
            return None
        names, given = self._names, [*map(text_of, header)]
        if given == names:
            return None
        # A field of a tuple that could be no identifier is named by its place, as in `_1`.
        if len(given) == len(names):
            filled = [own if _PLACE.fullmatch(name) else name for name, own in zip(given, names)]
            if matches(filled, names) == {name: [place] for place, name in enumerate(names)}:
                given = filled
        if self._what == "y" and len(given) == len(names) == 1 and not matches(given, names):
            return None  # a lone column of labels can be nothing else
        return self._find(given)

    def _find(self, header: list[str]) -> _Places:
        found, places = matches(header, self._names), []
        for column in self._columns:
            name = column.title
            if len(found.get(name, ())) != 1:
                raise ValueError(
                    f"{self._what} must have the design's column {name!r} once, not "
                    f"{len(found.get(name, ()))} times; rename its columns, or give plain rows in order"
                )
            (place,) = found[name]
            factor = 1.0 if column.names else unit_factor(header[place], name)
            if factor is None:
                raise ValueError(
                    f"{self._what} has {header[place]!r} where the design has {name!r}, and no factor "
                    "between those units is known; convert and rename it"
                )
            places.append((place, factor))
        return places
