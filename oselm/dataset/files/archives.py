"""The members of zip archives, in memory and within the limits."""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress

from oselm.dataset.files.names import PathParts
from oselm.dataset.formats.any_format import Content
from oselm.dataset.formats.content import unpacked
from oselm.dataset.tables.limits import MAX_FILES, MAX_UNPACKED_BYTES
from oselm.support.errors import DataError

_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OSError, OverflowError
_ENCRYPTED, _UTF8 = 0x1, 0x800
_UNICODE_PATH = 0x7075
#: Kana and kanji. A Western accent that is read as Shift JIS gives one of them alone, beside a Latin letter.
_JAPANESE = re.compile(
    r"(?:[ -~]|[\u3000-\u9fff\uff01-\uff5e]{2,}+|(?<![A-Za-z])[\u3000-\u9fff](?![A-Za-z]))*+"
)


class Allowance:
    """The bytes that archives may still unpack to."""

    def __init__(self) -> None:
        self.left = MAX_UNPACKED_BYTES

    def spend(self, source: str, size: int) -> None:
        """Refuse what passes it."""
        self.left -= size
        if self.left < 0:
            raise DataError(
                f"{source} unpacks past the limit of {MAX_UNPACKED_BYTES:,} bytes for zip archives; "
                "unpack it yourself, and give a part of its files"
            )


class Archive:
    """`members` holds its files by their paths. Its directory alone settles whether it is too large."""

    def __init__(self, content: Content, allowance: Allowance, encoding: str | None, *, older: bool) -> None:
        self._source, self._allowance = content.source, allowance
        self._zip = zipfile.ZipFile(io.BytesIO(content.data))
        entries = self._zip.infolist()
        if len(entries) > MAX_FILES:
            raise DataError(
                f"{self._source} has {len(entries):,} entries, and the limit is {MAX_FILES:,}; give fewer"
            )
        allowance.spend(self._source, sum(entry.file_size for entry in entries))
        self.members: dict[PathParts, zipfile.ZipInfo] = {}
        for entry, name in zip(
            entries, map(_name, entries) if older else _names(entries, encoding), strict=True
        ):
            path = name.replace("\\", "/")
            parts = tuple(part for part in path.split("/") if part not in ("", ".", ".."))
            if parts and not path.endswith("/") and self.members.setdefault(parts, entry) is not entry:
                raise DataError(f"{self._source} has two files named {path!r}; pack it again with one")

    def read(self, source: str, entry: zipfile.ZipInfo) -> Content:
        """One member. No more is unpacked than the directory announced."""
        if entry.flag_bits & _ENCRYPTED:
            raise DataError(f"{source} needs a password; unpack the archive yourself")
        # The other methods cannot be stopped at a given size.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise DataError(
                f"{source} is not packed by deflate, zip's usual method; unpack the archive yourself"
            )
        try:
            with self._zip.open(entry) as member:
                packed = member.read(entry.file_size + 1)
        except _DAMAGE as error:
            raise DataError(f"{source} is damaged ({error}); fetch {self._source} again") from None
        data, gzipped = unpacked(source, packed, self._allowance.left + 1)
        self._allowance.spend(source, len(data) * gzipped + _inner_size(data))
        return Content(source, data, gzipped)


def _name(entry: zipfile.ZipInfo) -> str:
    """As a design from before version 4 has it. Many tools write UTF-8 without saying so."""
    try:
        return entry.filename if entry.flag_bits & _UTF8 else entry.filename.encode("cp437").decode()
    except UnicodeError:
        return entry.filename


def _names(entries: Sequence[zipfile.ZipInfo], encoding: str | None) -> list[str]:
    """The same on every Python. Names that state no encoding have one in common, which is guessed."""
    stated = [*map(_stated_name, entries)]
    raw = [
        entry.orig_filename.encode("cp437")
        for entry, name in zip(entries, stated, strict=True)
        if name is None
    ]
    guessed = iter([name.decode("cp437") for name in raw])
    for codec in filter(None, (encoding, "cp932")):
        with suppress(UnicodeError):
            names = [name.decode(codec) for name in raw]
            if codec == encoding or all(map(_JAPANESE.fullmatch, names)):
                guessed = iter(names)
                break
    return [(next(guessed) if name is None else name).partition("\0")[0] for name in stated]


def _stated_name(entry: zipfile.ZipInfo) -> str | None:
    """One in UTF-8: by its flag, in Info-ZIP's Unicode Path field, or as it stands."""
    if entry.flag_bits & _UTF8:
        return entry.orig_filename
    raw, extra = entry.orig_filename.encode("cp437"), entry.extra
    with suppress(UnicodeError, struct.error):
        while extra:
            kind, size = struct.unpack_from("<HH", extra)
            if kind == _UNICODE_PATH and size > 5 and extra[4:9] == struct.pack("<BI", 1, zlib.crc32(raw)):
                return extra[9 : 4 + size].decode()
            extra = extra[4 + size :]
    with suppress(UnicodeError):
        return raw.decode()
    return None


def _inner_size(data: bytes) -> int:
    """What a workbook or an npz file unpacks to in its turn."""
    try:
        return (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if data[:2] == b"PK"
            else 0
        )
    except _DAMAGE:  # which its reader will tell
        return 0
