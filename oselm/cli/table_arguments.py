"""The options that say how a table is read, and the lines that tell how it was."""

import argparse
from collections.abc import Iterable
from typing import Any

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_FORMATS = {"arff": "ARFF", "libsvm": "LIBSVM"}
_MOST_LISTED = 8


def add_file_options(sub: argparse.ArgumentParser) -> None:
    """The keys of `FileOptions`."""
    add = sub.add_argument_group("the form of a file (default: as its content suggests)").add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--separator", metavar="CHAR", help="between cells: a character, tab, or space for any run of them")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="of text, such as cp1251 or gbk")
    add("--sheet", metavar="NAME", help="of a workbook, or an array of an npz file; or its number from 1")
    add("--missing", metavar="TEXT", action="append", help="marks a missing value, as -999; may be repeated")
    add("--skip-bad-lines", action="store_true", help="skip and list the lines that cannot be used")


def add_table_options(sub: argparse.ArgumentParser) -> None:
    """The keys of `TableOptions`."""
    add = sub.add_argument_group("columns and rows (a COLUMN is a name, or a number from 1)").add_argument
    for option, metavar, summary in (
        ("--label", "COLUMN", "the class or the mark of anomalies, or each target (default: the last)"),
        ("--ignore", "COLUMN", "a column to leave out; may be repeated"),
        ("--categorical", "COLUMN", "a column whose values are names, even numbers; may be repeated"),
        ("--range", "COLUMN=LOW:HIGH", "scale by this range, not by the observed one; may be repeated"),
    ):
        add(option, metavar=metavar, action="append", help=summary)
    add("--normal", metavar="VALUE", help="anomaly: the label of ordinary rows (default: 0, normal, ...)")
    add("--keep-order", action="store_true", help="split the rows in file order, as anomaly always does")
    add_file_options(sub)


def reading_facts(reading: dict[str, Any]) -> list[tuple[str, str]]:
    """How one file was read, for people. Names from a file are quoted, which disarms control characters."""

    def each(key: str) -> Iterable[tuple[str, Any]]:
        return dict(reading.get(key, {})).items()

    fills = [f"{fill['cells']} in {name!r} with {_value(fill['with'])}" for name, fill in each("filled")]
    facts = {
        "read": f"{reading['source']}: {', '.join(_form(reading))}",
        "skipped": "; ".join(f"{_lines(reading['unit'], **lines)} ({why})" for why, lines in each("skipped")),
        "left out": _some([f"{name!r} ({reason})" for name, reason in each("left_out")]),
        "categorical": _some([f"{name!r} ({count} inputs)" for name, count in each("categorical")]),
        "filled": f"{reading['rows_filled']} of the rows: {_some(fills)}" if fills else "",
        "given ranges": _some([f"{name!r} {low:g} to {high:g}" for name, (low, high) in each("ranges")]),
        "anomalies": _marks(reading["marks"]) if "marks" in reading else "",
    }
    return [(name, text) for name, text in facts.items() if text]


def _form(reading: dict[str, Any]) -> list[str]:
    kind = reading.get("format", "table")
    parts = ["gzipped " * reading.get("gzip", False) + _FORMATS.get(kind, kind)]
    if "encoding" in reading:
        parts[0] += f" in {reading['encoding']}"
    if "sheet" in reading:
        parts.append(f"sheet {reading['sheet']!r}")
    if "arrays" in reading:
        parts.append(f"arrays {_some([repr(name) for name in reading['arrays']])}")
    if "first_index" in reading:
        parts.append(f"features numbered from {reading['first_index']}")
    if separator := reading.get("separator"):
        parts.append(f"separated by {_SEPARATORS.get(separator, repr(separator))}")
    if "doubled_tabs" in reading:
        parts[-1] += f" (doubled in {reading['doubled_tabs']} of the lines)"
    if separator or reading.get("decimal") == ",":
        parts.append(f"decimal {'comma' if reading['decimal'] == ',' else 'point'}")
    if kind not in (*_FORMATS, "built-in"):
        parts.append("under a header" if reading["has_header"] else "with no header")
    return parts


def _lines(unit: str, count: int, first: list[int]) -> str:
    return f"{unit}{'s' * (count > 1)} {_some(first, count)}"


def _marks(marks: dict[str, Any]) -> str:
    text = f"{marks['anomalous']} of the rows, where {marks['column']!r} is not {marks['normal']!r}"
    return text + (f"; {marks['not_trained_on']} left out of training" if "not_trained_on" in marks else "")


def _value(value: str | float) -> str:
    return repr(value) if isinstance(value, str) else f"{value:g}"


def _some(items: list[Any], count: int = 0) -> str:
    more = max(count, len(items)) - _MOST_LISTED
    return ", ".join(map(str, items[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")
