"""The `oselm design` command that repeats a design."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oselm.dataset.formats.any_format import BUILT_IN
from oselm.options.core import CoreOptions
from oselm.options.declaration import declared
from oselm.options.reading import Sources, TableOptions
from oselm.options.values import several


def design_command(data: Sources, folder: Path, options: Mapping[str, Any], reading: TableOptions) -> str:
    """Quoted for a POSIX shell."""
    words = ["oselm", "design", *map(_path, several(data)), "-o", _path(str(folder))]
    declarations = declared(TableOptions) | declared(CoreOptions)
    for name, given in {**reading, **options}.items():
        words += declarations[name].words(name, given)
    return shlex.join(words)


def _path(given: str | Path) -> str:
    """A path must be taken neither for an option nor for a built-in set."""
    is_doubtful = str(given).startswith("-") or (isinstance(given, Path) and str(given) in BUILT_IN)
    return f"{'./' * is_doubtful}{given}"
