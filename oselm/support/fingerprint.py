"""What tells one state of the code from another, for results that are kept."""

import hashlib
import platform
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path


def code_version(packages: Iterable[str], libraries: Iterable[str]) -> str:
    """A hash of the source of these subpackages of `oselm`, and of the versions of these libraries."""
    digest = hashlib.sha256(platform.machine().encode())
    for library in libraries:
        with suppress(PackageNotFoundError):
            digest.update(f"{library} {version(library)}".encode())
    for package in packages:
        for path in sorted(Path(import_module(f"oselm.{package}").__path__[0]).rglob("*.py")):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()
