"""The table of each file of a listing. What holds none is skipped."""

import hashlib
from collections import Counter

from oselm.dataset.files.listing import Listing, Member
from oselm.dataset.files.names import suffix
from oselm.dataset.formats.any_format import Content, format_of, read_table
from oselm.dataset.formats.impulse import is_impulse
from oselm.dataset.tables.numerals import is_numeral
from oselm.dataset.tables.table import NoRows, Table, listed
from oselm.model.design.encoding import Encoding
from oselm.options.reading import FileOptions
from oselm.support.errors import DataError

_SEPARATORS = str.maketrans(dict.fromkeys(',;|:"', " "))


def read_members(
    listing: Listing, options: FileOptions, design: Encoding | None, skipped: dict[str, str]
) -> tuple[list[Member], list[Table], list[str], dict[str, str]]:
    """The members that hold a table, their tables, any warnings, and the original of each copy.

    The other members join the `skipped`.
    """
    members, tables, idle, copies = [], [], [], {}
    suffixes, firsts = Counter(suffix(member.parts[-1]) for member in listing.members), dict[bytes, str]()
    for member in listing.members:
        content, ending = member.read(), suffix(member.parts[-1])
        if ending == "json" and not is_impulse(content.data):
            skipped[member.source] = "no table"
            continue
        why = None
        if not content.data or content.data.isspace():
            why = "empty"
        elif suffixes[ending] < len(listing.members) and ending in ("", "txt", "log") and _is_prose(content):
            why = "no table"
        else:
            try:
                tables.append(read_table(content, options, design))
            except NoRows:
                why = "no rows"
        if why:
            skipped[member.source] = why
            idle.append(member.source)
            continue
        members.append(member)
        first = firsts.setdefault(hashlib.sha256(content.data).digest(), member.source)
        if first != member.source and len(tables[-1].rows) > 1:
            copies[member.source] = first
    if not tables:
        raise DataError(
            f"{listing.source} holds no table"
            + f", but only {listed(list(skipped))}" * bool(skipped)
            + "; give files of data"
        )
    if idle and len(tables) == 1 and design is None and skipped[idle[0]] != "no table":
        what = "is empty" if skipped[idle[0]] == "empty" else "has no rows"
        raise DataError(f"{idle[0]} {what}, which leaves one file in {listing.source}; fill or remove it")
    notes = [f"skipped {listed(idle)}, in which there is no table"] * bool(idle)
    if copies and design is not None:  # a new design leaves them out
        copy, first = next(iter(copies.items()))
        more = f", and {len(copies) - 1} more files are copies" if len(copies) > 1 else ""
        notes.append(f"{copy} has the same content as {first}{more}; their rows count twice")
    return members, tables, notes, copies


def _is_prose(content: Content) -> bool:
    """Whether a file is text in which most lines have more words than any table of numbers would."""
    if format_of(content.source, content.data) != "text" or b"\0" in content.data[:4096]:
        return False
    lines = content.data[:20_000].decode(errors="replace").splitlines()
    rows = [cells for line in lines if (cells := line.translate(_SEPARATORS).split())]
    return 2 * sum(3 * sum(map(is_numeral, cells)) >= len(cells) for cells in rows) < len(rows)
