"""Floats to raw integers to words, and back, a whole batch at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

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
