"""The bytes of a file, unpacked, and the text that they stand for."""

import codecs
import gzip
import io
import re
import zlib

from oselm.support.errors import DataError

GUESSED_ENCODING = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has its accents alone or within words. Other scripts, and UTF-8, have runs of high bytes.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])|[\xc2-\xc5][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]"
)
_CHUNK = 1 << 20


def unpacked(source: str, content: bytes, most: int = -1) -> tuple[bytes, bool]:
    """The content of a file, or of a gzipped one the `most` first bytes, and whether it was gzipped."""
    if not content.startswith(b"\x1f\x8b"):
        return content, False
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(content)).read(most), True
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{source} is a damaged gzip file ({error}); fetch it again") from None


def as_utf8(source: str, content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Text in UTF-8 with no byte-order mark, and the encoding that it had. A mark overrules `encoding`."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    content = content.removeprefix(codecs.BOM_UTF8)
    name = encoding or _unmarked_utf16(content[:4096]) or "utf-8"
    try:
        text = content if name == "utf-8" and content.isascii() else _transcoded(source, content, name)
    except DataError:
        if encoding is None and b"\0" in content:
            raise DataError(f"{source} is neither text nor a known kind of table; save it as CSV") from None
        if encoding is not None or _NOT_WESTERN.search(content):
            raise
        name = GUESSED_ENCODING
        text = _transcoded(source, content, name)
    if (place := text.find(b"\0")) >= 0:
        raise DataError(
            f"{source}, line {_last_line(text[:place])}: a NUL byte, which is no text; "
            "remove it, or give the file's --encoding"
        )
    return text, name


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = (start[offset::2].count(0) for offset in (0, 1))
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _transcoded(source: str, content: bytes, encoding: str) -> bytes:
    decoder, parts = codecs.getincrementaldecoder(encoding)(), []
    try:
        for start in range(0, len(content), _CHUNK):
            parts.append(decoder.decode(content[start : start + _CHUNK]).encode())
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            parts.append(error.object[: error.start].replace(b"\0", b""))
        raise DataError(
            f"{source}, line {_last_line(b''.join(parts))}: not {encoding.upper()} text; "
            "give its --encoding, such as cp1252, cp1251, gbk or shift_jis"
        ) from None
    return b"".join(parts)


def _last_line(text: bytes) -> int:
    return text.count(b"\n") + text.count(b"\r") - text.count(b"\r\n") + 1
