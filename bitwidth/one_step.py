"""The paper's static analysis: one training step from the initial state, then one prediction."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from oselm.bitwidth.activation import least_slopes, offsets
from oselm.bitwidth.affine import Affine, Symbols
from oselm.bitwidth.interval import Interval
from oselm.bitwidth.outward import slop
from oselm.host.states.definite import is_positive_definite
from oselm.model.algorithms.activation import IDENTITY, Activation
from oselm.model.algorithms.arithmetic import Arithmetic, Value
from oselm.model.algorithms.base import State
from oselm.model.algorithms.paper import PaperAlgorithm
from oselm.model.numbers.exact import Exact

Ranges = dict[str, tuple[float, float]]

#: What positive definiteness adds to the analysis: h P hᵀ is not negative. Nor is a sum of squares.
_FLOORS = {"gamma4": 0.0, "gamma5": 1.0, "score": 0.0}


@dataclass(frozen=True)
class QuantisedStart:
    """The quantised constants and initial state. All have the fraction bits of every variable."""

    alpha: Exact
    b: Exact
    P: Exact
    beta: Exact
    activation: Activation = IDENTITY
    detects: bool = False

    def algorithm(self, arithmetic: Arithmetic) -> PaperAlgorithm:
        """The algorithm with these constants."""
        return PaperAlgorithm(arithmetic, self.alpha, self.b, self.activation)

    @property
    def fraction_bits(self) -> int:
        return self.P.fraction_bits

    def is_definite(self) -> bool:
        """Whether P is definite enough that the rounded gamma4 of the first step cannot be negative.

        Let u be half an LSB and λ the least eigenvalue of P. Rounding gamma2 moves h P hᵀ by at most
        u √Ñ ‖h‖, which leaves at least λ‖h‖² - u √Ñ ‖h‖ ≥ -u² Ñ / 4λ. If λ ≥ u Ñ / 4, that is at
        least -u, which rounds to zero.
        """
        hidden = len(self.P.raw)
        return is_positive_definite(8 * self.P.raw - hidden * np.eye(hidden, dtype=object))


class RangeArithmetic(Arithmetic):
    """Carries enclosures through an algorithm, and records the range of every variable."""

    def __init__(self, fraction_bits: int) -> None:
        self._fraction_bits = fraction_bits
        self.ranges: Ranges = {}

    @abstractmethod
    def unknown(self, interval: Interval) -> Value:
        """A matrix of which only the intervals are known."""

    @abstractmethod
    def unit_vector(self, size: int) -> Value:
        """An input whose elements lie anywhere in [0, 1]."""

    def lift(self, value: Exact) -> Value:
        floats = value.floats()
        return self.unknown(Interval.of(floats).widened(slop(np.abs(floats))))

    def keep(self, name: str, value: Value) -> Value:
        bits = self._fraction_bits
        value = value.widened(math.ldexp(0.5, -bits))
        bounds = value.bounds().at_least(_FLOORS.get(name, -np.inf))
        # A stored value is a whole number of LSBs, so the ends move inward to the nearest ones.
        low = math.ldexp(math.ceil(math.ldexp(bounds.low.min(), bits)), -bits)
        high = math.ldexp(math.floor(math.ldexp(bounds.high.max(), bits)), -bits)
        known = self.ranges.get(name, (low, high))
        self.ranges[name] = (min(low, known[0]), max(high, known[1]))
        return value


class IntervalArithmetic(RangeArithmetic):
    """Method `ia`."""

    def unknown(self, interval: Interval) -> Value:
        return interval

    def unit_vector(self, size: int) -> Value:
        return Interval.of(np.zeros((1, size)), 1.0)

    def activate(self, activation: Activation, value: Value) -> Value:
        return offsets(activation, value, 0.0)

    def divide(self, name: str, numerator: Value, denominator: Value) -> Value:
        return self.keep(name, numerator * denominator.at_least(_FLOORS["gamma5"]).reciprocal())


class AffineArithmetic(RangeArithmetic):
    """Method `aa`."""

    def __init__(self, fraction_bits: int) -> None:
        super().__init__(fraction_bits)
        self._symbols = Symbols()

    def unknown(self, interval: Interval) -> Value:
        return Affine.within(interval)

    def unit_vector(self, size: int) -> Value:
        return self._symbols.variable(Interval.of(np.zeros((1, size)), 1.0))

    def activate(self, activation: Activation, value: Value) -> Value:
        z = value.bounds()
        slopes = least_slopes(activation, z)
        return value * self.unknown(Interval.of(slopes)) + self.unknown(offsets(activation, z, slopes))

    def divide(self, name: str, numerator: Value, denominator: Value) -> Value:
        # One reciprocal scales every element, so its error is worth a symbol.
        return self.keep(
            name, numerator * self._symbols.share(denominator.reciprocal(floor=_FLOORS["gamma5"]))
        )


def analyse_one_step(start: QuantisedStart, arithmetic: RangeArithmetic) -> Ranges:
    """The range of every variable over all inputs and targets in [0, 1], rounding included."""
    algorithm = start.algorithm(arithmetic)
    before = State(arithmetic.lift(start.P), arithmetic.lift(start.beta))
    x = arithmetic.unit_vector(start.alpha.shape[0])
    h = algorithm.hidden(x)
    after, error = algorithm.step(
        before, h, x if start.detects else arithmetic.unit_vector(start.beta.shape[1])
    )
    # Prediction sees beta from before or after the step, and an input unrelated to that step's.
    beta = arithmetic.unknown(before.beta.bounds().hull(after.beta.bounds()))
    if start.detects:
        algorithm.score(error)
        algorithm.score(algorithm.error(beta, h, x))
    else:
        algorithm.predict(beta, h)
    return arithmetic.ranges
