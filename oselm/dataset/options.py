"""How a user can say that a file is to be read. Each key is an option of the command line."""

import io
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypedDict

import numpy as np

from oselm.dataset.limits import MAX_MAGNITUDE
from oselm.dataset.table import DataError

Column = str | int
Value = str | float

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class FileOptions(TypedDict, total=False):
    """The form of a file. What is left out, or None, is found from the file itself."""

    header: bool | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    missing: Value | Sequence[Value] | None
    skip_bad_lines: bool


class TableOptions(FileOptions, total=False):
    """The form of a file, and the use of its columns and rows in a new design."""

    label: Column | Sequence[Column] | None
    ignore: Column | Sequence[Column] | None
    categorical: Column | Sequence[Column] | None
    range: Mapping[Column, tuple[float, float]] | str | Sequence[str] | None
    normal: Value | None
    keep_order: bool


def several(value: Any) -> list[Any]:
    """An option that may be repeated, given as none, one or many."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def separator_of(options: FileOptions) -> str | None:
    """The character that --separator stands for."""
    given = options.get("separator")
    return None if given is None else _SEPARATOR_NAMES.get(given, given)


def ranges_of(options: TableOptions) -> list[tuple[Column, float, float]]:
    """Each column of --range, with its ends."""
    given: Any = options.get("range")
    ranges: list[tuple[Column, float, float]] = []
    for item in given.items() if isinstance(given, Mapping) else several(given):
        try:
            if isinstance(item, str):
                column, _, text = item.rpartition("=")
                ends = text.split(":")
            else:
                column, ends = item
            low, high = map(float, several(ends))
        except (TypeError, ValueError, OverflowError):
            column = ""
        if not _is_column(column) or column == "" or not -MAX_MAGNITUDE <= low < high <= MAX_MAGNITUDE:
            raise DataError(f"--range must be COLUMN=LOW:HIGH, finite and with LOW below HIGH, not {item!r}")
        ranges.append((column, low, high))
    return ranges


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse a value that no file could make sense of. `ranges_of` checks its own."""
    for name, (repeats, is_valid, rule) in _RULES.items():
        given = options.get(name)
        for value in several(given) if repeats or given is None else [given]:
            if not is_valid(value):
                raise DataError(f"--{name.replace('_', '-')} must be {rule}, not {value!r}")


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_column(value: Any) -> bool:
    return isinstance(value, str | Integral) and not _is_flag(value)


def _is_value(value: Any) -> bool:
    return isinstance(value, str | Real | np.bool_)


def _is_separator(value: Any) -> bool:
    return isinstance(value, str) and (
        value in _SEPARATOR_NAMES or (len(value) == 1 and not value.isalnum() and value not in '"\r\n\0.+-')
    )


def _is_decimal(value: Any) -> bool:
    return isinstance(value, str) and value in (".", ",")


def _is_encoding(value: Any) -> bool:
    try:
        return bool("a".encode(value)) and bool(io.TextIOWrapper(io.BytesIO(), value))
    except (LookupError, TypeError, ValueError):
        return False


_FLAG = False, _is_flag, "True or False"
_COLUMNS = True, _is_column, "a name, or a number from 1"
_RULES = {
    "header": _FLAG,
    "separator": (False, _is_separator, "tab, space or one character that is no part of a number"),
    "decimal": (False, _is_decimal, "'.' or ','"),
    "encoding": (False, _is_encoding, "the name of a text encoding, such as utf-8, cp1252 or gbk"),
    "sheet": (False, *_COLUMNS[1:]),
    "missing": (True, _is_value, "text or a number"),
    "skip_bad_lines": _FLAG,
    "label": _COLUMNS,
    "ignore": _COLUMNS,
    "categorical": _COLUMNS,
    "normal": (False, _is_value, "text or a number"),
    "keep_order": _FLAG,
}
