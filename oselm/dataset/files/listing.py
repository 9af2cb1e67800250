"""The files that paths stand for, in the natural order of their names."""

import copy
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from oselm.dataset.files.archives import Allowance, Archive
from oselm.dataset.files.names import (
    PathParts,
    is_of_system,
    natural,
    shared_folders,
    stem,
    subfolders,
    suffix,
    why_no_data,
)
from oselm.dataset.formats.any_format import Content, format_of
from oselm.dataset.tables.limits import MAX_FILES
from oselm.support.errors import DataError

#: The files by which the folders that this tool writes are known.
_OWN = {"design.json": "a design", "core.json": "a bundle"}
_TRAINING, _TESTING = {"train", "training"}, {"test", "testing"}
_VALIDATING = {"val", "valid", "validation"}


class Member(NamedTuple):
    """A file, as messages name it. In its `parts` an archive stands as a folder.

    The last `depth` of those lie below the folder or zip that was given.
    """

    source: str
    parts: PathParts
    depth: int
    read: Callable[[], Content]


class Listing:
    """`skipped` has what is no data by its name, and why. `is_plain` tells of one file, given as such.

    `older` is for a design from before version 4. `encoding` is that of a zip's names, if they state none.
    """

    def __init__(
        self, paths: Sequence[str | Path], encoding: str | None = None, *, older: bool = False
    ) -> None:
        self.source = str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)
        self._encoding, self._older, self._given = encoding, older, 0
        self.members: list[Member] = []
        self.skipped: dict[str, str] = {}
        self.is_plain = False
        self._allowance = Allowance()
        self._seen: dict[str, str] = {}
        for path in map(str, paths):
            parts = Path(os.path.normpath(Path(path).absolute())).parts
            self._given = len(parts)
            if path and Path(path).is_dir():
                self._folder(path, parts)
            elif len(paths) > 1 and Path(path).is_file() and (why := self._why_skipped(parts[-1])):
                self.skipped[path] = why
            else:  # read at once and only once, as it may be a pipe
                self._once(path)
                content = Content.of(path)
                if format_of(path, content.data) == "zip":
                    self._archive(content, parts)
                else:
                    self._add(Member(path, parts, 1, partial(Content, *content)))
                    self.is_plain = len(paths) == 1
        self.members.sort(key=lambda member: natural(member.parts))

    def parted(self) -> tuple["Listing", "Listing | None"]:
        """The files of `train/` and those of `test/`, if there are just those. A `val/` is trained on."""
        folders = (
            [(name or "").lower() for name in subfolders([member.parts for member in self.members])]
            if self.members
            else []
        )
        kinds = set(folders)
        if not (kinds & _TRAINING and kinds & _TESTING and kinds <= _TRAINING | _TESTING | _VALIDATING):
            return self, None
        at = shared_folders([member.parts for member in self.members])
        training, test = copy.copy(self), copy.copy(self)
        training.members, test.members, test.skipped = [], [], {}
        for member, folder in zip(self.members, folders, strict=True):
            parts = member.parts[:at] + member.parts[at + 1 :]
            own = member._replace(parts=parts, depth=min(member.depth, len(parts) - at))
            (test if folder in _TESTING else training).members.append(own)
        test.source = f"the test folder of {self.source}"
        return training, test

    def _why_skipped(self, name: str) -> str | None:
        return why_no_data(name) or ("no table" if self._older and suffix(name) == "json" else None)

    def _add(self, member: Member) -> None:
        if len(self.members) == MAX_FILES:
            raise DataError(f"{member.source} is past the limit of {MAX_FILES:,} files; give fewer")
        # Labels and groups come from these names, which Python may hold as undecoded bytes.
        names = (
            name.encode(errors="surrogateescape").decode(errors="backslashreplace") for name in member.parts
        )
        self.members.append(member._replace(parts=tuple(names)))

    def _once(self, path: str) -> None:
        """The same rows could otherwise be both trained and tested on, and a link could lead in a circle."""
        real = os.path.realpath(path)
        if real in self._seen:
            raise DataError(f"{path} would be read twice, as it is {self._seen[real]}; give it once")
        self._seen[real] = path

    def _folder(self, folder: str, above: PathParts) -> None:
        self._once(folder)
        try:
            entries = sorted(Path(folder).iterdir())
        except OSError as error:
            raise DataError(f"cannot read {folder}: {error.strerror}") from None
        for entry in entries:
            path, parts, is_folder = str(entry), (*above, entry.name), entry.is_dir()
            if is_folder and (own := [what for name, what in _OWN.items() if os.path.lexists(entry / name)]):
                self.skipped[path] = own[0]
            elif is_folder and not is_of_system(entry.name):
                self._folder(path, parts)
            elif why := self._why_skipped(entry.name):
                self.skipped[path] = why
            elif entry.exists() and not entry.is_file():
                self.skipped[path] = "no plain file"
            else:
                self._once(path)
                if (
                    suffix(entry.name) == "zip"
                    and format_of(path, (content := Content.of(path)).data) == "zip"
                ):
                    self._archive(content, parts)
                else:
                    self._add(Member(path, parts, len(parts) - self._given, partial(Content.of, path)))

    def _archive(self, content: Content, above: PathParts) -> None:
        archive = Archive(content, self._allowance, self._encoding, older=self._older)
        own = {parts[:-1]: _OWN[parts[-1]] for parts in archive.members if parts[-1] in _OWN and parts[:-1]}
        for parts, entry in archive.members.items():
            source = "/".join((content.source, *parts))
            ends = (at for at, name in enumerate(parts, 1) if is_of_system(name) or parts[:at] in own)
            top = parts[: next(ends, len(parts))]
            if why := own.get(top) or self._why_skipped(top[-1]):
                self.skipped["/".join((content.source, *top))] = why
            else:
                whole = *above[:-1], stem(above[-1]), *parts
                self._add(
                    Member(source, whole, len(whole) - self._given, partial(archive.read, source, entry))
                )
