"""Weka's ARFF files, dense or sparse. SciPy's reader takes no strings or sparse rows, and names no line."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from oselm.dataset.formats.delimited import text_lines
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.limits import check_columns
from oselm.dataset.tables.table import BAD, Grid, Table, clean, column_names
from oselm.support.errors import DataError

_START = re.compile(rb"(?:\s|%[^\r\n]*+)*+@relation\b", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*\}}|[a-z]+)", re.IGNORECASE)
_CELL = re.compile(rf"((?:{_QUOTED}|[^,%])*+)(,|%.*|$)")
_TYPES = ("numeric", "real", "integer", "string", "date")


class _Attribute(NamedTuple):
    name: str
    values: dict[str, None]  # of a nominal one, in order


def is_arff(content: bytes) -> bool:
    """Whether text starts as ARFF does."""
    return _START.match(content) is not None


def read_arff(source: str, content: bytes, form: Form, skip_bad: bool) -> Table:
    """Nominal attributes are categorical, also where their values are numbers."""
    stripped = enumerate(map(str.strip, text_lines(content)), 1)
    numbered = ((number, line) for number, line in stripped if line and not line.startswith("%"))
    attributes = _attributes(source, numbered)
    check_columns(source, len(attributes))
    lines: list[int] = []
    bad: list[int] = []

    def rows() -> Iterator[list[str]]:
        for number, line in numbered:
            try:
                row = _row(line, attributes)
            except ValueError as error:
                if not skip_bad:
                    raise DataError(
                        f"{source}, line {number}: {error}; correct it, or give --skip-bad-lines"
                    ) from None
                bad.append(number)
            else:
                lines.append(number)
                yield row

    grid, columns = Grid.of(rows()), column_names([name for name, _ in attributes])
    nominal = frozenset(name for name, (_, values) in zip(columns, attributes, strict=True) if values)
    return Table(source, columns, True, grid, lines, form, {BAD: bad} if bad else {}, categorical=nominal)


def _attributes(source: str, numbered: Iterator[tuple[int, str]]) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    next(numbered)  # @relation
    for number, line in numbered:
        if line.lower().startswith("@data") and attributes:
            return attributes
        match = _ATTRIBUTE.match(line)
        if not match or not (match[2].startswith("{") or match[2].lower() in _TYPES):
            raise DataError(
                f"{source}, line {number}: {line[:40]!r} declares no numeric, nominal, string or date "
                "attribute; correct it, or save the data as CSV"
            )
        values = map(_unquoted, _cells(match[2][1:-1])) if match[2].startswith("{") else ()
        attributes.append(_Attribute(_unquoted(match[1]), dict.fromkeys(values)))
    raise DataError(f"{source} has no @data line; give the whole file")


def _cells(line: str) -> list[str]:
    if not any(character in line for character in "'\"%"):
        return line.split(",")
    cells = []
    for match in _CELL.finditer(line):
        cells.append(match[1])
        if match[2] != ",":
            break
    return cells


def _unquoted(cell: str) -> str:
    cell = clean(cell)
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"":
        return clean(re.sub(r"\\(['\"\\%])", r"\1", cell[1:-1]))
    return cell


def _row(line: str, attributes: list[_Attribute]) -> list[str]:
    if line.startswith("{") and line.endswith("}"):
        row = [next(iter(values), "0") for _, values in attributes]
        for pair in filter(str.strip, _cells(line[1:-1])):
            index, *value = pair.split(None, 1)
            if not value or not index.isdecimal() or int(index) >= len(row):
                raise ValueError(f"{pair.strip()[:40]!r} is not an attribute's index and a value")
            row[int(index)] = _unquoted(value[0])
    else:
        row = [_unquoted(cell) for cell in _cells(line)]
    if len(row) != len(attributes):
        raise ValueError(f"{len(row)} values for {len(attributes)} attributes")
    for cell, (name, values) in zip(row, attributes, strict=True):
        if values and cell not in values and cell != "?":
            raise ValueError(f"{cell[:40]!r} is not among the values declared for {name!r}")
    return row
