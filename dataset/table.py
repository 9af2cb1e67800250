"""A table of text cells, and the selection of its columns."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "null"})


class DataError(ValueError):
    """The data cannot be used. The message names the cause and the cure."""


def is_number(cell: str) -> bool:
    """Whether a cell is a finite decimal number."""
    return _NUMBER.fullmatch(cell) is not None and math.isfinite(float(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual spellings of a missing value."""
    return cell.lower() in _MISSING


def _class_name(cell: str) -> str:
    """A whole number written as a float loses its decimals, so that `1.0` and `1` are one class."""
    if "." in cell and is_number(cell) and float(cell).is_integer() and abs(float(cell)) < 1e15:
        return str(int(float(cell)))
    return cell


def column_names(header: Sequence[str]) -> tuple[str, ...]:
    """Distinct names: a blank becomes `column 3`, and a second `a` becomes `a (2)`."""
    names: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for number, cell in enumerate(header, 1):
        name = stem = cell or f"column {number}"
        while name in names:
            repeats[stem] += 1
            name = f"{stem} ({repeats[stem] + 1})"
        names[name] = None
    return tuple(names)


@dataclass(frozen=True)
class Table:
    """Rows of stripped cells. `lines` holds the line of `source` on which each row ends."""

    source: str
    columns: tuple[str, ...]
    has_header: bool
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]

    def find(self, column: str | int) -> int:
        """The index of a column given by name, or by its number from 1."""
        text = str(column)
        if isinstance(column, str) and text in self.columns:
            return self.columns.index(text)
        if text.isdecimal() and 1 <= int(text) <= len(self.columns):
            return int(text) - 1
        known = ", ".join(map(repr, self.columns[:8])) + (", ..." if len(self.columns) > 8 else "")
        raise DataError(
            f"{self.source} has no column {text!r}: give a number from 1 to {len(self.columns)}, "
            f"or one of {known}"
        )

    def where(self, row: int, column: int) -> str:
        """The place of a cell, for a message."""
        return f"{self.source}, line {self.lines[row]}, column {self.columns[column]!r}"

    def numbers(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """The given columns as finite floats."""
        values = np.empty((len(self.rows), len(columns)))
        for index, row in enumerate(self.rows):
            cells = [row[column] for column in columns]
            for column, cell in zip(columns, cells, strict=True):
                if not is_number(cell):
                    problem = "marks a missing value" if is_missing(cell) else "is not a finite number"
                    raise DataError(
                        f"{self.where(index, column)}: {cell[:40]!r} {problem}; "
                        "correct or remove the row, or design with this column as --label or --ignore"
                    )
            values[index] = [float(cell) for cell in cells]
        return values

    def labels(self, column: int) -> list[str]:
        """A column as class names."""
        labels = []
        for index, row in enumerate(self.rows):
            cell = row[column]
            if is_missing(cell):
                raise DataError(
                    f"{self.where(index, column)}: the label is missing ({cell!r}); correct or remove the row"
                )
            labels.append(_class_name(cell))
        return labels
