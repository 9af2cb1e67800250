"""The core's arithmetic read again from the documentation, in rational numbers. It shares no code."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np


def fractions(raw, fraction_bits):
    return np.vectorize(lambda value: Fraction(int(value), 2**fraction_bits), otypes=[object])(raw)


class RationalCore:
    """`seen` holds the variables of the latest step."""

    threshold = math.inf

    def __init__(self, design):
        self.design, self.formats, self.counts, self.seen = design, design.formats, Counter(), {}
        self.alpha, (self.b,), self.P, self.beta = (
            fractions(np.array(getattr(design, name), dtype=object), design.formats[name].fraction_bits)
            for name in ("alpha", "b", "P", "beta")
        )

    def raw(self, name, values):
        return (values * 2 ** self.formats[name].fraction_bits).tolist()

    def port(self, name, raw):
        values = fractions(raw, self.formats[name].fraction_bits)
        self.counts[f"{name}.clamped"] += sum(not 0 <= value <= 1 for value in values)
        return np.array([min(max(value, Fraction(0)), Fraction(1)) for value in values])

    def narrow(self, name, values):
        fmt = self.formats[name]
        lsb, top = Fraction(1, 2**fmt.fraction_bits), Fraction(2) ** (fmt.integer_bits - fmt.signed)
        least, greatest = -top if fmt.signed else Fraction(0), top - lsb

        def one(value):
            if abs(value) != math.inf:
                value = math.floor(value / lsb + Fraction(1, 2)) * lsb
            self.counts[f"{name}.overflow"] += value > greatest
            self.counts[f"{name}.underflow"] += value < least
            return min(max(value, least), greatest)

        self.seen[name] = np.vectorize(one, otypes=[object])(values)[()]
        return self.seen[name]

    def divide(self, name, values, divisor):
        return self.narrow(name, values / divisor if divisor else np.where(values < 0, -math.inf, math.inf))

    def hidden(self, x):
        self.x = self.port("x", x)
        return self.activate(self.narrow("e", self.x.dot(self.alpha)) + self.b)

    def activate(self, sums):
        if self.design.activation == "identity":
            return self.narrow("h", sums)
        table = self.design.table

        def f(z):
            if table is None:
                return max(z, Fraction(0))
            last = len(table.values) - 1
            place = min(max(z * 2**table.step_bits + len(table.values) // 2, 0), last)
            knot = min(math.floor(place), last - 1)
            blend = (knot + 1 - place) * table.values[knot] + (place - knot) * table.values[knot + 1]
            return Fraction(blend, 2**table.fraction_bits)

        return self.narrow("h", np.array([f(z) for z in self.narrow("z", sums)]))

    def predict(self, x):
        y = self.narrow("y", self.hidden(x).dot(self.beta))
        return self.score(self.narrow("err", self.x - y)) if self.design.detects else y

    def score(self, errors):
        return self.narrow("score", np.array([errors.dot(errors)]))

    def target(self, t):
        return self.x if self.design.detects else self.port("t", t)

    def train(self, x, t):
        """A detector's score, above whose `threshold` the step is undone."""
        before, errors = (self.P, self.beta), self.step(x, t)
        if not self.design.detects:
            return None
        if self.score(errors)[0] > self.threshold:
            self.P, self.beta = before
        return self.seen["score"]

    def step(self, x, t):
        h, narrow = self.hidden(x), self.narrow
        g1, g2 = narrow("gamma1", self.P.dot(h)), narrow("gamma2", h.dot(self.P))
        g3 = narrow("gamma3", np.outer(g1, g2))
        g5 = narrow("gamma5", narrow("gamma4", g2.dot(h)) + 1)
        self.P = narrow("P", self.P - self.divide("gamma6", g3, g5))
        g7 = narrow("gamma7", self.P.dot(h))
        g9 = narrow("gamma9", self.target(t) - narrow("gamma8", h.dot(self.beta)))
        self.beta = narrow("beta", self.beta + narrow("gamma10", np.outer(g7, g9)))
        return g9


class RationalProvenCore(RationalCore):
    def __init__(self, design):
        super().__init__(design)
        self.mu = Fraction(1, 2**design.leak_bits)
        self.s = Fraction(design.slack, 2 ** design.formats["P"].fraction_bits)

    def hidden(self, x):
        self.x = self.port("x", x)
        return self.activate(self.x.dot(self.alpha) + self.b)

    def predict(self, x):
        y = self.hidden(x).dot(self.beta)
        return self.score(self.narrow("err", self.x - y)) if self.design.detects else self.narrow("y", y)

    def step(self, x, t):
        h, narrow = self.hidden(x), self.narrow
        g = narrow("g", self.P.dot(h))
        k = narrow("k", g * self.divide("r", Fraction(1), narrow("d", 1 + h.dot(g))))
        err = narrow("err", self.target(t) - h.dot(self.beta))
        P = self.P.copy()
        for i, j in np.ndindex(P.shape):
            P[i, j] = (1 - self.mu) * (P[i, j] - k[min(i, j)] * g[max(i, j)]) + self.s * (i == j)
        self.P = narrow("P", P)
        self.beta = narrow("beta", (1 - self.mu) * (self.beta + np.outer(k, err)))
        return err


def rational_core(design):
    return (RationalProvenCore if design.method == "proven" else RationalCore)(design)


def is_definite(matrix):
    """Gaussian elimination meets positive pivots only."""
    while matrix.size:
        if matrix[0, 0] <= 0:
            return False
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return True


def energy(P, v):
    """vᵀ P⁻¹ v, for a positive definite P."""
    total = 0
    while P.size:
        total += v[0] ** 2 / P[0, 0]
        v, P = v[1:] - P[1:, 0] * v[0] / P[0, 0], P[1:, 1:] - np.outer(P[1:, 0], P[0, 1:]) / P[0, 0]
    return total
