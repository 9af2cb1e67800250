"""A state as the bytes that the C library saves. docs/files.md has the layout."""

from __future__ import annotations

import struct
import zlib
from typing import Any, Iterator, NamedTuple

import numpy as np

from ..protocol.packets import Layout

MAGIC, IMAGE_VERSION = b"\x89oselm", 1

#: The magic, the version, the bytes of a value of P, of beta and of a threshold, and the two hashes.
_IDENTITY = struct.Struct("<6s4B32s32s")
#: Whether the threshold is a site's, and the count of the save.
_STAMP = struct.Struct("<HI")
IDENTITY_BYTES, COUNT_AT, HEADER_BYTES = _IDENTITY.size, _IDENTITY.size + 2, _IDENTITY.size + _STAMP.size
CHECKSUM_BYTES = 4
_COUNTS = 1 << 32


class Image(NamedTuple):
    """Of two saves, the one with the later `number` is the newer. Only a detector has a `threshold`."""

    design_hash: str
    filling: str
    number: int
    P: Any
    beta: Any
    threshold: int
    is_of_site: bool


def value_bytes(signed_bits: int) -> int:
    """1, 2, 4 or 8, and from there on a multiple of 4."""
    return next((size for size in (1, 2, 4, 8) if signed_bits <= 8 * size), -(-signed_bits // 32) * 4)


def encode_image(image: Image, sizes: tuple[int, int, int]) -> bytes:
    """`sizes` are the bytes of a value of P, of beta and of the threshold."""
    hashes = map(bytes.fromhex, (image.design_hash, image.filling))
    content = _IDENTITY.pack(MAGIC, IMAGE_VERSION, *sizes, *hashes)
    content += _STAMP.pack(image.is_of_site, image.number % _COUNTS)
    parts = image.P[np.tril_indices(len(image.P))], image.beta.flat, [image.threshold] * bool(sizes[2])
    for values, size in zip(parts, sizes):
        content += b"".join(int(value).to_bytes(size, "little", signed=True) for value in values)
    return content + zlib.crc32(content).to_bytes(CHECKSUM_BYTES, "little")


def headers(content: bytes) -> Iterator[tuple[int, int, str, str]]:
    """The place, the version and the two hashes of each state that begins in a dump of flash."""
    start = content.find(MAGIC)
    while 0 <= start <= len(content) - HEADER_BYTES:
        _, version, *_, design_hash, filling = _IDENTITY.unpack_from(content, start)
        yield start, version, design_hash.hex(), filling.hex()
        start = content.find(MAGIC, start + 1)


def _decoded(content: bytes, start: int, layout: Layout) -> Image | None:
    _, _, *sizes, design_hash, filling = _IDENTITY.unpack_from(content, start)
    counts = layout.hidden * (layout.hidden + 1) // 2, layout.hidden * layout.outputs, 1
    at, parts = start + HEADER_BYTES, []
    end = at + sum(count * size for count, size in zip(counts, sizes))
    if content[end : end + CHECKSUM_BYTES] != zlib.crc32(content[start:end]).to_bytes(
        CHECKSUM_BYTES, "little"
    ):
        return None
    for count, size in zip(counts, sizes):
        places = (at + size * each for each in range(count))
        parts.append([int.from_bytes(content[each : each + size], "little", signed=True) for each in places])
        at += count * size
    P, lower = np.empty((layout.hidden, layout.hidden), dtype=object), np.tril_indices(layout.hidden)
    P[lower] = P.T[lower] = np.array(parts[0], dtype=object)
    beta = np.array(parts[1], dtype=object).reshape(layout.hidden, layout.outputs)
    is_of_site, number = _STAMP.unpack_from(content, start + IDENTITY_BYTES)
    return Image(design_hash.hex(), filling.hex(), number, P, beta, parts[2][0], bool(is_of_site))


def newest_image(content: bytes, layout: Layout) -> Image | None:
    """The one that the C library would load, of all that are whole and are this design's."""
    newest = None
    for start, version, design_hash, _ in headers(content):
        found = (
            _decoded(content, start, layout)
            if (version, design_hash) == (IMAGE_VERSION, layout.design_hash)
            else None
        )
        if found and (newest is None or 0 < (found.number - newest.number) % _COUNTS < _COUNTS // 2):
            newest = found
    return newest
