"""Write files so that a failure, or a kill, leaves nothing half done."""

from __future__ import annotations

import errno
import os
import re
import shutil
import sys
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Iterator, Mapping

#: Inside a folder: new files that are all written, but not yet all in their places.
INCOMING = ".oselm-incoming"

_OCCUPIED = errno.ENOTEMPTY, errno.EEXIST
_TEMPORARY = re.compile(r"\.oselm-[0-9a-f]{32}\.tmp")


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file whole, or leave it as it was. A link is followed, and permissions are kept."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes]) -> None:
    """`write_atomically` for several. All are on the disk before they take their places, in order."""
    with ExitStack() as stack:
        staged = []
        for path, content in contents.items():
            with _blamed(path):
                target = _target(path)
                temporary = stack.enter_context(_scratch(target.parent))
                _stage(temporary, content, target)
                staged.append((path, temporary, target))
        for path, temporary, target in staged:
            with _blamed(path):
                temporary.replace(target)
                _sync(target.parent)


def replace_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Replace all of these files of a folder, or none. Other files stay, and the folder is made if need be.

    One rename decides it. If the process dies after that, `recover` moves the rest into place.
    """
    absent = [place for place in (folder, *folder.parents) if not os.path.lexists(place)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        recover(folder)
        with _scratch(folder) as temporary:
            for name, content in contents.items():
                with _blamed(folder / name):
                    (temporary / name).parent.mkdir(parents=True, exist_ok=True)
                    _stage(temporary / name, content, _target(folder / name))
            _sync(temporary)
            try:
                temporary.replace(folder / INCOMING)
            except OSError as error:
                if error.errno not in _OCCUPIED:
                    raise
                cause = "another command is writing this folder, so this one wrote nothing; run it again"
                raise OSError(errno.EBUSY, cause, str(folder)) from None
            _sync(folder)
    except BaseException:
        with suppress(OSError):
            for place in absent:
                place.rmdir()
        raise
    recover(folder)


def recover(folder: Path) -> None:
    """Finish any `replace_files` that was cut short. Call it before reading such a folder."""
    _sweep(folder)
    incoming = folder / INCOMING
    if incoming.is_symlink() or not incoming.is_dir():
        return
    for staged in sorted(incoming.rglob("*"), reverse=True):  # a folder comes after its files
        path = folder / staged.relative_to(incoming)
        with _blamed(path), suppress(FileNotFoundError):  # another process may be doing the same
            if staged.is_dir():
                with suppress(OSError):  # a later writer has filled it again, and will empty it
                    staged.rmdir()
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            target = _target(path)
            try:
                staged.replace(target)
            except OSError as error:
                if error.errno != errno.EXDEV:  # a link to another disk
                    raise
                write_atomically(target, staged.read_bytes())
                staged.unlink()
    _sync(folder)
    with suppress(OSError):
        incoming.rmdir()


@contextmanager
def _blamed(path: Path) -> Iterator[None]:
    """Name the user's file in an error, and not a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _target(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    if os.path.lexists(target) and not target.is_file():
        raise OSError(errno.EINVAL, "Not a regular file")
    return target


def _stage(temporary: Path, content: bytes, target: Path) -> None:
    with temporary.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, temporary)


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A new name in a folder. Whatever bears it is removed afterwards, or after a kill by the next writer."""
    _sweep(folder)
    path = folder / f".oselm-{uuid.uuid4().hex}.tmp"
    with _lock(folder, alone=False):
        try:
            yield path
        finally:
            _remove(path)


def _sweep(folder: Path) -> None:
    """Remove what dead writers left. Every living one shares the folder's lock."""
    with suppress(OSError), _lock(folder, alone=True) as is_held:
        for name in filter(_TEMPORARY.fullmatch, [path.name for path in folder.iterdir()] if is_held else ()):
            _remove(folder / name)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def _lock(folder: Path, *, alone: bool) -> Iterator[bool]:
    """Whether a folder's lock could be had at once. The system frees it if the process dies."""
    with ExitStack() as stack:
        is_held = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
                is_held = True
        yield is_held


def _sync(folder: Path) -> None:
    """Make a rename outlast a power cut, where the system can."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
