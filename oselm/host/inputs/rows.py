"""A user's rows, in any container, as matrices of cells. They come in pieces, to bound memory."""

from __future__ import annotations

import re
import struct
import warnings
from collections.abc import Iterator, Mapping
from itertools import starmap
from typing import Any, Sequence

import numpy as np

from .cells import text_of

_PLAIN_ROWS = {list, tuple}
_NAMING = Mapping, np.void
_PLACE = re.compile(r"_[0-9]+")


def _identifier(name: str) -> str:
    return re.sub(r"\W", "_", name.casefold())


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

    def __init__(self, rows: Any, names: Sequence[str], what: str, *, named: bool, numeric: bool) -> None:
        self._names, self._what, self._named, self._numeric = names, what, named, numeric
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
        places: dict[Any, Any] = {}
        ordered = []
        for row in rows:
            header, cells = _parts(row)
            key = header, isinstance(row, Mapping)
            if header is not None and key not in places:
                places[key] = self._find([*map(text_of, header)]) if key[1] else self._places(header)
            ordered.append(cells if places.get(key) is None else [cells[place] for place in places[key]])
        return ordered

    def _framed(self, frame: Any) -> Any:
        cells = np.asarray(frame, dtype=None if len(set(frame.dtypes)) == 1 else object)
        places = self._places(frame.columns)
        return cells if places is None else cells[:, places]

    def _places(self, header: Sequence[Any]) -> list[int] | None:
        """Where the columns are, in a container that has an order too. None is for that order."""
        if not self._named or not any(isinstance(name, str) for name in header):
            return None
        names, given = self._names, [*map(text_of, header)]
        # A field of a tuple is an identifier: `flow_rate` for `flow rate`, or its place, as in `_1`.
        spelling = {_identifier(name): name for name in names if name not in given}
        given = [name if name in names else spelling.get(_identifier(name), name) for name in given]
        if len(given) == len(names):
            known = [(name, own) for name, own in zip(given, names) if not _PLACE.fullmatch(name)]
            if all(name == own for name, own in known):
                return None
        if set(given) & set(names):
            return self._find(given)
        if len(names) > 1 and len(given) == len(names):
            warnings.warn(
                f"no name in {self._what} is one of the design's ({', '.join(map(repr, names[:8]))}), so its "
                "columns are taken in order; rename them, or give plain rows",
                stacklevel=2,
            )
        return None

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
