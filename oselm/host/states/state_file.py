"""A learned state, tied to one design: as JSON, and as the bytes that the C library saves."""

from __future__ import annotations

import hashlib
import json
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, Container, Iterable, Iterator, Mapping, NamedTuple, Sequence

import numpy as np

from ..files import REPLACED, DamagedFile, JsonFormat, NewerFile, old_name, turn_at, write_together
from ..program.safeguards import COUNT_BITS
from ..protocol.packets import Layout

# The bytes that the C library saves. docs/files.md has the layout.

MAGIC, IMAGE_VERSION = b"\x89oselm", 2

#: The magic, the version, the bytes of a value of P, of beta and of a threshold, and the two hashes.
_IDENTITY = struct.Struct("<6s4B32s32s")
#: Whether the threshold is a site's, and the count of the save.
_STAMP = struct.Struct("<HI")
IDENTITY_BYTES, COUNT_AT, HEADER_BYTES = _IDENTITY.size, _IDENTITY.size + 2, _IDENTITY.size + _STAMP.size
#: From version 2 on, the number of the rules' counts stands before them. That and each has so many bytes.
CHECKSUM_BYTES, RULE_COUNT_BYTES = 4, COUNT_BITS // 8
_COUNTS = 1 << 32


class Image(NamedTuple):
    """A state as the C library saves it.

    Of two, the later `number` is the newer. Only a detector has a `threshold`.
    """

    design_hash: str
    filling: str
    number: int
    P: Any
    beta: Any
    threshold: int
    is_of_site: bool
    counts: Sequence[int]


