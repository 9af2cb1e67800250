"""From the lines of a file or the rows of a sheet to a table: which are data, and which are not."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

import numpy as np

from oselm.dataset.formats.heading import Row, Top
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.limits import check_columns
from oselm.dataset.tables.numerals import is_numeral
from oselm.dataset.tables.table import BAD, JOINT, Grid, NoRows, Table, clean, column_names
from oselm.host.inputs.cells import MISSING
from oselm.options.reading import FileOptions
from oselm.options.values import several
from oselm.support.errors import DataError

#: A line's number and its cells.
Record = tuple[int, Row]

_SAMPLE_ROWS = 2000
_SAMPLE_CELLS = 100_000
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)


def arrange(
    source: str,
    records: Iterator[Record],
    form: Form,
    options: FileOptions,
    known: Collection[str] | None,
) -> Table:
    """Find the header and the rows of data. `known` holds the column names of a design, if there is one."""
    unit = "row" if "sheet" in form else "line"
    skip = bool(options.get("skip_bad_lines"))
    body = _Body(f"{source}, {unit}", form, skip)
    sample = _sample(source, records, body.skipped["empty"])
    body.width = _width([row for _, row in sample], body.tabs)
    missing = MISSING | {clean(str(word)).lower() for word in several(options.get("missing"))}
    top = Top(
        [body.fitted(row) for _, row in sample], [line for line, _ in sample], body.width, missing, known
    )
    titles, header, units = top.heading(options.get("header"), body.place)
    start = titles + (header is not None) + units
    body.skipped["title"] += [line for line, _ in sample[:titles]]
    body.skipped["units"] += [line for line, _ in sample[start - units : start]]
    body.heading = [[cell.casefold() for cell in row] for row in top.rows[titles:start]]
    grid = Grid.of(body.rows(chain(sample[start:], records)))
    columns = column_names(header or [""] * body.width)
    skipped = {reason: sorted(lines) for reason, lines in body.skipped.items() if lines}
    notes = []
    if header and header[1:] == top.rows[titles]:
        notes.append(f"the header of {source} is one name short, so its first column is taken to have none")
    below = zip(columns, top.rows[titles + 1], strict=True) if units else ()
    stated = {name: text for name, cell in below if (text := cell.strip("()[] "))}
    table = Table(
        source, columns, header is not None, grid, body.lines, form, skipped, notes, unit=unit, units=stated
    )
    return _without_totals(table, skip)


def _sample(source: str, records: Iterator[Record], empty: list[int]) -> list[Record]:
    sample: list[Record] = []
    cells = 0
    for line, raw in records:
        check_columns(source, len(raw))
        row = [clean(cell) for cell in raw]
        if not any(row):
            empty.append(line)
            continue
        sample.append((line, row))
        cells += len(row)
        if len(sample) >= _SAMPLE_ROWS or (cells > _SAMPLE_CELLS and len(sample) > 30):
            break
    if not sample:
        raise NoRows(f"{source} is empty")
    return sample


def _width(rows: list[Row], tabs: bool) -> int:
    """The usual number of cells. Where it varies, empty last cells and doubled tabs do not count."""
    rows = [row for row in rows if not row[0].startswith("#")] or rows
    wide = [row for row in rows if len(row) > 1]
    rows = wide if 3 * len(wide) > len(rows) else rows
    numbered = [row for row in rows if any(map(is_numeral, row))]
    rows = numbered if len(numbered) > 2 else rows
    counts = [[len(row) for row in rows], [len(JOINT.join(row).rstrip(JOINT).split(JOINT)) for row in rows]]
    if tabs:
        counts.append([sum(map(bool, row)) for row in rows])
    return max((Counter(count).most_common(1)[0] for count in counts), key=lambda usual: usual[1])[0]


class _Body:
    """Sorts the lines below the heading into rows of data and lines to skip."""

    def __init__(self, place: str, form: Form, skip_bad: bool) -> None:
        self.place, self.form, self.skip_bad = place, form, skip_bad
        self.tabs = form.get("separator") == "\t"
        self.width = 0
        self.heading: list[Row] = []
        self.lines = array("q")
        self.skipped: dict[str, list[int]] = defaultdict(list)

    def fitted(self, row: Row) -> Row:
        """A row without the empty cells that make it too long."""
        if len(row) > self.width:
            if self.tabs and len(filled := [cell for cell in row if cell]) == self.width:
                return filled
            if not any(row[self.width :]):
                return row[: self.width]
        return row

    def rows(self, records: Iterable[Record]) -> Iterator[Row]:
        """The rows of data. A lone text is a title only if the header follows it again."""
        width, starts = self.width, {row[0] for row in self.heading}
        texts: list[Record] = []
        for line, row in records:
            if len(row) != width or not row[-1].strip() or clean(row[0]).casefold() in starts:
                row = self._tidied(row)
                filled = [cell for cell in row if cell]
                if not filled:
                    self.skipped["empty"].append(line)
                    continue
                if self._repeats_heading(row):
                    self.skipped["title"] += [number for number, _ in texts]
                    self.skipped["repeated header"].append(line)
                    texts = []
                    continue
                if len(row) != width and row[0].startswith(("# ", "```")):
                    self.skipped["comment"].append(line)
                    continue
                if len(row) != width or len(filled) == 1:
                    if len(filled) <= 2 and not is_numeral(filled[0]):
                        texts.append((line, row))
                    else:
                        yield from self._checked([*texts, (line, row)])
                        texts = []
                    continue
            if texts:
                yield from self._checked(texts)
                texts = []
            self.lines.append(line)
            yield row
        yield from self._checked(texts)

    def _tidied(self, raw: Row) -> Row:
        row = self.fitted([clean(cell) for cell in raw])
        if self.tabs and len(raw) > self.width == len(row) and all(row) and not all(raw[: self.width]):
            self.form["doubled_tabs"] = self.form.get("doubled_tabs", 0) + 1
        return row

    def _repeats_heading(self, row: Row) -> bool:
        starts_alike = any(row[0].casefold() == other[0] for other in self.heading)
        return starts_alike and [cell.casefold() for cell in row] in self.heading

    def _checked(self, records: list[Record]) -> Iterator[Row]:
        for line, row in records:
            if len(row) == self.width:
                self.lines.append(line)
                yield row
            elif self.skip_bad:
                self.skipped[BAD].append(line)
            else:
                raise DataError(
                    f"{self.place} {line}: {len(row)} cell{'s' * (len(row) > 1)} where the table has "
                    f"{self.width}; correct it, or give --skip-bad-lines or another --separator"
                )


def _without_totals(table: Table, skip_bad: bool) -> Table:
    """A last row that starts with a word such as Total, which no other row has, is no sample."""
    for column, text in enumerate(table.grid.stored[:2]):
        assert isinstance(text, str)
        last = text[text.rfind(JOINT) + 1 :].strip()
        if _TOTAL.fullmatch(last) and text.count(last) == 1 and len(table.rows) > 5:
            row = len(table.rows) - 1
            if not skip_bad:
                raise DataError(
                    f"{table.where(row, column)}: {last!r} starts a row of totals, which is no sample; "
                    "remove the row, or give --skip-bad-lines"
                )
            return _without_totals(table.without(np.arange(row + 1) == row, BAD), skip_bad)
    return table
