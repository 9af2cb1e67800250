"""Exact binary fractions, and the one definition of rounding: to nearest, ties upward."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: An array of integers: int64 where they fit, Python integers otherwise.
Ints: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]


def round_shift(raw: Any, shift: int) -> Any:
    """Python integers divided by 2**shift, and rounded."""
    return raw << -shift if shift <= 0 else (raw + (1 << (shift - 1))) >> shift


def round_divide(numerator: Any, denominator: int) -> Any:
    """Python integers divided by an integer other than zero, and rounded."""
    return (2 * numerator + denominator) // (2 * denominator)


def quantise(values: ArrayLike, fraction_bits: int) -> Ints:
    """Floats rounded to multiples of 2**-fraction_bits, as integers."""
    scaled = np.asarray(values, dtype=np.float64) * 2.0**fraction_bits  # as exact as ldexp, and quicker
    whole = np.floor(scaled)
    scaled -= whole
    whole += scaled >= 0.5
    if max(whole.max(initial=0), -whole.min(initial=0)) < 2.0**62:
        return np.asarray(whole, dtype=np.int64)
    return np.asarray(np.frompyfunc(int, 1, 1)(whole), dtype=object)


@dataclass(frozen=True, eq=False)
class Exact:
    """A matrix of values raw * 2**-fraction_bits. Its operators never round and never wrap."""

    raw: Ints
    fraction_bits: int

    @classmethod
    def of(cls, raw: ArrayLike, fraction_bits: int) -> "Exact":
        """From integers of any type; a number or a vector becomes a matrix of one row."""
        return cls(np.atleast_2d(np.asarray(raw, dtype=object)), fraction_bits)

    @classmethod
    def nearest(cls, values: ArrayLike, fraction_bits: int) -> "Exact":
        """Floats, rounded."""
        return cls.of(quantise(values, fraction_bits), fraction_bits)

    def floats(self) -> Floats:
        """The nearest floats."""
        return np.ldexp(self.raw.astype(np.float64), -self.fraction_bits)

    def rounded(self, fraction_bits: int) -> Ints:
        """The integers that stand for these values with another number of fraction bits."""
        raw: Ints = round_shift(self.raw, self.fraction_bits - fraction_bits)
        return raw

    @property
    def T(self) -> "Exact":
        return Exact(self.raw.T, self.fraction_bits)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    def __getitem__(self, rows: slice) -> "Exact":
        return Exact(self.raw[rows], self.fraction_bits)

    def __add__(self, other: "Exact") -> "Exact":
        bits = max(self.fraction_bits, other.fraction_bits)
        return Exact(self.rounded(bits) + other.rounded(bits), bits)

    def __sub__(self, other: "Exact") -> "Exact":
        return self + Exact(-other.raw, other.fraction_bits)

    def __mul__(self, other: "Exact") -> "Exact":
        return Exact(self.raw * other.raw, self.fraction_bits + other.fraction_bits)

    def __matmul__(self, other: "Exact") -> "Exact":
        return Exact(self.raw.dot(other.raw), self.fraction_bits + other.fraction_bits)
