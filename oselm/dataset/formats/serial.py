"""What a serial monitor or a logger adds to values: a time before, a name for each, a semicolon after."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from oselm.dataset.tables.table import JOINT, Grid, Table, column_names

_TIME = rb"(?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
_PREFIX = re.compile(rb"[ \t]*(?:(%s) -?>|\[(%s)\]) ?" % (_TIME, _TIME))
_PAIR = rb"([A-Za-z_][\w.]{0,40}) ?[:=][ \t]*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|nan)"
_CELL = re.compile(rb"%s(?![^,;\s])|([^,;\s]+)" % _PAIR, re.IGNORECASE)
_SAMPLE_BYTES = 50_000


class Monitored(NamedTuple):
    """The values alone, line for line; the time of each line; and the names that stood among the values."""

    content: bytes
    times: list[str]
    names: tuple[str, ...]

    def restored(self, table: Table) -> Table:
        """The table of the values, with its names, and with its times as the first column."""
        if len(self.names) == len(table.columns) and not table.has_header:
            table = replace(table, columns=column_names(self.names), has_header=True)
        if not self.times:
            return table
        times = JOINT.join(self.times[line - 1] for line in table.lines)
        name = next(
            name for name in ("time", "monitor time", "monitor time (2)") if name not in table.columns
        )
        # Columns with no name are counted as the user sees them, from the time on.
        own = table.columns if table.has_header else column_names([""] * (len(table.columns) + 1))[1:]
        return replace(table, columns=(name, *own), rows=Grid([times, *table.grid.stored], len(table.rows)))


def without_decoration(content: bytes) -> Monitored | None:
    """None for text that has none."""
    sample = [line for line in content[:_SAMPLE_BYTES].splitlines()[:200] if line.strip()]

    def most(found: Iterable[object]) -> bool:
        return 2 * sum(map(bool, found)) > len(sample)

    is_timed = most(map(_PREFIX.match, sample))
    sample = [_parted(line)[1] for line in sample]
    names, count = (Counter(filter(None, map(_names, sample))).most_common(1) or [((), 0)])[0]
    names, is_ended = names * (2 * count > len(sample)), most(map(_is_ended, sample))
    if not (is_timed or names or is_ended):
        return None
    times, lines = [], []
    for whole in content.splitlines():
        time, line = _parted(whole) if is_timed else (b"", whole)
        if names and (own := _names(line)):  # other names make a line bad, and never a row
            line = (
                b",".join(value or other for _, value, other in _CELL.findall(line))
                if own == names
                else b"0," * 2 * len(names) + b"0"
            )
        elif is_ended:
            line = line.rstrip().removesuffix(b";")
        times.append(time.decode())
        lines.append(line)
    return Monitored(b"\n".join(lines), times * is_timed, tuple(name.decode() for name in names))


def _parted(line: bytes) -> tuple[bytes, bytes]:
    found = _PREFIX.match(line)
    return (found[1] or found[2], line[found.end() :]) if found else (b"", line)


def _is_ended(line: bytes) -> bool:
    """Whether values with commas between them have one semicolon, at the end."""
    return line.rstrip().endswith(b";") and line.count(b";") == 1 < line.count(b",") and b'"' not in line


def _names(line: bytes) -> tuple[bytes, ...]:
    """Those of a line that is mostly pairs such as `x:0.5`. Any other cell, such as a label, has none."""
    cells = _CELL.findall(line[:10_000]) if b":" in line or b"=" in line else []
    names = tuple(name for name, _, _ in cells)
    return names if 2 * names.count(b"") < len(names) else ()
