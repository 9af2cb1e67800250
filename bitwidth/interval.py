"""Interval arithmetic on arrays, rounded outward."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from oselm.bitwidth.outward import down, slop, up
from oselm.model.numbers.exact import Floats


@dataclass(frozen=True, eq=False)
class Interval:
    """An array of closed intervals. Operators broadcast as in NumPy; `@` takes matrices."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, low: ArrayLike, high: ArrayLike | None = None) -> "Interval":
        """The intervals from `low` to `high`, or the points `low`."""
        lows, highs = np.broadcast_arrays(
            np.asarray(low, dtype=np.float64), np.asarray(low if high is None else high, dtype=np.float64)
        )
        if not (np.isfinite(lows) & np.isfinite(highs) & (lows <= highs)).all():
            raise ValueError("an interval needs finite ends, the lower one first")
        return cls(lows, highs)

    @property
    def T(self) -> "Interval":
        return Interval(self.low.T, self.high.T)

    @property
    def magnitude(self) -> Floats:
        """The greatest absolute value in each interval."""
        return np.maximum(-self.low, self.high)

    def bounds(self) -> "Interval":
        """Itself, as `Affine.bounds` gives the intervals of forms."""
        return self

    def hull(self, other: "Interval") -> "Interval":
        """The least intervals that hold both."""
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def at_least(self, floor: float) -> "Interval":
        """Narrowed by the outside knowledge that no value is below `floor`."""
        return Interval(np.maximum(self.low, floor), np.maximum(self.high, floor))

    def widened(self, error: float | Floats) -> "Interval":
        """With an unknown error of at most `error` added."""
        return Interval(down(self.low - error), up(self.high + error))

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(down(self.low + other.low), up(self.high + other.high))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(down(np.min(corners, axis=0)), up(np.max(corners, axis=0)))

    def __matmul__(self, other: "Interval") -> "Interval":
        if self.low.shape[1] != other.low.shape[0]:
            raise ValueError(f"cannot multiply matrices of shapes {self.low.shape} and {other.low.shape}")
        total = Interval.of(0.0)
        for k in range(self.low.shape[1]):
            column = Interval(self.low[:, k, None], self.high[:, k, None])
            total += column * Interval(other.low[k], other.high[k])
        return total

    def reciprocal(self) -> "Interval":
        """1 / x. No interval may hold zero."""
        if ((self.low <= 0) & (self.high >= 0)).any():
            raise ZeroDivisionError("the reciprocal of an interval that holds zero is unbounded")
        return Interval(down(1 / self.high), up(1 / self.low))

    def centre_and_radius(self) -> tuple[Floats, Floats]:
        """Balls that hold these intervals."""
        centre = self.low / 2 + self.high / 2
        radius = np.maximum(self.high - centre, centre - self.low)
        return centre, radius + slop(radius)
