"""LabVIEW's measurement files (.lvm)."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from oselm.dataset.formats.delimited import records
from oselm.dataset.formats.instrument import Collector, rate_of
from oselm.dataset.formats.layout import Record
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.table import Table, clean
from oselm.support.errors import DataError

_START = re.compile(rb'[\s,]*"?LabVIEW Measurement')
_NAMES, _SEGMENT, _SPECIAL, _END_SPECIAL = "X_Value", "Channels", "***Start_Special***", "***End_Special***"


def is_labview(content: bytes) -> bool:
    """Whether text starts as that format does."""
    return _START.match(content) is not None


def read_labview(source: str, content: bytes, form: Form, skip_bad: bool) -> Table:
    """The first column of X stays if it has values. A header between segments ends a take."""
    separator = "," if re.search(rb'[\r\n]"?Separator"?[,\t] *"?Comma', content[:2000]) else "\t"
    lines, collector = records(source, content, separator, []), Collector(source, skip_bad)
    settings, names = _header(source, lines, collector)
    steps = {rate_of(cell) for cell in settings.get("Delta_X", []) if cell} or {None}
    if len(steps) > 1:
        raise DataError(f"the channels of {source} differ in their Delta_X; save those of one rate in a file")
    width = names.index("Comment") if "Comment" in names else len(names)
    has_x = settings.get("X_Columns", [])[:1] != ["No"]
    used = [at for at in range(width) if names[at] and (names[at] != _NAMES or (has_x and not at))]

    def rows() -> Iterator[Record]:
        for line, cells in lines:
            if cells and clean(cells[0]) in (_SEGMENT, _SPECIAL, _NAMES):
                later, again = _header(source, chain([(line, cells)], lines), collector)
                if again[:width] != names[:width] or later.get("Delta_X") not in (
                    None,
                    settings.get("Delta_X"),
                ):
                    raise DataError(
                        f"{source}, line {line}: this segment has other channels or another Delta_X than the "
                        "first; save it in a file of its own"
                    )
            elif len(cells) >= width and not any(map(str.strip, cells[width + 1 :])):
                yield line, [cells[at] for at in used]
            elif any(map(str.strip, cells)):
                collector.refuse(line, f"{len(cells)} cells under {width} names")
            else:
                collector.skip(line, "empty")

    is_time = settings.get("X_Dimension", ["Time"])[:1] == ["Time"]
    columns = ["time (s)" if names[at] == _NAMES and is_time else names[at] for at in used]
    form = {**form, "separator": separator}
    return collector.table(columns, rows(), form, rates=[*steps] * is_time, is_measured=not has_x)


def _header(
    source: str, lines: Iterable[Record], collector: Collector
) -> tuple[dict[str, list[str]], list[str]]:
    """The settings up to the line of names, and those names."""
    settings: dict[str, list[str]] = {}
    is_special = False
    for line, raw in lines:
        key, *values = cells = [*map(clean, raw)] or [""]
        collector.skip(line, "title")
        is_special = key == _SPECIAL or (is_special and key != _END_SPECIAL)
        if key == _NAMES and not is_special:
            return settings, cells
        if not is_special:
            settings[key] = [value for value in values if value]
    raise DataError(
        f"{source} has a header with no line of names ({_NAMES}, ...) below it; give the whole file"
    )
