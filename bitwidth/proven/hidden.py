"""Bounds on the hidden layer, from its affine form."""

from dataclasses import dataclass

import numpy as np

from oselm.bitwidth.affine import Affine, Symbols
from oselm.bitwidth.interval import Interval
from oselm.model.exact import Floats

#: Room for the float rounding of the search, so that the exact check agrees with it.
MARGIN = 1 + 2.0**-20


@dataclass(frozen=True)
class HiddenLayer:
    """Before rounding, h = σ A for some σ in [-1, 1], and each element lies in [low, high]."""

    A: Floats
    low: float
    high: float

    @classmethod
    def of(cls, alpha: Floats, b: Floats) -> "HiddenLayer":
        """The layer x alpha + b, over every x in [0, 1]."""
        x = Symbols().variable(Interval.of(np.zeros((1, len(alpha))), 1.0))
        h = x @ Affine.within(Interval.of(alpha)) + Affine.within(Interval.of(b))
        bounds = h.bounds()
        return cls(np.vstack([h.coefficients[0].T, h.centre]), bounds.low.min(), bounds.high.max())

    def weights(self, M: Floats) -> Floats:
        """A diagonal W ≻ A M Aᵀ of small trace, which then bounds h M hᵀ. M is positive definite.

        The least trace is the dual of the semidefinite relaxation of max σ G σᵀ. Power iteration on
        unit vectors nears the relaxation's optimum, and its multipliers, scaled to be feasible, are W.
        """
        G = self.A @ M @ self.A.T
        tiny = max(np.abs(G).max(), 1e-200) * 2.0**-24
        vectors = np.random.default_rng(0).normal(size=(len(G), int(np.sqrt(2 * len(G))) + 2))
        for _ in range(200):
            vectors = G @ vectors
            lengths: Floats = np.linalg.norm(vectors, axis=1) + tiny
            vectors /= lengths[:, None]
        excess = np.linalg.eigvalsh(G / np.sqrt(np.outer(lengths, lengths)))[-1]
        return lengths * (max(float(excess), 1.0) * MARGIN)
