"""Float64 enclosures of one matrix per sample, for many samples at once.

Arrays have the shape (rows, columns, samples); a constant has one sample. Every operator allows for more
than twice its own rounding. The radii are sums and products of non-negative floats, so they may be short
by a relative 2**-40 or so: whoever decides by one must first multiply it by `INFLATION`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oselm.model.numbers.exact import Floats

EPSILON = 2.0**-51  # four times the relative error of one operation
INFLATION = 1 + 2.0**-30


def _product(a: Floats, b: Floats) -> Floats:
    """The matrix product of each sample. A vector by a constant is one call of BLAS for all."""
    if len(a) == 1 and b.shape[2] == 1:
        product: Floats = (b[:, :, 0].T @ a[0])[None]
    elif b.shape[1] == 1 and a.shape[2] == 1:
        product = (a[:, :, 0] @ b[:, 0])[:, None]
    else:
        product = np.einsum("ik...,kj...->ij...", a, b)
    return product


@dataclass(frozen=True)
class Ball:
    """Each true element is within `radius` of `centre`."""

    centre: Floats
    radius: Floats

    @classmethod
    def around(cls, centre: Floats, radius: Any = 0.0) -> "Ball":
        """For a `centre` that was rounded once."""
        return cls(centre, radius + EPSILON * np.abs(centre))

    @cached_property
    def magnitude(self) -> Floats:
        """A bound on each element."""
        return np.abs(self.centre) + self.radius

    @cached_property
    def largest(self) -> Floats:
        """A bound on all elements of each sample."""
        largest: Floats = self.magnitude.max(axis=(0, 1))
        return largest

    @property
    def T(self) -> "Ball":
        return Ball(self.centre.swapaxes(0, 1), self.radius.swapaxes(0, 1))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.centre.shape[:2]

    def reciprocal(self) -> "Ball":
        """Its radius is infinite where the true value may be zero."""
        size = np.abs(self.centre)
        spread = np.where(size > self.radius, self.radius / (size * (size - self.radius)), np.inf)
        return Ball.around(1 / self.centre, spread)

    def __neg__(self) -> "Ball":
        return Ball(-self.centre, self.radius)

    def __add__(self, other: "Ball | Outer") -> "Ball | Outer":
        if isinstance(other, Outer):
            assert other.base is None
            return replace(other, base=self)
        return Ball.around(self.centre + other.centre, self.radius + other.radius)

    def __sub__(self, other: "Ball | Outer") -> "Ball | Outer":
        return self + -other

    def __mul__(self, other: "Ball") -> "Ball":
        own = self.radius + EPSILON * self.magnitude
        return Ball(self.centre * other.centre, own * other.magnitude + self.magnitude * other.radius)

    def __matmul__(self, other: "Ball | Outer") -> Any:
        if isinstance(other, Outer):
            product = (self @ other.u) * other.v
            if other.base is not None:
                product += self @ other.base
            return Ball(product.centre, product.radius + self.magnitude.sum(1, keepdims=True) * other.error)
        own = self.radius + (self.shape[1] + 2) * EPSILON / 2 * self.magnitude
        radius = _product(own, other.magnitude) + _product(self.magnitude, other.radius)
        return Ball(_product(self.centre, other.centre), radius)


@dataclass(frozen=True)
class Outer:
    """Within `error` of base + u v, for a column u and a row v. The matrices are formed only on demand."""

    u: Ball
    v: Ball
    base: Ball | None = None
    error: Any = 0.0  # one for each sample

    @property
    def largest(self) -> Floats:
        """A bound on all elements of each sample."""
        base = 0.0 if self.base is None else self.base.largest
        largest: Floats = self.u.largest * self.v.largest + base + self.error
        return largest

    @property
    def T(self) -> "Outer":
        return Outer(self.v.T, self.u.T, None if self.base is None else self.base.T, self.error)

    def formed(self) -> Ball:
        """Element by element."""
        whole: Any = self.u * self.v
        if self.base is not None:
            whole += self.base
        return Ball(whole.centre, whole.radius + self.error)

    def __neg__(self) -> "Outer":
        assert self.base is None
        return replace(self, u=-self.u)

    def __mul__(self, scalar: Ball) -> "Outer":
        assert self.base is None
        return Outer(self.u * scalar, self.v, None, self.error * scalar.largest)
