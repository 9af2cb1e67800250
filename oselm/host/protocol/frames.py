"""The frames of the serial link: one definition for the FPGA and the host. docs/ulx3s.md describes them."""

from __future__ import annotations

import zlib
from enum import IntEnum
from typing import Any, NamedTuple, Sequence

import numpy as np

from .packets import WORD

BAUD = 1_000_000
#: The most bytes of words in a frame to the FPGA.
FRAME_BYTES = 1024

#: A byte is a tag of two bits, and six more. A word goes as its signed groups of six, the highest first.
GROUP_BITS, MOST_GROUPS = 6, 11
LAST_GROUP, CHECK, END = 0x40, 0x80, 0xC0
#: The CRC-32 of those bytes follows them, four bits to a byte, the lowest first.
CHECK_BYTES, POLYNOMIAL = 8, 0xEDB88320

#: The first word of a frame has its number and its kind. The last word of a reply has the same, then these
#: two flags, and then how many of the frame's other words were taken.
NUMBER_BITS, KIND_BITS = 8, 2
GREETED, ENDED, TAKEN_SHIFT = 1 << 10, 1 << 11, 12
#: The lowest bits of a row: its TLAST and two pins. Its TDATA and TUSER follow.
ROW_FLAGS: tuple[str, ...] = ("last", "learn", "commission")
#: The same for an event design.
EVENT_ROW_FLAGS = (*ROW_FLAGS, "listen")


class FrameKind(IntEnum):
    """What a frame asks for."""

    HELLO = 0  # end whatever is under way, and take numbers afresh; with one more word, reset the core
    WORDS = 1  # of a request that goes on
    LAST_WORDS = 2  # of a request that ends with them; the reply waits for the response
    ROWS = 3  # for a sensor core; the reply has their decisions


class Reply(NamedTuple):
    """The FPGA's answer to a frame. `label` is the first word of that frame."""

    words: Any
    label: int
    is_greeted: bool
    has_ended: bool
    taken: int


def label_of(number: int, kind: FrameKind) -> int:
    """The first word of a frame."""
    return number % (1 << NUMBER_BITS) | kind << NUMBER_BITS


def row_value(bits: int, names: Sequence[str], **flags: bool) -> int:
    """A row, from the bits of its TUSER and TDATA and from the flags of these `names`."""
    return bits << len(names) | sum(bool(flags[name]) << place for place, name in enumerate(names))


def encode_words(words: Any) -> tuple[bytes, Any]:
    """The bytes of some words, and where each word ends among them."""
    shifts = GROUP_BITS * np.arange(MOST_GROUPS - 1, -1, -1, dtype=np.int64)
    values = np.ascontiguousarray(words, WORD).view("<i8")[:, None]
    groups = (values >> shifts & (1 << GROUP_BITS) - 1).astype(np.uint8)
    groups[:, -1] |= LAST_GROUP
    # A group is needed unless all from the top bit of the next one up are the same.
    needed = np.ones(groups.shape, bool)
    needed[:, :-1] = (values ^ values >> 63) >> shifts[:-1] - 1 != 0
    return groups[needed].tobytes(), np.cumsum(needed.sum(axis=1))


def framed(content: bytes) -> bytes:
    """A frame: the content with its check, and an END on both sides. The first parts it from any noise."""
    check = zlib.crc32(content) ^ 0xFFFFFFFF
    return bytes([END, *content, *(CHECK | check >> 4 * place & 15 for place in range(CHECK_BYTES)), END])


def decode_reply(frame: bytes) -> Reply | None:
    """The reply in the bytes between two ENDs, or None if they are damaged."""
    content = frame[:-CHECK_BYTES]
    if not content or max(content) >= CHECK or content[-1] < LAST_GROUP or framed(content)[1:-1] != frame:
        return None
    words, value = [], None
    for byte in content:
        group = byte & LAST_GROUP - 1
        value = (
            group - (group >> GROUP_BITS - 1 << GROUP_BITS) if value is None else value << GROUP_BITS | group
        )
        if byte & LAST_GROUP:
            words.append(value % (1 << 64))
            value = None
    status = words.pop()
    return Reply(
        np.array(words, WORD),
        status & GREETED - 1,
        bool(status & GREETED),
        bool(status & ENDED),
        status >> TAKEN_SHIFT,
    )
