"""A design's core as a Python object, in either bit-true arithmetic."""

from collections import Counter
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from oselm.model.algorithm import State
from oselm.model.arithmetic import Value
from oselm.model.design import Design
from oselm.model.engine import EngineArithmetic
from oselm.model.exact import Exact, Floats, Ints, quantise
from oselm.model.fixed import FixedArithmetic
from oselm.model.golden import GoldenArithmetic

A = TypeVar("A", bound=FixedArithmetic)

#: Samples whose hidden layers are computed together. It bounds the memory of a call.
CHUNK = 256


class BitTrueModel(Generic[A]):
    """Takes and gives raw integers, one row per sample. Starts from the design's initial state."""

    def __init__(self, design: Design, arithmetic: A) -> None:
        self.design = design
        self.arithmetic = arithmetic
        self._algorithm = design.algorithm(arithmetic)
        self.load(design.initial_state())

    @property
    def counts(self) -> Counter[str]:
        """The core's counters, by name."""
        return self.arithmetic.counts

    @property
    def state(self) -> State:
        """P and beta as raw integers."""
        return State(*(self.arithmetic.lower(matrix).raw for matrix in self._state))

    @property
    def float_state(self) -> State:
        """P and beta as the nearest floats."""
        return State(*map(self.arithmetic.floats, self._state))

    def load(self, state: State) -> None:
        """Replace P and beta."""
        self._state = State(self._enter("P", state.P), self._enter("beta", state.beta))

    def words(self, name: str, values: Floats) -> Ints:
        """Scaled values of x or t as the raw integers that a host sends."""
        return quantise(values, self.design.formats[name].fraction_bits)

    def clamp(self, name: str, raw: Ints) -> Ints:
        """Clamp and count as the core's port does."""
        low, high = self.design.port_range(name)
        raw = np.array(raw, dtype=object if max(-low, high) >> 62 else raw.dtype)
        under, over = raw < low, raw > high
        if under.any() or over.any():
            self.counts[f"{name}.clamped"] += int(under.sum() + over.sum())
            raw[under], raw[over] = low, high
        return raw

    def train(self, x: Ints, t: Ints, *, keep: bool = True) -> None:
        """Train on each sample in turn. Without `keep` each step is a probe: counted, then dropped."""
        for start, h in self._hidden(x):
            targets = self._enter("t", t[start : start + CHUNK])
            for row in range(targets.shape[0]):
                state = self._algorithm.update(self._state, h[row : row + 1], targets[row : row + 1])
                if keep:
                    self._state = state

    def predict(self, x: Ints) -> Ints:
        """The outputs y."""
        y = np.empty((len(x), self.design.size.outputs), dtype=object)
        for start, h in self._hidden(x):
            y[start : start + CHUNK] = self.arithmetic.lower(self._algorithm.predict(self._state.beta, h)).raw
        return y

    def outputs(self, x: Floats) -> Floats:
        """`predict` for scaled floats."""
        return Exact(self.predict(self.words("x", x)), self.design.formats["y"].fraction_bits).floats()

    def _hidden(self, x: Ints) -> Iterator[tuple[int, Value]]:
        for start in range(0, len(x), CHUNK):
            yield start, self._algorithm.hidden(self._enter("x", x[start : start + CHUNK]))

    def _enter(self, name: str, raw: Ints) -> Value:
        return self.arithmetic.lift(Exact(self.clamp(name, raw), self.design.formats[name].fraction_bits))


def golden_model(design: Design) -> BitTrueModel[GoldenArithmetic]:
    """The reference model, in fxpmath."""
    return BitTrueModel(design, GoldenArithmetic(design.formats))


def fast_model(design: Design) -> BitTrueModel[EngineArithmetic]:
    """The same integers, many times faster."""
    return BitTrueModel(design, EngineArithmetic(design.formats))


def saturations(counts: Counter[str]) -> dict[str, int]:
    """Overflows plus underflows of each variable that had any."""
    totals: Counter[str] = Counter()
    for counter, count in counts.items():
        name, _, kind = counter.partition(".")
        if kind != "clamped" and count:
            totals[name] += count
    return dict(totals)


def clamped_inputs(counts: Counter[str]) -> int:
    """The number of values that were clamped at the port."""
    return sum(count for counter, count in counts.items() if counter.endswith(".clamped"))
