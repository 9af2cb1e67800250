"""The stream protocol: one definition for the core, the bench and any host."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, Iterable, Mapping, NamedTuple, Sequence

import numpy as np

PROTOCOL_VERSION = 1
WORD_BITS = 64
WORD_MASK = (1 << WORD_BITS) - 1
FULL_KEEP = 0xFF
COUNTER_BITS = 48

#: Headers and trailers start with a one-byte code and end with a 32-bit count.
COUNT_SHIFT = 32

_MAGIC = int.from_bytes(b"OSELM", "big")


class Request(IntEnum):
    """The code in a header."""

    IDENTIFY = 1
    LOAD_STATE = 2
    READ_STATE = 3
    TRAIN = 4
    PREDICT = 5
    PROBE = 6
    READ_COUNTERS = 7
    CLEAR_COUNTERS = 8
    SET_THRESHOLD = 9


class Status(IntEnum):
    """The code in a trailer."""

    OK = 0
    UNKNOWN_REQUEST = 1
    PARTIAL_WORD = 2
    EARLY_LAST = 3
    LATE_LAST = 4
    NO_STATE = 5


#: The requests that carry samples.
BATCHES = (Request.TRAIN, Request.PREDICT, Request.PROBE)


def frame_word(code: int, count: int = 0) -> int:
    """A header (a request and its number of samples) or a trailer (a status and the number applied)."""
    if not 0 <= count < 1 << (WORD_BITS - COUNT_SHIFT):
        raise ValueError(f"a packet holds 0 to 2^32 - 1 samples, not {count}")
    return int(code) | count << COUNT_SHIFT


def split_frame_word(word: int) -> tuple[int, int]:
    """The code of a header or trailer, reserved bits included, and its count."""
    return word & ((1 << COUNT_SHIFT) - 1), word >> COUNT_SHIFT


def words_for(signed_bits: int) -> int:
    """How many words a two's-complement value of this many bits spans."""
    return -(-signed_bits // WORD_BITS)


@dataclass(frozen=True)
class Layout:
    """What a host must know of a core to talk to it.

    `words` gives the words per value of each of `port_values` and of `output`, and `variables` the
    counted variables. `filling` is a hash of how the host treats missing values, which states carry beside
    the design hash, unless the design says that they lack it.
    """

    inputs: int
    hidden: int
    outputs: int
    words: Mapping[str, int]
    variables: tuple[str, ...]
    design_hash: str
    filling: str | None = None

    @property
    def detects(self) -> bool:
        """Whether the core's task is anomaly: it takes x alone, and answers each sample with a score."""
        return "score" in self.variables

    @property
    def requests(self) -> tuple[Request, ...]:
        """The requests that this core knows."""
        return tuple(code for code in Request if self.detects or code != Request.SET_THRESHOLD)

    @property
    def port_values(self) -> tuple[str, ...]:
        """The values that enter through the port, where they are clamped."""
        return ("x", "threshold" if self.detects else "t", "P", "beta")

    @property
    def output(self) -> str:
        """The name of what the core gives for a sample."""
        return "score" if self.detects else "y"

    def answers(self, request: int) -> bool:
        """Whether each sample of a request gets an output."""
        return request == Request.PREDICT or (self.detects and request in BATCHES)

    @property
    def counters(self) -> tuple[str, ...]:
        """The names of the counters, in the order in which they are read."""
        clamps = (f"{name}.clamped" for name in self.port_values)
        ends = (f"{name}.{end}" for name in self.variables for end in ("overflow", "underflow"))
        return (*clamps, *ends)

    @property
    def identity(self) -> list[int]:
        """The answer to IDENTIFY: "OSELM" and the protocol version, then the design hash."""
        digits = self.design_hash
        return [_MAGIC << 24 | PROTOCOL_VERSION, *(int(digits[i : i + 16], 16) for i in range(0, 64, 16))]

    def size(self, name: str) -> int:
        """How many values one of `port_values`, or `output`, holds."""
        n, hidden, m = self.inputs, self.hidden, self.outputs
        return {"x": n, "t": m, "y": m, "P": hidden * hidden, "beta": hidden * m, "score": 1, "threshold": 1}[
            name
        ]

    def span(self, names: Iterable[str]) -> int:
        """How many words these arrays take together."""
        return sum(self.size(name) * self.words[name] for name in names)

    def record(self, request: int) -> tuple[str, ...]:
        """The arrays that follow a header: once per sample, or once in all for a state or a threshold."""
        if request in BATCHES:
            return ("x",) if request == Request.PREDICT or self.detects else ("x", "t")
        if request == Request.SET_THRESHOLD:
            return ("threshold",)
        return ("P", "beta") if request == Request.LOAD_STATE else ()

    def response_words(self, request: int, count: int = 0) -> int:
        """The length of a good response. No response is longer."""
        if request in BATCHES:
            name = self.output
            return count * self.size(name) * self.words[name] + 1 if self.answers(request) else 1
        lengths: dict[int, int] = {
            Request.IDENTIFY: len(self.identity),
            Request.READ_STATE: self.span(("P", "beta")),
            Request.READ_COUNTERS: len(self.counters),
        }
        return lengths.get(request, 0) + 1

    def pack(self, name: str, values: Any) -> list[int]:
        """Integers as words: row by row, two's complement, least significant word first."""
        bits = self.words[name] * WORD_BITS
        words = []
        for value in map(int, np.asarray(values, dtype=object).flat):
            if not -(1 << (bits - 1)) <= value < 1 << (bits - 1):
                raise ValueError(f"a value of {name} must fit {bits} signed bits, and {value} does not")
            words += [value >> shift & WORD_MASK for shift in range(0, bits, WORD_BITS)]
        return words

    def unpack(self, name: str, words: Sequence[int]) -> list[int]:
        """The inverse of `pack`. Words left over after the last whole value are ignored."""
        step = self.words[name]
        return [
            int.from_bytes(words_to_bytes(words[start : start + step]), "little", signed=True)
            for start in range(0, len(words) - step + 1, step)
        ]

    def request(self, request: Request, *arrays: Any) -> list[int]:
        """A whole request. `arrays` are those of `record(request)`, with one row per sample."""
        if request not in self.requests:
            raise ValueError(f"only a core of task anomaly takes {request.name}")
        names = self.record(request)
        if len(arrays) != len(names):
            raise ValueError(f"{request.name} takes {len(names)} arrays, not {len(arrays)}")
        count = len(arrays[0]) if request in BATCHES else 0
        records = count if request in BATCHES else 1
        for name, array in zip(names, arrays):
            if np.size(array) != records * self.size(name):
                raise ValueError(f"{name} must hold {records * self.size(name)} values, not {np.size(array)}")
        words = [frame_word(request, count)]
        for index in range(records):
            for name, array in zip(names, arrays):
                words += self.pack(name, array[index] if request in BATCHES else array)
        return words


def words_to_bytes(words: Iterable[int]) -> bytes:
    """Words as they lie in a DMA buffer."""
    return b"".join(word.to_bytes(WORD_BITS // 8, "little") for word in words)


# Floats to raw integers to words, and back, a whole batch at a time.

#: Every type has its width spelt out, as NumPy's default integer has 32 bits on the board.
WORD = np.dtype("<u8")
_SIGNED = np.dtype("<i8")
#: NumPy takes these quicker than Python's numbers.
_LEAST, _MOST, _ONE = np.array(-1.0), np.array(1.5), np.array(1, _SIGNED)
_to_int = np.frompyfunc(int, 1, 1)


def unit_to_raw(values: Any, fraction_bits: int) -> Any:
    """Scaled x or t, rounded as the model rounds. A value out of [0, 1] stays out, for the core to count."""
    halves = np.maximum(values, _LEAST)
    np.minimum(halves, _MOST, out=halves)  # so it fits the words of any format
    halves *= 2.0 ** (fraction_bits + 1)
    np.floor(halves, out=halves)
    # The half is added among integers, where it is exact.
    if fraction_bits > 61:
        return (_to_int(halves) + 1) >> 1
    raw = halves.astype(_SIGNED)
    raw += _ONE
    raw >>= _ONE
    return raw


def raw_to_floats(raw: Any, fraction_bits: int) -> Any:
    """The nearest floats."""
    return raw.astype(np.float64) * 2.0**-fraction_bits


def pack(raw: Any, words: int) -> Any:
    """Rows of integers as rows of words, `words` to a value. It agrees with `Layout.pack`."""
    rows, columns = raw.shape
    if words == 1:
        return raw.astype(_SIGNED, order="C", copy=False).view(WORD)
    content = b"".join(
        int(value).to_bytes(words * WORD.itemsize, "little", signed=True) for value in raw.flat
    )
    return np.frombuffer(content, WORD).reshape(rows, columns * words)


def unpack(payload: Any, words: int) -> Any:
    """The values in a vector of words: int64 if each takes one, and otherwise Python integers."""
    if words == 1:
        return payload.view(_SIGNED)
    parts = payload.reshape(-1, words)
    values = payload.view(_SIGNED)[words - 1 :: words]
    for place in reversed(range(words - 1)):
        values = (values.astype(object) << 64) | parts[:, place].astype(object)
    return values


# What a sensor core adds. docs/sensor.md describes it.


class SensorRequest(IntEnum):
    """The codes that only a sensor core knows. The two of the alarm are a detector's."""

    FEATURES = 10
    READ_SENSOR = 11
    SET_ALARM = 12
    LOAD_WITH_ALARM = 13
    READ_COUNTS = 14
    SET_COUNT = 15


#: The answer to READ_SENSOR begins with these, a word each.
SENSOR_COUNTERS = ("rows.lost", "windows.decided", "windows.learned")
#: A detector's goes on with its alarm's threshold: as it is, and as it was at the last good READ_STATE.
THRESHOLDS = 2
#: The bits of a decision's TUSER.
MARK_BITS = 2


class Field(NamedTuple):
    """So many bits of a port, from bit `low` up. A shorter value is extended to fill them."""

    name: str
    low: int
    bits: int
    signed: bool = False


#: The header of SET_COUNT has no count of samples, but one of the rules' counts, and above that its position.
SET_COUNT_FIELDS = (Field("value", 0, 16, True), Field("position", 16, 16))


def packed(fields: Sequence[Field], values: Sequence[int]) -> int:
    """The value of a port."""
    return sum(int(value) % (1 << each.bits) << each.low for each, value in zip(fields, values))


def unpacked(fields: Sequence[Field], bits: int) -> list[int]:
    """The inverse of `packed`."""
    raw = [bits >> each.low & (1 << each.bits) - 1 for each in fields]
    pairs = zip(fields, raw)
    return [
        value - (1 << each.bits) if each.signed and value >> each.bits - 1 else value for each, value in pairs
    ]


def width_of(fields: Sequence[Field]) -> int:
    """The bits of a port."""
    return sum(each.bits for each in fields)


# The files of test vectors.

VECTORS_FILE = "vectors.hex"
#: For a sensor core: a row, or a decision, to a line.
ROWS_FILE, DECISIONS_FILE = "tb/sensor_rows.hex", "tb/sensor_decisions.hex"
_LAST, _RESPONSE = 1, 2
_END = "// end\n"


class Vector(NamedTuple):
    """A request, and the response that it must get."""

    name: str
    request: list[int]
    response: list[int]


def encode_vectors(vectors: Iterable[Vector]) -> bytes:
    """`vectors.hex`: requests and the golden model's responses, for `$readmemh` and self-tests.

    A line is 17 hex digits: flags, then a word. Flag 1 is TLAST, and flag 2 marks a response.
    A comment names each exchange.
    """
    lines = []
    for name, request, response in vectors:
        lines.append(f"// {name}\n")
        for flags, words in ((0, request), (_RESPONSE, response)):
            lines += [f"{flags:x}{word:016x}\n" for word in words[:-1]]
            lines.append(f"{flags | _LAST:x}{words[-1]:016x}\n")
    return "".join([*lines, _END]).encode()


def read_vectors(path: Path) -> list[Vector]:
    """Read `vectors.hex`, refusing one that is cut short or out of shape."""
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
    """The numbers of a file that has one to a line, in hex."""
    try:
        return [int(line, 16) for line in path.read_text(encoding="ascii").split()]
    except (OSError, ValueError):
        raise ValueError(f"{path} is missing or damaged; remove it, and run `oselm export` again") from None
