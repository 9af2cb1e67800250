"""One column of a user's rows, as numbers or as names. A bad cell is a ValueError that names it."""

from __future__ import annotations

import math
import re
import unicodedata
from numbers import Real
from typing import Any, Sequence

import numpy as np

_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
#: Among these, cells that are equal have the same text. That is not so of 1 and True.
_EXACT_KINDS = {str, int, np.str_, np.int32, np.int64}
_MISSING, _UNKNOWN = -1, -2

#: The usual spellings of a missing value, in lower case.
MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "null"})
#: A name that is an integer of 64 bits, as Python would write it.
WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def text_of(cell: Any) -> str:
    """A cell as a file would hold it. None, and pandas' own missing values, are empty."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").strip())


def _name(cell: Any) -> str:
    """A cell as a class or a category, among which `1.0` is `1`."""
    text = text_of(cell)
    value = float(text) if "." in text and _DECIMAL.fullmatch(text) else math.nan
    return str(int(value)) if abs(value) < 1e15 and value.is_integer() else text


class Column:
    """Reads the cells of one column: `names`, which are of a `kind`, or else numbers.

    `markers` are the design's own spellings of a missing value, which reads as NaN. `first` is always the
    number of a vector's first row, for messages.
    """

    def __init__(self, title: str, markers: Sequence[str], names: Sequence[str] = (), kind: str = "") -> None:
        self.title, self.names, self._kind = title, names, kind
        self._markers = {word.lower() for word in markers}
        self._absent = {*MISSING, *self._markers}
        self.absent_numbers = [float(word) for word in self._absent if _DECIMAL.fullmatch(word)]
        self._places = {name: place for place, name in enumerate(names)}
        # A class that is a number may be written in any form.
        numeric = [name for name in names if kind == "class" and _DECIMAL.fullmatch(name)]
        self._by_value = {float(name): self._places[name] for name in numeric}
        usual = [*names, *(int(name) for name in names if WHOLE.fullmatch(name))]
        self._usual = {cell: place for cell in usual if (place := self._place(cell)) >= 0}

    def read(self, cells: Any, first: int) -> Any:
        """One column of floats, or one per name."""
        return self._one_hot(self.places(cells, first)) if self.names else self._numbers(cells, first)

    def _numbers(self, cells: Any, first: int) -> Any:
        values = np.array(
            cells if cells.dtype.kind in "biuf" else [*map(self._number, cells)], dtype=np.float64
        )
        self.refuse(np.isinf(values), cells, first, "is not a finite number")
        for number in self.absent_numbers:
            values[values == number] = math.nan
        return values[:, None]

    def _number(self, cell: Any) -> float:
        if isinstance(cell, (float, int, Real, np.bool_)):  # the first two only for speed
            try:
                return float(cell)
            except OverflowError:
                return math.inf
        text = text_of(cell)
        if text.lower() in self._absent:
            return math.nan
        return float(text) if _DECIMAL.fullmatch(text) else math.inf

    def multiplied(self, cell: Any, factor: float) -> Any:
        """A cell in another unit. One that is missing or bad stays as it is, for `read` to find."""
        number = self._number(cell)
        return number * factor if math.isfinite(number) and number not in self.absent_numbers else cell

    def usual_places(self, cells: Any) -> Any:
        """A shortcut for a list or a vector whose cells are all spelt as the names are. Otherwise None."""
        if type(cells) is np.ndarray and cells.ndim == 1 and cells.dtype.kind in "iuU":
            cells = cells.tolist()
        elif not (type(cells) is list and set(map(type, cells)) <= _EXACT_KINDS):
            return None
        try:
            return np.fromiter(map(self._usual.__getitem__, cells), np.intp, len(cells))
        except KeyError:
            return None

    def places(self, cells: Any, first: int) -> Any:
        """The place of each cell among the names. That of a missing one is negative."""
        plain = cells.tolist() if cells.dtype.kind in "iuUO" else [*cells]
        if set(map(type, plain)) <= _EXACT_KINDS:
            distinct = {cell: self._place(cell) for cell in set(plain)}
            places = [*map(distinct.__getitem__, plain)]
        elif cells.dtype.kind == "O":
            places = [*map(self._place, plain)]
        else:
            values, which = np.unique(cells, return_inverse=True)
            places = np.array([*map(self._place, values)])[which].tolist()
        if _UNKNOWN in places:
            known = ", ".join(map(repr, self.names[:8])) + ", ..." * (len(self.names) > 8)
            problem = f"is no {self._kind} of this design, which has {known}"
            self.refuse(np.equal(places, _UNKNOWN), cells, first, problem)
        return np.array(places, dtype=np.intp)

    def _place(self, cell: Any) -> int:
        name = _name(cell)
        if name.lower() in (self._markers if name and name in self._places else self._absent):
            return _MISSING
        if name not in self._places and _DECIMAL.fullmatch(name):
            return self._by_value.get(float(name), _UNKNOWN)
        return self._places.get(name, _UNKNOWN)

    def _one_hot(self, places: Any) -> Any:
        values = np.zeros((len(places), len(self.names)))
        values[np.arange(len(places)), places] = 1.0
        values[places == _MISSING] = math.nan
        return values

    def refuse(self, rows: Any, cells: Any, first: int, problem: str) -> None:
        """Name the first of the marked rows, if there is one."""
        if rows.any():
            row = int(rows.argmax())
            cell = str(cells[row])[:40]
            raise ValueError(f"row {first + row} (from 0), column {self.title!r}: {cell!r} {problem}")
