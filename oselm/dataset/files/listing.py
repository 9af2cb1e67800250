"""The files that paths stand for, in the natural order of their names."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from oselm.dataset.files.archives import Allowance, Archive
from oselm.dataset.files.names import PathParts, is_of_system, natural, stem, suffix, why_no_data
from oselm.dataset.formats.any_format import Content, format_of
from oselm.dataset.tables.limits import MAX_FILES
from oselm.support.errors import DataError


class Member(NamedTuple):
    """A file, as messages name it. In its `parts` an archive stands as a folder."""

    source: str
    parts: PathParts
    read: Callable[[], Content]


class Listing:
    """`skipped` has what is no data by its name, and why. `is_plain` tells of one file, given as such."""

    def __init__(self, paths: Sequence[str | Path]) -> None:
        self.members: list[Member] = []
        self.skipped: dict[str, str] = {}
        self.is_plain = False
        self._allowance = Allowance()
        self._seen: dict[str, str] = {}
        for path in map(str, paths):
            parts = Path(os.path.normpath(Path(path).absolute())).parts
            if path and Path(path).is_dir():
                self._folder(path, parts)
            elif len(paths) > 1 and Path(path).is_file() and (why := why_no_data(parts[-1])):
                self.skipped[path] = why
            else:  # read at once and only once, as it may be a pipe
                self._once(path)
                content = Content.of(path)
                if format_of(path, content.data) == "zip":
                    self._archive(content, parts)
                else:
                    self._add(Member(path, parts, partial(Content, *content)))
                    self.is_plain = len(paths) == 1
        self.members.sort(key=lambda member: natural(member.parts))

    def _add(self, member: Member) -> None:
        if len(self.members) == MAX_FILES:
            raise DataError(f"{member.source} is past the limit of {MAX_FILES:,} files; give fewer")
        self.members.append(member)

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
            if is_folder and os.path.lexists(entry / "design.json"):
                self.skipped[path] = "a design"
            elif is_folder and not is_of_system(entry.name):
                self._folder(path, parts)
            elif why := why_no_data(entry.name):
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
                    self._add(Member(path, parts, partial(Content.of, path)))

    def _archive(self, content: Content, above: PathParts) -> None:
        archive = Archive(content, self._allowance)
        for parts, entry in archive.members.items():
            source = "/".join((content.source, *parts))
            hidden = next((at for at, name in enumerate(parts, 1) if is_of_system(name)), len(parts))
            if why := why_no_data(parts[hidden - 1]):
                self.skipped["/".join((content.source, *parts[:hidden]))] = why
            else:
                self._add(
                    Member(
                        source, (*above[:-1], stem(above[-1]), *parts), partial(archive.read, source, entry)
                    )
                )
