"""The options that say how a table is read, and the lines that tell how it was."""

import argparse
from typing import Any


def add_file_options(sub: argparse.ArgumentParser) -> None:
    """The keys of `FileOptions`."""
    summary = "whether a file's first row names its columns (default: as that row suggests)"
    sub.add_argument("--header", action=argparse.BooleanOptionalAction, help=summary)


def add_table_options(sub: argparse.ArgumentParser) -> None:
    """The keys of `TableOptions`."""
    add = sub.add_argument
    add("--label", metavar="COLUMN", action="append", help="a name, or a number from 1 (default: the last)")
    add("--ignore", metavar="COLUMN", action="append", help="a column to leave out; may be repeated")
    add("--keep-order", action="store_true", help="split the rows in file order, as anomaly always does")
    add_file_options(sub)


def reading_facts(reading: dict[str, Any]) -> list[tuple[str, str]]:
    """How one file was read, for people."""
    return [("read", f"{reading['source']}, {'under a' if reading['has_header'] else 'with no'} header")]
