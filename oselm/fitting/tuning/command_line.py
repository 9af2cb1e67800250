"""The `oselm design` command that repeats a design."""

import csv
import io
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oselm.dataset.formats.any_format import BUILT_IN
from oselm.options.reading import Sources, TableOptions, classes_of, ranges_of, several


def design_command(data: Sources, folder: Path, options: Mapping[str, Any], reading: TableOptions) -> str:
    """Quoted for a POSIX shell."""
    ranges = [
        f"{'' if column is None else f'{column}='}{low!r}:{high!r}"
        for column, low, high in ranges_of(reading)
    ]
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(classes_of(reading))
    words = ["oselm", "design", *map(_path, several(data)), "-o", _path(str(folder))]
    for name, given in {**reading, "range": ranges, "classes": line.getvalue() or None, **options}.items():
        option = "--" + name.replace("_", "-")
        if name in ("header", "keep_order", "skip_bad_lines", "spectrum", "lean"):
            words += [option] if given else ["--no-header"] * (name == "header" and given is not None)
            continue
        for value in map(str, several(given)):
            words += [f"{option}={value}"] if value.startswith("-") else [option, value]
    return shlex.join(words)


def _path(given: str | Path) -> str:
    """A path must be taken neither for an option nor for a built-in set."""
    is_doubtful = str(given).startswith("-") or (isinstance(given, Path) and str(given) in BUILT_IN)
    return f"{'./' * is_doubtful}{given}"
