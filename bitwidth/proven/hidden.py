"""Bounds on the hidden layer, from its affine form."""

import math
from dataclasses import dataclass

import numpy as np

from oselm.bitwidth.activation import chord_slopes, offsets
from oselm.bitwidth.affine import Affine, Symbols
from oselm.bitwidth.interval import Interval
from oselm.model.algorithms.activation import IDENTITY, Activation
from oselm.model.design.certificate import SLOPE_BITS
from oselm.model.numbers.exact import Exact, Floats

#: Room for the float rounding of the search, so that the exact check agrees with it.
MARGIN = 1 + 2.0**-20


@dataclass(frozen=True)
class HiddenLayer:
    """Before rounding, h = σ A for some σ in [-1, 1]. `ranges` holds every element of h, and of any z."""

    A: Floats
    ranges: dict[str, tuple[float, float]]
    slopes: tuple[int, ...] | None = None

    @classmethod
    def of(
        cls, alpha: Floats, b: Floats, activation: Activation = IDENTITY, z_bits: int = 0
    ) -> "HiddenLayer":
        """The layer over every x in [0, 1]. An activation sees x alpha + b rounded to `z_bits`."""
        x = Symbols().variable(Interval.of(np.zeros((1, len(alpha))), 1.0))
        sums = x @ Affine.within(Interval.of(alpha)) + Affine.within(Interval.of(b))
        A = np.vstack([sums.coefficients[0].T, sums.centre])
        if activation.is_linear:
            return cls(A, {"h": _span(sums.bounds())})
        u = math.ldexp(0.5, -z_bits)
        z = sums.bounds().widened(u)
        slopes = Exact.nearest(chord_slopes(activation, z), SLOPE_BITS)
        a = slopes.floats()
        middle, radius = offsets(activation, z, a).centre_and_radius()
        A = np.vstack([a * A[:-1], a * A[-1] + middle, np.diag((radius + a * u)[0])])
        return cls(
            A, {"z": _span(sums.bounds()), "h": _span(offsets(activation, z, 0.0))}, tuple(slopes.raw[0])
        )

    def weights(self, M: Floats) -> Floats:
        """A diagonal W ≻ A M Aᵀ of small trace, which then bounds h M hᵀ. M is positive definite.

        The least trace is the dual of the semidefinite relaxation of max σ G σᵀ. Power iteration on
        unit vectors nears the relaxation's optimum, and its multipliers, scaled to be feasible, are W.
        """
        G = self.A @ M @ self.A.T
        tiny = max(np.abs(G).max(), 1e-100) * 2.0**-24  # whose square is not zero, even if h always is
        vectors = np.random.default_rng(0).normal(size=(len(G), int(np.sqrt(2 * len(G))) + 2))
        for _ in range(200):
            vectors = G @ vectors
            lengths: Floats = np.linalg.norm(vectors, axis=1) + tiny
            vectors /= lengths[:, None]
        excess = np.linalg.eigvalsh(G / np.sqrt(np.outer(lengths, lengths)))[-1]
        return lengths * (max(float(excess), 1.0) * MARGIN)


def _span(values: Interval) -> tuple[float, float]:
    return float(values.low.min()), float(values.high.max())
