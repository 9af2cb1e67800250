"""Read the files that paths stand for into one table, with no view yet on what each file means."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from oselm.dataset.files.joining import join
from oselm.dataset.files.listing import Listing, Member
from oselm.dataset.files.members import read_members
from oselm.dataset.files.names import PathParts, subfolders
from oselm.dataset.files.patterns import Named, named_by
from oselm.dataset.files.side_by_side import Source, joined_sensors
from oselm.dataset.formats.any_format import has_older_rules, is_built_in, read_table
from oselm.dataset.tables.account import Files
from oselm.dataset.tables.table import Coded, Grid, Table, clean, column_names, small_integers
from oselm.host.inputs.headers import bare_name
from oselm.model.design.encoding import Encoding
from oselm.options.reading import FileOptions, Kind, Sources, check_options
from oselm.options.values import several
from oselm.support.errors import DataError

_MOST_LISTED = 100


class Labels(NamedTuple):
    """A name for each file, and where it is from."""

    names: list[str]
    origin: Literal["file", "folder"]


class Gathered(NamedTuple):
    """A table, and the path of each of its files. A plain file, or a built-in set, has no `table.origins`.

    `labels` are those that --names took from the paths. `joined` counts the files that became channels.
    `copies` has each file with the content of an earlier one, and that one.
    """

    table: Table
    files: list[PathParts]
    skipped: dict[str, str]
    labels: Labels | None = None
    joined: int = 0
    copies: Mapping[str, str] = {}

    def without_copies(self, labels: Labels | None) -> "Gathered":
        """A copy would count twice, and could be tested on after its original was learned."""
        sources = self.table.file_names()
        is_copy = np.array([source in self.copies for source in sources])
        if not is_copy.any():
            return self
        if labels:
            kept = {name for name, copied in zip(labels.names, is_copy, strict=True) if not copied}
            for source, name in zip(sources, labels.names, strict=True):
                if name not in kept:
                    raise DataError(
                        f"{source} is a copy of {self.copies[source]}, and the class {name!r} has no other "
                        "file; remove or replace it"
                    )
        rows = is_copy[self.table.file_of_rows()]
        return self._replace(table=self.table.without(rows, "a copy of another file"))

    def read_as(self, kind: Kind, labels: Labels | None, column: str = "label") -> Table:
        """The table with its account. Any `labels` become its last column."""
        table, origin = self.table, labels and labels.origin
        if labels:
            table = table.trimmed()
            lengths = table.file_lengths()
            used = [name for name, length in zip(labels.names, lengths, strict=True) if length]
            values, places = np.unique(np.array(used, dtype=object), return_inverse=True)
            names = Coded(
                values.tolist(), np.repeat(small_integers(places, len(values)), lengths[lengths > 0])
            )
            table = replace(
                table,
                columns=column_names([*table.columns, column]),
                rows=Grid([*table.grid.stored, names], len(table.rows)),
                targets=1,
                label_from=origin,
            )
        if not (labels or table.origins or kind == "samples"):
            return table
        sources = table.file_names()
        files = Files(
            kind=kind,
            count=len(sources),
            first=list(sources[:_MOST_LISTED]),
            label_from=origin,
            skipped=self.skipped,
        )
        if self.joined:
            files["side_by_side"] = self.joined
        return replace(table, files=files)


def list_files(
    sources: Sources | Listing, options: FileOptions, design: Encoding | None = None
) -> Listing | str:
    """The files that paths stand for, or the name of a built-in set."""
    check_options(options)
    if isinstance(sources, Listing):
        return sources
    paths = several(sources)
    if not paths:
        raise DataError("the list of files is empty; give a file, a folder or a zip")
    if len(paths) == 1 and is_built_in(paths[0]):
        return str(paths[0])
    return Listing(paths, options.get("encoding"), older=has_older_rules(design))


def gather(sources: Sources | Listing, options: FileOptions, design: Encoding | None = None) -> Gathered:
    """A `design` tells which columns to expect, and how its own files were read."""
    listing, recorded = list_files(sources, options, design), design and design.recorded
    if isinstance(listing, str):
        if options.get("names") is not None:
            raise DataError(f"--names needs files, and {listing} is built in; drop it")
        return Gathered(read_table(listing, options, design), [(listing,)], {})
    skipped = dict(listing.skipped)
    if listing.is_plain:
        members, notes, copies = listing.members, list[str](), dict[str, str]()
        tables = [read_table(members[0].read(), options, design)]
    else:
        members, tables, notes, copies = read_members(listing, options, design, skipped)
    if recorded:
        tables = [table.at_scale(recorded.full_scale) for table in tables]
    pattern = options.get("names") or (recorded.names if recorded else None)
    named = _named(members, pattern, options, notes)
    found = [
        Source(table, _class_path(table, member), each)
        for table, member, each in zip(tables, members, named, strict=True)
    ]
    if options.get("files") not in ("parts", "samples") and (
        design is None or (recorded and recorded.side_by_side)
    ):
        by_name = design is None and not (any(subfolders([each.parts for each in found])) or named[0].label)
        found = joined_sensors(found, options, names_are_labels=by_name)
    table = (
        tables[0]
        if listing.is_plain
        else _one_table(listing.source, [each.table for each in found], options, design)
    )
    labels = [each.named.label for each in found if each.named.label]
    table = replace(
        table,
        notes=[*table.notes, *notes],
        file_groups=[each.named.group for each in found if each.named.group],
        names_pattern=pattern,
    )
    origin: Literal["file", "folder"] = "folder" if "/" in (pattern or "").partition("{label}")[2] else "file"
    joined = len(tables) - sum(not each.table.side_by_side for each in found)
    paths = [each.parts for each in found]
    return Gathered(table, paths, skipped, Labels(labels, origin) if labels else None, joined, copies)


def _named(members: list[Member], pattern: str | None, options: FileOptions, notes: list[str]) -> list[Named]:
    """What each path tells. A design's own pattern is dropped unless all fit it, if that loses no label."""
    found = [named_by(pattern, member.parts, member.depth) if pattern else Named() for member in members]
    if None in found:
        member = members[found.index(None)]
        loses_labels = any(each and each.label for each in found) and options.get("files") is None
        if options.get("names") is not None or loses_labels:
            raise DataError(
                f"{'/'.join(member.parts[-member.depth :])!r} does not fit --names {pattern!r}; "
                f"give another pattern, or move {member.source} away"
            )
        if any(found):
            notes.append(
                f"{member.source} does not fit the design's --names {pattern!r}, which is therefore not used"
            )
        return [Named()] * len(members)
    return [each for each in found if each is not None]


def _class_path(table: Table, member: Member) -> PathParts:
    """Edge Impulse names a file by its label, a dot, and more."""
    if table.form.get("format") != "impulse":
        return member.parts
    return (*member.parts[:-1], f"{member.parts[-1].partition('.')[0]}.json")


def _one_table(source: str, tables: list[Table], options: FileOptions, design: Encoding | None) -> Table:
    if design is None:
        ignored = {clean(str(name)).casefold() for name in several(options.get("ignore"))}
        cure = "or --ignore the others by name"
        return join(source, tables, options.get("decimal"), lambda name: name.casefold() in ignored, cure)
    needed, unused = set(map(bare_name, design.features)), set(design.columns) - set(design.features)
    by_name = design.has_header and not options.get("by_position")

    def is_spare(name: str) -> bool:
        return by_name and (name in unused or bare_name(name) not in needed)

    return join(source, tables, options.get("decimal"), is_spare, "those of the design among them")
