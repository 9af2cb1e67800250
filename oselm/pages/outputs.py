"""An output replaces only earlier output of its own kind."""

import os
from pathlib import Path

from oselm.support.errors import DesignError


def check_replaceable(path: Path, signature: bytes, command: str) -> None:
    """Refuse a place where no file can be, and a file that does not begin with `signature`."""
    nearest = next(place for place in path.absolute().parents if os.path.lexists(place))
    if not nearest.is_dir():
        raise DesignError(f"{nearest} is a file, and not a folder; give another -o")
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(signature)) in (signature, b""):
                return
    if os.path.lexists(path):
        raise DesignError(f"{path} is not what `oselm {command}` writes; move it away, or give another -o")
