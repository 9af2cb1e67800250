"""Read the files that paths stand for into one table, with no view yet on what each file means."""

import hashlib
from collections import Counter
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from oselm.dataset.files.joining import join
from oselm.dataset.files.listing import Listing
from oselm.dataset.files.names import PathParts, suffix
from oselm.dataset.formats.any_format import Content, format_of, is_built_in, read_table
from oselm.dataset.tables.numerals import is_numeral
from oselm.dataset.tables.table import JOINT, Grid, Table, clean, column_names, listed
from oselm.model.design.encoding import Encoding
from oselm.options.reading import FileOptions, Kind, Sources, check_options
from oselm.options.values import several
from oselm.support.errors import DataError

_MOST_LISTED = 100
_SEPARATORS = str.maketrans(dict.fromkeys(',;|:"', " "))


class Labels(NamedTuple):
    """A name for each file, and where it is from."""

    names: list[str]
    origin: Literal["file", "folder"]


class Gathered(NamedTuple):
    """A table, and the path of each of its files. A plain file, or a built-in set, has no `table.origins`."""

    table: Table
    files: list[PathParts]
    skipped: dict[str, str]

    def read_as(self, kind: Kind, labels: Labels | None, column: str = "label") -> Table:
        """The table with its account. Any `labels` become its last column."""
        table, origin = self.table, labels and labels.origin
        if labels:
            table = table.trimmed()
            names = JOINT.join(np.array(labels.names, dtype=object)[table.file_of_rows()])
            table = replace(
                table,
                columns=column_names([*table.columns, column]),
                rows=Grid([*table.grid.stored, names], len(table.rows)),
                targets=1,
                label_from=origin,
            )
        if not (labels or table.origins or kind == "samples"):
            return table
        sources = table.origins.names if table.origins else [table.source]
        return replace(
            table,
            files={
                "kind": kind,
                "count": len(sources),
                "first": list(sources[:_MOST_LISTED]),
                "label_from": origin,
                "skipped": self.skipped,
            },
        )


def gather(sources: Sources, options: FileOptions, design: Encoding | None = None) -> Gathered:
    """A `design` tells which columns to expect."""
    check_options(options)
    paths = several(sources)
    if not paths:
        raise DataError("the list of files is empty; give a file, a folder or a zip")
    if len(paths) == 1 and is_built_in(paths[0]):
        return Gathered(read_table(paths[0], options, design), [(paths[0],)], {})
    listing = Listing(paths)
    members, skipped = listing.members, listing.skipped
    if listing.is_plain:
        return Gathered(read_table(members[0].read(), options, design), [members[0].parts], {})
    source = str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)
    tables, files, notes, copies = [], [], [], []
    suffixes, firsts = Counter(suffix(member.parts[-1]) for member in members), dict[bytes, str]()
    for member in members:
        content, ending = member.read(), suffix(member.parts[-1])
        if not content.data.strip():
            skipped[member.source] = "empty"
            notes.append(member.source)
        elif suffixes[ending] < len(members) and ending in ("", "txt", "log") and _is_prose(content):
            skipped[member.source] = "no table"
            notes.append(member.source)
        else:
            tables.append(read_table(content, options, design))
            files.append(member.parts)
            first = firsts.setdefault(hashlib.sha256(content.data).digest(), member.source)
            if first != member.source and len(tables[-1].rows) > 1:
                copies.append((member.source, first))
    if not tables:
        raise DataError(
            f"{source} holds no table"
            + f", but only {listed(list(skipped))}" * bool(skipped)
            + "; give files of data"
        )
    if notes and len(tables) == 1 and design is None and skipped[notes[0]] == "empty":
        raise DataError(f"{notes[0]} is empty, which leaves one file in {source}; fill or remove it")
    named = several(options.get("ignore")) if design is None else design.features
    keys = {clean(str(name)).casefold() for name in named}
    table = join(
        source, tables, options.get("decimal"), lambda name: (name.casefold() in keys) == (design is None)
    )
    warnings = [f"skipped {listed(notes)}, in which there is no table"] * bool(notes)
    for copy, first in copies[:1]:
        more = f", and {len(copies) - 1} more files are copies" * (len(copies) > 1)
        warnings.append(f"{copy} has the same content as {first}{more}; their rows count twice")
    return Gathered(replace(table, notes=[*table.notes, *warnings]), files, skipped)


def _is_prose(content: Content) -> bool:
    """Whether a file is text in which most lines have more words than any table of numbers would."""
    if format_of(content.source, content.data) != "text" or b"\0" in content.data[:4096]:
        return False
    lines = content.data[:20_000].decode(errors="replace").splitlines()
    rows = [cells for line in lines if (cells := line.translate(_SEPARATORS).split())]
    return 2 * sum(3 * sum(map(is_numeral, cells)) >= len(cells) for cells in rows) < len(rows)