def value_bytes(signed_bits: int) -> int:
    """1, 2, 4 or 8, and from there on a multiple of 4."""
    return next((size for size in (1, 2, 4, 8) if signed_bits <= 8 * size), -(-signed_bits // 32) * 4)


def encode_image(image: Image, sizes: tuple[int, int, int]) -> bytes:
    """The bytes of a save. `sizes` are the bytes of a value of P, of beta and of the threshold."""
    hashes = map(bytes.fromhex, (image.design_hash, image.filling))
    content = _IDENTITY.pack(MAGIC, IMAGE_VERSION, *sizes, *hashes)
    content += _STAMP.pack(image.is_of_site, image.number % _COUNTS)
    parts = image.P[np.tril_indices(len(image.P))], image.beta.flat, [image.threshold] if sizes[2] else []
    for values, size in zip((*parts, [len(image.counts), *image.counts]), (*sizes, RULE_COUNT_BYTES)):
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
    _, version, *sizes, design_hash, filling = _IDENTITY.unpack_from(content, start)
    counts = [layout.hidden * (layout.hidden + 1) // 2, layout.hidden * layout.outputs, 1, 0]
    at, parts = start + HEADER_BYTES, []
    end = at + sum(count * size for count, size in zip(counts, sizes))
    if version > 1:
        counts[-1] = 1 + int.from_bytes(content[end : end + RULE_COUNT_BYTES], "little")
        end += counts[-1] * RULE_COUNT_BYTES
    if content[end : end + CHECKSUM_BYTES] != zlib.crc32(content[start:end]).to_bytes(
        CHECKSUM_BYTES, "little"
    ):
        return None
    for count, size in zip(counts, (*sizes, RULE_COUNT_BYTES)):
        places = (at + size * each for each in range(count))
        parts.append([int.from_bytes(content[each : each + size], "little", signed=True) for each in places])
        at += count * size
    P, lower = np.empty((layout.hidden, layout.hidden), dtype=object), np.tril_indices(layout.hidden)
    P[lower] = P.T[lower] = np.array(parts[0], dtype=object)
    beta = np.array(parts[1], dtype=object).reshape(layout.hidden, layout.outputs)
    is_of_site, number = _STAMP.unpack_from(content, start + IDENTITY_BYTES)
    return Image(
        design_hash.hex(), filling.hex(), number, P, beta, parts[2][0], bool(is_of_site), parts[3][1:]
    )


def newest_image(content: bytes, layout: Layout) -> Image | None:
    """The save that the C library would load, of all that are whole and are this design's."""
    newest = None
    for start, version, design_hash, _ in headers(content):
        found = (
            _decoded(content, start, layout)
            if 1 <= version <= IMAGE_VERSION and design_hash == layout.design_hash
            else None
        )
        if found and (newest is None or 0 < (found.number - newest.number) % _COUNTS < _COUNTS // 2):
            newest = found
    return newest


# The state file: P, beta, and any threshold and counts, as exact integers.

STATE_VERSION = 3

_START = re.compile(rb'{"version": (\d{1,9}), "design": "?(\w*)')
_FILLING = re.compile(rb'"filling": "(\w+)"')


class StateError(ValueError):
    """A state cannot be loaded. The message names the cause."""


class ForeignState(StateError):
    """A state belongs to the design with this hash, and with this `filling` if the state names one."""

    def __init__(self, problem: str, design_hash: str, filling: str | None) -> None:
        super().__init__(problem, design_hash, filling)
        self.problem, self.design_hash, self.filling = problem, design_hash, filling

    def __str__(self) -> str:
        return (
            f"{self.problem}; load it with the design that made it. If a new design has replaced that one, "
            f"give DIR/{REPLACED}/{self.design_hash[:12]} to `oselm run`, `merge` or `export` in place of DIR"
        )

    def fits(self, layout: Layout) -> bool:
        """Whether a design with this layout loads the state."""
        is_filled_alike = not (self.filling and layout.filling) or self.filling == layout.filling
        return layout.design_hash == self.design_hash and is_filled_alike

    def kept_in(self, home: Path) -> list[Path]:
        """The designs or bundles with that hash which a folder has kept."""
        return sorted(path for path in home.glob(f"{REPLACED}/*") if path.stem == self.design_hash[:12])


class RuleMemory(NamedTuple):
    """What a state holds for the rules of the field.

    `threshold` is a site's raw one, and None stands for the design's. There are no `counts` if all are 0.
    """

    threshold: int | None = None
    counts: Sequence[int] = ()


NO_MEMORY = RuleMemory()


class SavedState(NamedTuple):
    """P and beta as Python integers, any warning, and the memory of the rules.

    Only the bytes of the C library have the `number` of their save.
    """

    P: Any
    beta: Any
    notes: list[str]
    memory: RuleMemory
    number: int = 0


def _covered(document: Mapping[str, Any]) -> str:
    """The text that a state file's checksum is of. Each version has added a key."""
    keys = ("design", "P", "beta", "threshold", "counts")[: 2 + document["version"]]
    return json.dumps([document[key] for key in keys], separators=(",", ":"))


STATE_FORMAT = JsonFormat(STATE_VERSION, _covered)


def fingerprint(P: Any, beta: Any, memory: RuleMemory = NO_MEMORY) -> str:
    """A hash that equal states share, whichever kind of file they are in."""
    content = [np.asarray(P, dtype=object).tolist(), np.asarray(beta, dtype=object).tolist(), *memory]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def is_state_of(path: Path, design_hash: str) -> bool:
    """Whether a file begins as a state of that design does, or as a dump of flash that holds one."""
    with path.open("rb") as file:
        content = file.read(1 << 20)
    start = _START.match(content)
    return design_hash in ([start[2].decode()] if start else [header[2] for header in headers(content)])


def check_replaceable(path: Path, layout: Layout) -> None:
    """Refuse to save over a file that holds anything but a state that this design could have saved."""
    if not path.is_file() or not path.stat().st_size:
        return
    with path.open("rb") as file:
        start = _START.match(file.read(128))
        file.seek(max(path.stat().st_size - 256, 0))
        filling = _FILLING.search(file.read())
        file.seek(0)
        is_image = file.read(len(MAGIC)) == MAGIC
    if is_image:
        held = _other_image(path.read_bytes(), layout)
        if held is None:
            return
    elif start is None:
        held = "a file that is not a state"
    elif int(start[1]) > STATE_VERSION:
        held = "a state of a newer release"
    elif not layout.design_hash.encode().startswith(start[2]):  # it may be cut short
        held = "what another design has learned"
    elif filling and layout.filling and filling[1] != layout.filling.encode():
        held = "what a design with other fills of missing values has learned"
    else:
        return
    raise StateError(f"writing {path} would replace {held}; give another name, or remove that file")


def _other_image(content: bytes, layout: Layout) -> str | None:
    for _, version, design_hash, filling in headers(content):
        if version > IMAGE_VERSION:
            return "a state of a newer release"
        if design_hash != layout.design_hash or filling != (layout.filling or filling):
            return "what another design has learned"
    return None


def encode_state(layout: Layout, P: Any, beta: Any, memory: RuleMemory = NO_MEMORY, **more: str) -> bytes:
    """The content of a file. Every release passes over keys that it does not know, such as `more`.

    It has the lowest version that holds it, which the drivers of older bundles may load.
    """
    document = {
        "version": STATE_VERSION if memory.counts else 1 if memory.threshold is None else 2,
        "design": layout.design_hash,
        "P": np.asarray(P, dtype=object).tolist(),
        "beta": np.asarray(beta, dtype=object).tolist(),
    }
    if document["version"] != 1:
        document["threshold"] = memory.threshold
    if memory.counts:
        document["counts"] = [*memory.counts]
    document["sha256"] = None  # its place
    if layout.filling:
        document["filling"] = layout.filling
    return STATE_FORMAT.encode({**document, **more})


def to_keep(path: Path, layout: Layout, superseded: Container[str]) -> dict[Path, bytes]:
    """The copy to write before a file is replaced, unless it holds one of the `superseded` states.

    Those are fingerprints: of the new state, and of the states that it was learned from. The caller has its
    `turn_at` the file.
    """
    content = path.read_bytes() if path.is_file() else b""
    if not content:
        return {}
    with suppress(StateError):
        held = load_state(path, layout)
        if fingerprint(held.P, held.beta, held.memory) in superseded:
            return {}
    return {old_name(path, content): content}


def kept_note(path: Path, kept: Path) -> str:
    """The note that a replaced state is kept as a copy."""
    return f"{path} held a state that this one was not learned from; that state is kept as {kept}"


def save_state(
    path: Path, layout: Layout, P: Any, beta: Any, memory: RuleMemory = NO_MEMORY, sources: Iterable[str] = ()
) -> Path | None:
    """Write a state atomically. Returns where the old one is kept, unless it is among the `sources`."""
    with turn_at(path):
        kept = to_keep(path, layout, {fingerprint(P, beta, memory), *sources})
        write_together({**kept, path: encode_state(layout, P, beta, memory)})
    return next(iter(kept), None)


def load_state(path: Path, layout: Layout) -> SavedState:
    """Read a state, as JSON or as the bytes of the C library.

    A damaged file, or another design's, is refused.
    """
    damaged = f"{path} is damaged or is not a state file"
    try:
        content = path.read_bytes()
    except OSError as error:
        raise StateError(f"cannot read the state {path}: {error.strerror}") from None
    if MAGIC in content:
        return _load_image(path, content, layout)
    try:
        document = STATE_FORMAT.decode(content)
    except DamagedFile as damage:
        raise StateError(f"{damaged} ({damage}); restore it from a copy") from None
    except NewerFile as newer:
        raise _newer(path, newer.version, STATE_VERSION) from None
    if document["design"] != layout.design_hash:
        raise _foreign(path, str(document["design"]), document.get("filling"))
    notes = []
    if layout.filling and "filling" not in document:
        notes.append(
            f"{path} is of an older release, and does not say how missing values were filled while it "
            "learned; it is taken to be as in this design"
        )
    elif layout.filling and document["filling"] != layout.filling:
        raise _filled_otherwise(path, layout.design_hash, document["filling"])
    P, beta = (np.array(document[name], dtype=object) for name in ("P", "beta"))
    if (P.shape, beta.shape) != ((layout.hidden, layout.hidden), (layout.hidden, layout.outputs)):
        raise StateError(f"{damaged} (P or beta has the wrong shape); restore it from a copy")
    if any(type(value) is not int for value in (*P.flat, *beta.flat)):
        raise StateError(f"{damaged} (P and beta must hold integers); restore it from a copy")
    version = document["version"]
    threshold = None if version == 1 else document["threshold"]
    is_absent = threshold is None and version != 2
    if not (is_absent or (layout.detects and type(threshold) is int and threshold >= 0)):
        raise StateError(f"{damaged} (only a detector has a threshold, of 0 or more); restore it from a copy")
    return SavedState(P, beta, notes, _memory(path, threshold, document["counts"] if version > 2 else []))


def _memory(path: Path, threshold: int | None, counts: Any) -> RuleMemory:
    if not (isinstance(counts, list) and all(type(count) is int for count in counts)):
        raise StateError(f"{path} is damaged (its counts must be integers); restore it from a copy")
    return RuleMemory(threshold, tuple(counts) if any(counts) else ())


def _load_image(path: Path, content: bytes, layout: Layout) -> SavedState:
    image, found = newest_image(content, layout), [*headers(content)]
    if image is None:
        if found and (version := min(each[1] for each in found)) > IMAGE_VERSION:
            raise _newer(path, version, IMAGE_VERSION)
        if found and all(each[2] != layout.design_hash for each in found):
            raise _foreign(path, *found[0][2:])
        raise StateError(f"{path} is damaged: no state in it is whole; read the flash again")
    if image.filling != (layout.filling or image.filling):
        raise _filled_otherwise(path, layout.design_hash, image.filling)
    site = image.threshold if image.is_of_site and layout.detects else None
    if site is not None and site < 0:
        raise StateError(f"{path} is damaged: its threshold is negative; read the flash again")
    notes = [f"{path} holds {len(found)} saves; the newest that is whole was taken"] if len(found) > 1 else []
    return SavedState(image.P, image.beta, notes, _memory(path, site, image.counts), image.number)


def _newer(path: Path, version: int, known: int) -> StateError:
    return StateError(
        f"{path} has state format version {version}, and this release reads up to {known}; upgrade oselm"
    )


def _foreign(path: Path, design_hash: str, filling: str | None) -> ForeignState:
    return ForeignState(f"{path} was saved from another design", design_hash, filling)


def _filled_otherwise(path: Path, design_hash: str, filling: str) -> ForeignState:
    problem = f"{path} was learned with other fills or marks of missing values than this design has"
    return ForeignState(problem, design_hash, filling)
