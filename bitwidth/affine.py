"""Affine arithmetic on arrays, sound under float rounding.

A form is `centre + coefficients · ε + radius · δ`, with every ε and δ in [-1, 1]. The symbols ε are
shared by all forms, and are those of the inputs. What textbook affine arithmetic would give a new
symbol (the second-order part of a product, a rounding error) goes into the element's own `radius`
instead. That forgoes cancellation between such terms, and keeps the number of symbols fixed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from oselm.bitwidth.interval import Interval
from oselm.bitwidth.outward import slop
from oselm.model.numbers.exact import Floats

Approximation = Literal["min-range", "chebyshev"]


class Symbols:
    """A source of noise symbols. Forms that meet in one expression must come from the same source."""

    def __init__(self) -> None:
        self._count = 0

    def variable(self, interval: Interval) -> "Affine":
        """Forms that range over intervals, each element with a symbol of its own."""
        return self.share(Affine.within(interval))

    def share(self, form: "Affine") -> "Affine":
        """The same forms with each radius turned into a new symbol, so that its uses can cancel."""
        size = form.centre.size
        coefficients = np.zeros((size, self._count + size))
        coefficients[:, : form.symbols] = form.coefficients.reshape(size, form.symbols)
        coefficients[:, self._count :] = np.diag(form.radius.ravel())
        self._count += size
        return Affine(form.centre, coefficients.reshape(*form.centre.shape, -1), np.zeros_like(form.radius))


@dataclass(frozen=True, eq=False)
class Affine:
    """An array of affine forms. Operators broadcast as in NumPy; `@` and `.T` take matrices.

    The last axis of `coefficients` runs over the symbols; those past its end have coefficient zero.
    """

    centre: Floats
    coefficients: Floats
    radius: Floats

    @classmethod
    def within(cls, interval: Interval) -> "Affine":
        """Forms that range over intervals and are related to nothing."""
        centre, radius = interval.centre_and_radius()
        return cls(np.asarray(centre), np.zeros((*np.shape(centre), 0)), np.asarray(radius))

    @property
    def symbols(self) -> int:
        """The number of symbols on which these forms may depend."""
        return int(self.coefficients.shape[-1])

    @property
    def T(self) -> "Affine":
        return Affine(self.centre.T, self.coefficients.swapaxes(0, 1), self.radius.T)

    @cached_property
    def deviation(self) -> Floats:
        """How far each form can be from its centre."""
        total: Floats = np.abs(self.coefficients).sum(axis=-1) + self.radius
        return total + slop(total, self.symbols)

    @property
    def magnitude(self) -> Floats:
        """The greatest absolute value of each form."""
        return np.abs(self.centre) + self.deviation

    def bounds(self) -> Interval:
        """The interval of each form."""
        return Interval(self.centre, self.centre).widened(self.deviation)

    def widened(self, error: float | Floats) -> "Affine":
        """With an unknown error of at most `error` added."""
        radius = self.radius + error
        return Affine(self.centre, self.coefficients, radius + slop(radius))

    def __neg__(self) -> "Affine":
        return Affine(-self.centre, -self.coefficients, self.radius)

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(
            self.centre + other.centre,
            _sum(self.coefficients, other.coefficients),
            self.radius + other.radius + slop(self.magnitude + other.magnitude, 2),
        )

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def __mul__(self, other: "Affine") -> "Affine":
        a, b = self, other
        return Affine(
            a.centre * b.centre,
            _sum(a.coefficients * b.centre[..., None], a.centre[..., None] * b.coefficients),
            np.abs(a.centre) * b.radius
            + a.radius * np.abs(b.centre)
            + a.deviation * b.deviation
            + slop(a.magnitude * b.magnitude, 4),
        )

    def __matmul__(self, other: "Affine") -> "Affine":
        a, b = self, other
        return Affine(
            a.centre @ b.centre,
            _sum(b.centre.T @ a.coefficients, np.tensordot(a.centre, b.coefficients, axes=1)),
            np.abs(a.centre) @ b.radius
            + a.radius @ np.abs(b.centre)
            + a.deviation @ b.deviation
            + slop(a.magnitude @ b.magnitude, a.centre.shape[1] + 4),
        )

    def reciprocal(self, approximation: Approximation = "min-range", *, floor: float = -np.inf) -> "Affine":
        """1 / x, by the paper's approximation (min-range) or Chebyshev's.

        `floor` is outside knowledge that x is never below it. With it, no interval may hold zero.
        """
        if approximation not in ("min-range", "chebyshev"):
            raise ValueError(f"the approximation is 'min-range' or 'chebyshev', not {approximation!r}")
        bounds = self.bounds().at_least(floor)
        inverse = bounds.reciprocal().magnitude
        near, far = 1 / inverse, bounds.magnitude
        slope = 1 / (far * (far if approximation == "min-range" else near))
        # For any slope > 0, 1/x + slope x is convex on x > 0: at least 2 √slope, and largest at an end.
        least = 2 * np.sqrt(slope)
        greatest = np.maximum(inverse + slope * near, 1 / far + slope * far)
        offset = Interval(least, np.maximum(least, greatest)).widened(slop(greatest, 4))
        sign = Interval.of(np.sign(bounds.high))
        return Affine.within(sign * offset) - self * Affine.within(Interval.of(slope))


def _sum(a: Floats, b: Floats) -> Floats:
    """Add coefficients whose lists of symbols may differ in length."""
    shape = np.broadcast_shapes(a.shape[:-1], b.shape[:-1])
    total = np.zeros((*shape, max(a.shape[-1], b.shape[-1])))
    total[..., : a.shape[-1]] = a
    total[..., : b.shape[-1]] += b
    return total
