"""`vectors.hex`: requests, and the golden model's responses, for `$readmemh` and for the self-test.

A line is 17 hex digits: flags, then a word. Flag 1 is TLAST, and flag 2 marks a response.
A comment names each exchange.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Iterable, NamedTuple

from .packets import WORD_BITS, WORD_MASK

VECTORS_FILE = "vectors.hex"
#: For a sensor core: a row, or a decision, to a line.
ROWS_FILE, DECISIONS_FILE = "tb/sensor_rows.hex", "tb/sensor_decisions.hex"
_LAST, _RESPONSE = 1, 2
_END = "// end\n"


class Vector(NamedTuple):
    """One exchange."""

    name: str
    request: list[int]
    response: list[int]


def encode_vectors(vectors: Iterable[Vector]) -> bytes:
    """The content of the file."""
    lines = []
    for name, request, response in vectors:
        lines.append(f"// {name}\n")
        for flags, words in ((0, request), (_RESPONSE, response)):
            lines += [f"{flags:x}{word:016x}\n" for word in words[:-1]]
            lines.append(f"{flags | _LAST:x}{words[-1]:016x}\n")
    return "".join([*lines, _END]).encode()


def read_vectors(path: Path) -> list[Vector]:
    """Read the file, refusing one that is cut short or out of shape."""
    try:
        text = path.read_text(encoding="ascii", errors="replace")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    vectors = []
    for name, body in re.findall(r"// (.*)\n((?:[0-3][0-9a-f]{16}\n)+)", text):
        vector = Vector(name, [], [])
        for entry in (int(line, 16) for line in body.split()):
            side = vector.response if entry >> WORD_BITS & _RESPONSE else vector.request
            side.append(entry & WORD_MASK)
        vectors.append(vector)
    if not (vectors and all(map(all, vectors)) and encode_vectors(vectors) == text.encode()):
        raise ValueError(f"{path} is damaged; remove it, and run `oselm export` again")
    return vectors


def read_numbers(path: Path) -> list[int]:
    """Those of a file with one to a line."""
    try:
        return [int(line, 16) for line in path.read_text(encoding="ascii").split()]
    except (OSError, ValueError):
        raise ValueError(f"{path} is missing or damaged; remove it, and run `oselm export` again") from None
