"""The tables of several files, one below the other."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from oselm.dataset.tables.limits import check_size
from oselm.dataset.tables.numerals import decimal_mark, plain
from oselm.dataset.tables.table import JOINT, Grid, Origins, Stored, Table, clean, listed
from oselm.host.inputs.headers import unit_factor, with_unit
from oselm.support.errors import DataError


def join(
    source: str, tables: Sequence[Table], decimal: str | None, is_spare: Callable[[str], bool], cure: str
) -> Table:
    """Columns go by name where both files have a header, and else in order. Lines are numbered through.

    A file may lack a column that `is_spare` by its name. `cure` ends the message on other columns.
    """
    widest = max(table.full_scale or 0 for table in tables)
    tables = [table.at_scale(widest) for table in tables]
    marks = [decimal or _own_mark(table) for table in tables]
    _settle(tables, marks)
    marks = [mark if _has_text(table) else "." for table, mark in zip(tables, marks, strict=True)]
    is_mixed = len(set(marks)) > 1
    tables = _evened(tables, is_spare)
    lead = _lead(tables)
    height = sum(len(table.rows) for table in tables)
    check_size(source, height, 0, len(lead.columns))
    parts = [
        [_with_points(cells) if is_mixed and mark == "," else cells for cells in _columns(table, lead, cure)]
        for table, mark in zip(tables, marks, strict=True)
    ]
    # A recording's rows are only counted. A number for each would take more memory than the samples.
    is_counted = all(table.lines == range(1, len(table.rows) + 1) and not table.skipped for table in tables)
    lines, offsets, breaks, offset = array("q"), [], [], 0
    skipped: dict[str, list[int]] = defaultdict(list)
    for table in tables:
        offsets.append(offset)
        lines.extend(() if is_counted else (offset + line for line in table.lines))
        breaks += [offset + line for line in table.breaks]
        for reason, numbers in table.skipped.items():
            skipped[reason] += [offset + line for line in numbers]
        offset += max(table.lines[-1], *(numbers[-1] for numbers in table.skipped.values()), 0)
    return replace(
        lead,
        source=source,
        form=tables[0].form,
        rows=Grid([_stacked(column) for column in zip(*parts, strict=True)], height),
        lines=range(1, height + 1) if is_counted else lines,
        breaks=breaks,
        is_measured=all(table.is_measured for table in tables),
        rates=[(*table.rates, None)[0] for table in tables],
        full_scale=widest or None,
        units=_units(tables),
        full_scales=[table.full_scale for table in tables],
        side_by_side=any(table.side_by_side for table in tables),
        skipped=dict(skipped),
        notes=_few_notes(tables),
        origins=Origins([table.source for table in tables], offsets),
        decimal="." if is_mixed else str(marks[0]),
    )


def _units(tables: Sequence[Table]) -> dict[str, str]:
    """Those that any file states below its header. Two of one quantity are refused."""
    firsts: dict[str, Table] = {}
    for table in tables:
        for name, unit in table.units.items():
            first = firsts.setdefault(name, table)
            if unit_factor(with_unit(name, unit), with_unit(name, first.units[name])) not in (1, None):
                raise DataError(
                    f"{name!r} is in {unit!r} in {table.source}, and in {first.units[name]!r} in "
                    f"{first.source}; give files with the same units"
                )
    return {name: table.units[name] for name, table in firsts.items()}


def _has_text(table: Table) -> bool:
    return any(isinstance(cells, str) for cells in table.grid.stored[:-1] or table.grid.stored)


def _own_mark(table: Table) -> str | DataError:
    try:
        return decimal_mark(table, range(len(table.columns)))
    except DataError as doubt:
        return doubt


def _settle(tables: Sequence[Table], marks: list[str | DataError]) -> None:
    """A file whose numbers allow both marks takes that of all the others with its separator."""
    known: dict[str | None, set[str]] = defaultdict(set)
    for table, mark in zip(tables, marks, strict=True):
        if isinstance(mark, str):
            known[table.form.get("separator")].add(mark)
    for at, (table, mark) in enumerate(zip(tables, marks, strict=True)):
        if isinstance(mark, DataError):
            if len(others := known[table.form.get("separator")]) != 1:
                raise mark
            (marks[at],) = others


def _with_points(cells: Stored) -> Stored:
    if not isinstance(cells, str):
        return cells
    return JOINT.join(plain(clean(cell), ",") or cell for cell in cells.split(JOINT))


def _evened(tables: Sequence[Table], is_spare: Callable[[str], bool]) -> Sequence[Table]:
    """With empty cells for each spare column that only other files have."""
    headers = {table.trimmed().columns: None for table in tables if table.has_header}
    spare = {name.casefold(): name for header in headers for name in header if is_spare(name)}

    def evened(table: Table) -> Table:
        table, height = table.trimmed(), len(table.rows)
        own = set(map(str.casefold, table.columns))
        lacking = [name for key, name in spare.items() if key not in own]
        cells = [*table.grid.stored, *[JOINT * (height - 1)] * len(lacking)]
        return replace(table, columns=(*table.columns, *lacking), rows=Grid(cells, height))

    return [evened(table) if table.has_header and len(headers) > 1 else table for table in tables]


def _lead(tables: Sequence[Table]) -> Table:
    """The table whose columns all must have."""
    if all(table.form.get("format") == "libsvm" for table in tables):  # each ends at its last value
        first = min(table.form["first_index"] for table in tables)
        end = max(table.form["first_index"] + len(table.columns) - 1 for table in tables)
        return replace(tables[0], columns=(*(f"feature {index}" for index in range(first, end)), "label"))
    named = next((table.trimmed() for table in tables if table.has_header), None)
    widths = [len(table.trimmed().columns) for table in tables]
    usual = int(np.bincount(widths).argmax())
    return named or tables[widths.index(usual)].trimmed()


def _columns(table: Table, lead: Table, cure: str) -> list[Stored]:
    """A table's cells, in the order of the lead's columns."""
    stored, width = table.grid.stored, len(lead.columns)
    if table.form.get("format") == lead.form.get("format") == "libsvm":
        by_name = dict(zip(table.columns, stored, strict=True))
        return [by_name.get(name, np.zeros(len(table.rows))) for name in lead.columns]
    own = table.trimmed().columns
    if table.has_header and own != lead.columns:
        places = {name.casefold(): at for at, name in enumerate(own)}
        wanted = [name.casefold() for name in lead.columns]
        if len(own) != width or sorted(places) != sorted(wanted):
            raise DataError(
                f"{table.source} has the columns {listed(own)}, and {lead.source} has "
                f"{listed(lead.columns)}; give files with the same columns, {cure}"
            )
        return [stored[places[name]] for name in wanted]
    if not len(own) <= width <= len(stored):
        raise DataError(
            f"{table.source} has {len(own)} column{'s' * (len(own) > 1)}, and {lead.source} has {width}; "
            "give files with the same columns"
        )
    return list(stored[:width])


def _stacked(parts: Sequence[Stored]) -> Stored:
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    if len(arrays) == len(parts):
        return np.concatenate(arrays)
    return JOINT.join(part if isinstance(part, str) else JOINT.join(Grid([part], 0).raw(0)) for part in parts)


def _few_notes(tables: Sequence[Table]) -> list[str]:
    """One of each kind, as a thousand files may all have the same."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for table in tables:
        for note in table.notes:
            kinds[note.replace(table.source, "")].append(note)
    return [
        first + f" (as for {len(more)} more of the files)" * bool(more) for first, *more in kinds.values()
    ]
