"""How a user can say that a file is to be read. Each key is an option of the command line."""

from collections.abc import Sequence
from typing import TypedDict

Column = str | int


class FileOptions(TypedDict, total=False):
    """The form of a file. What is left out, or None, is found from the file itself."""

    header: bool | None


class TableOptions(FileOptions, total=False):
    """The form of a file, and the use of its columns and rows in a new design."""

    label: Column | Sequence[Column] | None
    ignore: Column | Sequence[Column] | None
    keep_order: bool
