"""The CSV files of oscilloscopes, whose settings stand beside or above the values."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from oselm.dataset.formats.delimited import records
from oselm.dataset.formats.instrument import Collector, rate_of
from oselm.dataset.formats.layout import Record
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.numerals import is_numeral
from oselm.dataset.tables.table import Table, clean

_SETTING = re.compile(r"model|record length|sample interval|lecroy.*|x-axis", re.IGNORECASE)
_INTERVAL = re.compile(r"sample interval", re.IGNORECASE)
_TIME = re.compile(r"time|second|x-axis", re.IGNORECASE)
#: Beside the values, a channel takes so many columns: a setting, its value and unit, the time, the value, a
#: gap.
_BESIDE, _TIME_COLUMN, _VALUE_COLUMN = 6, 3, 4
_MOST_HEADER_LINES = 64


def read_scope(source: str, content: bytes, form: Form, skip_bad: bool) -> Table | None:
    """None if the file is no oscilloscope's."""
    if not re.search(rb"(?i)increment|model|record length|sample interval|lecroy|x-axis", content[:400]):
        return None
    start = b"".join(content[:20_000].splitlines(keepends=True)[:_MOST_HEADER_LINES]).decode(errors="replace")
    separator = max(",;\t", key=start.lstrip().partition("\n")[0].count)
    top = [[clean(clean(cell).strip('"')) for cell in line.split(separator)] for line in start.splitlines()]
    top = [cells for cells in top if any(cells)]
    reader = next((read for fits, read in _LAYOUTS if len(top) > 2 and fits(top)), None)
    if reader is None:
        return None
    collector = Collector(source, skip_bad)
    names, rows, interval = reader(
        top, _filled(records(source, content, separator, []), collector), collector
    )
    form = {**form, "separator": separator}
    is_measured = not any(map(_TIME.match, names))
    return collector.table(names, rows, form, rates=[rate_of(interval)], is_measured=is_measured)


_Top = list[list[str]]
#: The names of the columns, the rows, and the seconds between two.
_Read = tuple[list[str], Iterable[Record], str]


def _filled(lines: Iterable[Record], collector: Collector) -> Iterator[Record]:
    """Without the empty cells at the ends of lines, and without empty lines."""
    for line, cells in lines:
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield line, cells
        else:
            collector.skip(line, "empty")


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells, 1) if cell)]


def _interval(top: _Top) -> str:
    return next(
        (cells[1].rpartition(":")[2] for cells in top if _INTERVAL.fullmatch(cells[0]) and cells[1:]), ""
    )


def _is_beside(top: _Top) -> bool:
    cells = top[0][_TIME_COLUMN : _VALUE_COLUMN + 1]
    return top[0][0].lower() == "record length" and len(cells) == 2 and all(map(is_numeral, cells))


def _beside(top: _Top, lines: Iterator[Record], collector: Collector) -> _Read:
    """Tektronix."""
    places = range(_VALUE_COLUMN, width := len(_trimmed(top[0])), _BESIDE)
    sources = next((cells for cells in top if cells[0] == "Source"), [])
    names = [sources[at - 3] if at - 3 < len(sources) else "" for at in places]

    def rows() -> Iterator[Record]:
        for line, cells in lines:
            if len(cells) == width:
                yield line, [cells[at] for at in places]
            else:
                collector.refuse(line, f"{len(cells)} cells where the first line has {width}")

    return names, rows(), _interval(top)


def _has_increment(top: _Top) -> bool:
    names, units = map(_trimmed, top[:2])
    is_named = [name.lower() for name in names[-2:]] == ["start", "increment"]
    return is_named and len(names) == len(units) and not is_numeral(units[0])


def _with_increment(top: _Top, lines: Iterator[Record], collector: Collector) -> _Read:
    """Rigol. A first column may count the rows."""
    names, units = map(_trimmed, top[:2])
    for (line, _), reason in zip(islice(lines, 2), ("title", "units"), strict=False):
        collector.skip(line, reason)
    first = int(units[0].lower() == "sequence" or names[0].lower() == "x")
    return names[first:-2], ((line, cells[first:]) for line, cells in lines), units[-1]


def _first_values(top: _Top) -> int:
    return next((at for at, cells in enumerate(top) if all(map(is_numeral, _trimmed(cells)))), 0)


def _is_above(top: _Top) -> bool:
    first = _first_values(top)
    return first > 1 and bool(_SETTING.fullmatch(top[0][0]) and _TIME.match(top[first - 1][0]))


def _above(top: _Top, lines: Iterator[Record], collector: Collector) -> _Read:
    """Keysight, LeCroy, Siglent and newer Tektronix. The names are on the last line of the header."""
    first = _first_values(top)
    for line, _ in islice(lines, first):
        collector.skip(line, "title")
    names = _trimmed(top[first - 1])
    sources = next((_trimmed(cells) for cells in top[:first] if cells[0] in ("Source", "x-axis")), [])
    return (
        ["time (s)", *(sources if len(sources) == len(names) else names)[1:]],
        lines,
        _interval(top[:first]),
    )


_LAYOUTS = (_is_beside, _beside), (_has_increment, _with_increment), (_is_above, _above)
