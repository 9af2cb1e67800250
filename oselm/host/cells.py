"""One column of a user's rows, as numbers or as names. A bad cell is a ValueError that names it."""

from __future__ import annotations

import math
import re
import unicodedata
from numbers import Real
from typing import Any, Sequence

import numpy as np

_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_ABSENT = ("", "?", "na", "n/a", "#n/a", "nan", "null")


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


class Cells:
    """A vector of cells. `markers` are the design's own spellings of a missing value, which reads as NaN."""

    def __init__(self, cells: Any, column: str, markers: Sequence[str]) -> None:
        self._cells, self._column = cells, column
        self._absent = {*_ABSENT, *(word.lower() for word in markers)}

    def numbers(self) -> Any:
        """One column of floats."""
        plain = self._cells.dtype.kind in "biuf"
        values = np.array(self._cells if plain else [*map(self._number, self._cells)], dtype=np.float64)
        self.refuse(np.isinf(values), "is not a finite number")
        for word in filter(_DECIMAL.fullmatch, self._absent):
            values[values == float(word)] = math.nan
        return values[:, None]

    def _number(self, cell: Any) -> float:
        if isinstance(cell, (Real, np.bool_)):
            try:
                return float(cell)
            except OverflowError:
                return math.inf
        text = text_of(cell)
        if text.lower() in self._absent:
            return math.nan
        return float(text) if _DECIMAL.fullmatch(text) else math.inf

    def one_hot(self, names: Sequence[str], kind: str) -> Any:
        """One column per name. A class that is a number may be written in any form."""
        places = {name: place for place, name in enumerate(names)}
        by_value = {
            float(name): places[name] for name in names if kind == "class" and _DECIMAL.fullmatch(name)
        }
        values = np.zeros((len(self._cells), len(names)))
        for row, name in enumerate(map(_name, self._cells)):
            if name.lower() in self._absent:
                values[row] = math.nan
            elif name in places:
                values[row, places[name]] = 1.0
            elif _DECIMAL.fullmatch(name) and float(name) in by_value:
                values[row, by_value[float(name)]] = 1.0
        known = ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)
        self.refuse(values.sum(axis=1) == 0, f"is no {kind} of this design, which has {known}")
        return values

    def refuse(self, rows: Any, problem: str) -> None:
        """Name the first of the marked rows, if there is one."""
        if rows.any():
            row = int(rows.argmax())
            cell = str(self._cells[row])[:40]
            raise ValueError(f"row {row} (from 0), column {self._column!r}: {cell!r} {problem}")
