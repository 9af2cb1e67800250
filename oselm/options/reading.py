"""How a user can say that a file is to be read. Each key is an option of the command line."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from oselm.dataset.tables.account import Kind
from oselm.dataset.tables.limits import MAX_MAGNITUDE
from oselm.dataset.tables.table import MISSING, DataError
from oselm.host.inputs.windows import MAX_HOP, MAX_WINDOW, Window

Column = str | int
Value = str | float
#: A file, a folder, a zip or a built-in set, or several of the first three.
Sources = str | Path | Sequence[str | Path]

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class FileOptions(TypedDict, total=False):
    """The form of the files, and their labels. What is left out, or None, is found from the files."""

    header: bool | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    missing: Value | Sequence[Value] | None
    skip_bad_lines: bool
    files: Kind | None
    label: Column | Sequence[Column] | None
    normal: Value | None


class TableOptions(FileOptions, total=False):
    """The form of a file, and the use of its columns and rows in a new design."""

    ignore: Column | Sequence[Column] | None
    categorical: Column | Sequence[Column] | None
    range: Mapping[Column | None, tuple[float, float]] | tuple[float, float] | str | Sequence[str] | None
    keep_order: bool
    classes: str | Sequence[Value] | None
    not_missing: str | Sequence[str] | None
    window: int | Literal["auto"] | None
    hop: int | None
    spectrum: bool


def several(value: Any) -> list[Any]:
    """An option that may be repeated, given as none, one or many."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def separator_of(options: FileOptions) -> str | None:
    """The character that --separator stands for."""
    given = options.get("separator")
    return None if given is None else _SEPARATOR_NAMES.get(given, given)


def ranges_of(options: TableOptions) -> list[tuple[Column | None, float, float]]:
    """Each column of --range, with its ends. None stands for every feature that has no range of its own."""
    given: Any = options.get("range")
    items = list(given.items()) if isinstance(given, Mapping) else several(given)
    if len(items) == 2 and all(isinstance(end, Real) for end in items):
        items = [(None, items)]
    ranges: list[tuple[Column | None, float, float]] = []
    for item in items:
        try:
            if isinstance(item, str):
                name, sign, text = item.rpartition("=")
                column, ends = name if sign else None, text.split(":")
            else:
                column, ends = item
            low, high = map(float, several(ends))
        except (TypeError, ValueError, OverflowError):
            column = ""
        is_named = column is None or (_is_column(column) and column != "")
        if not is_named or not -MAX_MAGNITUDE <= low < high <= MAX_MAGNITUDE:
            raise DataError(
                f"--range must be COLUMN=LOW:HIGH or LOW:HIGH, finite and with LOW below HIGH, not {item!r}"
            )
        ranges.append((column, low, high))
    return ranges


def classes_of(options: TableOptions) -> list[str]:
    """The names in --classes. One text is a line of CSV, so quotes keep a comma in a name."""
    given = options.get("classes")
    if not isinstance(given, str):
        return list(map(str, several(given)))
    try:
        return next(csv.reader([given], skipinitialspace=True, strict=True))
    except csv.Error:
        raise DataError(f"--classes must be names, with commas between them, not {given!r}") from None


def window_of(options: TableOptions) -> Window | None:
    """That which the options ask for. By default a quarter of a window lies between two starts."""
    length, hop, spectrum = options.get("window"), options.get("hop"), bool(options.get("spectrum"))
    if length == "auto":
        raise DataError("--window auto belongs to `oselm tune`; give a number of rows")
    if length is None:
        if hop is not None or spectrum:
            raise DataError(f"{'--spectrum' if spectrum else '--hop'} needs --window; give the rows of one")
        return None
    return Window(int(length), int(hop or max(length // 4, 1)), spectrum)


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


def _is_within(value: Any, low: int, high: int) -> bool:
    return isinstance(value, Integral) and not _is_flag(value) and low <= int(value) <= high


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
    "files": (False, get_args(Kind).__contains__, "classes, parts or samples"),
    "classes": (True, _is_value, "names, with commas between them"),
    "not_missing": (
        True,
        lambda value: isinstance(value, str) and value.strip().lower() in MISSING - {""},
        "one of ?, NA, N/A, #N/A, NaN and null, spelt as in the file",
    ),
    "window": (
        False,
        lambda value: _is_within(value, 2, MAX_WINDOW) or (isinstance(value, str) and value == "auto"),
        f"a whole number from 2 to {MAX_WINDOW}, or for `oselm tune` auto",
    ),
    "hop": (False, lambda value: _is_within(value, 1, MAX_HOP), f"a whole number from 1 to {MAX_HOP}"),
    "spectrum": _FLAG,
}
