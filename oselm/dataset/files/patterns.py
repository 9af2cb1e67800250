"""What --names takes from the paths of files."""

import re
from functools import cache
from typing import NamedTuple

from oselm.dataset.files.names import PathParts, stem
from oselm.dataset.tables.table import clean


class Named(NamedTuple):
    """What one path tells."""

    label: str | None = None
    group: str | None = None


def named_by(pattern: str, parts: PathParts, depth: int) -> Named | None:
    """From a path whose last `depth` parts lie below the folder or zip given. None if it does not fit.

    The pattern may leave out the suffix. It is tried on those parts, and then on as many as it has itself.
    """
    pattern = pattern.replace("\\", "/").removeprefix("./")
    for count in dict.fromkeys((depth, pattern.count("/") + 1)):
        *folders, name = map(clean, parts[-count:])
        for last in (stem(name), name):
            if found := _compiled(pattern).fullmatch("/".join((*folders, last))):
                return Named(**{key: clean(text) for key, text in found.groupdict().items()})
    return None


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    """Each field takes as little as it can, within one name. A star may pass into subfolders."""
    pieces = re.split(r"(\{label\}|\{group\}|\*+)", clean(pattern))
    return re.compile(
        "".join(
            re.escape(piece) if at % 2 == 0 else ".*?" if "*" in piece else f"(?P<{piece[1:-1]}>[^/]+?)"
            for at, piece in enumerate(pieces)
        ),
        re.IGNORECASE | re.DOTALL,
    )
