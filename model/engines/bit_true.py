"""A design's core as a Python object, in either bit-true arithmetic."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from oselm.model.algorithms.updates import Algorithm, State, Value, upper_triangle
from oselm.model.design.schema import Design
from oselm.model.engines.compiled.library import library
from oselm.model.engines.compiled.machine import CompiledStep, TooWide
from oselm.model.engines.fixed import FixedArithmetic
from oselm.model.engines.golden import GoldenArithmetic
from oselm.model.engines.python import EngineArithmetic
from oselm.model.numbers import Exact, Floats, Ints, quantise
from oselm.model.program.step import RoutineName
from oselm.model.program.tracing import trace

A = TypeVar("A", bound=FixedArithmetic)

#: Samples whose hidden layers are computed together. It bounds the memory of a call.
CHUNK = 256


class BitTrueModel(Generic[A]):
    """Takes and gives raw integers, one row per sample. Starts from the design's initial state."""

    def __init__(self, design: Design, arithmetic: A) -> None:
        self.design = design
        self.arithmetic = arithmetic
        self.reset()
        self.load(design.initial_state())

    def reset(self) -> None:
        """Zero the counters, and put the threshold where no score is above it."""
        self.counts.clear()
        self.threshold = self.design.formats["score"].maximum if self.design.detects else 0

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
        return State(*(self.arithmetic.lower(matrix).floats() for matrix in self._state))

    def load(self, state: State) -> None:
        """Replace P and beta. A proven core keeps the lower triangle of P for both."""
        parts = self._as_stored(state)._asdict().items()
        self._state = State(*(self._lift(name, raw) for name, raw in parts))

    def _as_stored(self, state: State) -> State:
        P = self.clamp("P", state.P)
        if self.design.method == "proven" and P.shape == P.T.shape:  # an engine refuses any other shape
            P = np.where(upper_triangle(len(P)), P.T, P)
        return State(P, self.clamp("beta", state.beta))

    def words(self, name: str, values: Floats) -> Ints:
        """Scaled values of x or t as the raw integers that a host sends."""
        return quantise(values.clip(-1, 2), self.design.formats[name].fraction_bits)

    def clamp(self, name: str, raw: Ints) -> Ints:
        """Clamp and count as the core's port does."""
        low, high = self.design.port_range(name)
        raw = np.array(raw, dtype=object if max(-low, high) >> 62 else raw.dtype)
        under, over = raw < low, raw > high
        if under.any() or over.any():
            self.counts[f"{name}.clamped"] += int(under.sum() + over.sum())
            raw[under], raw[over] = low, high
        return raw

    def set_threshold(self, raw: int) -> None:
        """From now on, a detector does not learn a sample whose score is above this."""
        self.threshold = int(self.clamp("threshold", np.array([raw], dtype=object))[0])

    def train(self, x: Ints, t: Ints | None = None, *, keep: bool = True, answer: bool = False) -> Ints:
        """Train on each sample in turn. Without `keep` each step is a probe: counted, then dropped.

        A detector takes x for t, and gives each sample's score before its step. Any other core gives
        rows of no values, or with `answer` what `predict` would have, uncounted.
        The step of a sample above the threshold is a probe.
        """
        detects = self.design.detects
        answers = self.design.size.outputs if answer else 0
        scores = np.empty((len(x), 1 if detects else answers), dtype=object)
        for start, inputs, h in self._hidden(x):
            targets = inputs if detects else self._enter("t", np.asarray(t)[start : start + CHUNK])
            for row in range(targets.shape[0]):
                state, error = self._algorithm.step(self._state, h[row : row + 1], targets[row : row + 1])
                if detects:
                    scores[start + row] = self.arithmetic.lower(self._algorithm.score(error)).raw[0]
                elif answer:
                    y = self._onlooker.predict(self._state.beta, h[row : row + 1])
                    scores[start + row] = self.arithmetic.lower(y).raw[0]
                if keep and not (detects and scores[start + row, 0] > self.threshold):
                    self._state = state
        return scores

    def predict(self, x: Ints) -> Ints:
        """The outputs y, or a detector's scores."""
        algorithm, beta, detects = self._algorithm, self._state.beta, self.design.detects
        y = np.empty((len(x), 1 if detects else self.design.size.outputs), dtype=object)
        for start, inputs, h in self._hidden(x):
            value = (
                algorithm.score(algorithm.error(beta, h, inputs)) if detects else algorithm.predict(beta, h)
            )
            y[start : start + CHUNK] = self.arithmetic.lower(value).raw
        return y

    def real(self, outputs: Ints) -> Floats:
        """What `predict` or `train` gave, as floats."""
        return Exact(
            outputs, self.design.formats["score" if self.design.detects else "y"].fraction_bits
        ).floats()

    def outputs(self, x: Floats) -> Floats:
        """`predict` for scaled floats."""
        chunks = np.split(x, range(16 * CHUNK, len(x), 16 * CHUNK))  # Python's integers take much memory
        return np.vstack([self.real(self.predict(self.words("x", rows))) for rows in chunks])

    @cached_property
    def _algorithm(self) -> Algorithm:
        return self.design.algorithm(self.arithmetic)

    @cached_property
    def _onlooker(self) -> Algorithm:
        """A copy of the algorithm, with counters of its own."""
        return self.design.algorithm(type(self.arithmetic)(self.design.formats))

    def _hidden(self, x: Ints) -> Iterator[tuple[int, Value, Value]]:
        for start in range(0, len(x), CHUNK):
            inputs = self._enter("x", x[start : start + CHUNK])
            yield start, inputs, self._algorithm.hidden(inputs)

    def _enter(self, name: str, raw: Ints) -> Value:
        return self._lift(name, self.clamp(name, raw))

    def _lift(self, name: str, raw: Ints) -> Value:
        return self.arithmetic.lift(Exact(raw, self.design.formats[name].fraction_bits))


def golden_model(design: Design) -> BitTrueModel[GoldenArithmetic]:
    """The reference model, in fxpmath."""
    return BitTrueModel(design, GoldenArithmetic(design.formats))


class CompiledModel(BitTrueModel[EngineArithmetic]):
    """The bit-true model on the compiled engine. Its arithmetic only keeps the counts and the extremes."""

    def __init__(self, design: Design, machine: CompiledStep) -> None:
        self._machine = machine
        super().__init__(design, EngineArithmetic(design.formats))

    @property
    def state(self) -> State:
        return State(*(raw.astype(object) for raw in self._machine.state()))

    @property
    def float_state(self) -> State:
        return self.design.in_floats(State(*self._machine.state()))

    def load(self, state: State) -> None:
        self._machine.load(self._as_stored(state))

    def train(self, x: Ints, t: Ints | None = None, *, keep: bool = True, answer: bool = False) -> Ints:
        if self.design.detects:
            return self._run("train", [self.clamp("x", x)], keep=keep, threshold=self.threshold)
        return self._run(
            "answer" if answer else "train", [self.clamp("x", x), self.clamp("t", np.asarray(t))], keep=keep
        )

    def predict(self, x: Ints) -> Ints:
        return self._run("predict", [self.clamp("x", x)])

    def _run(
        self, routine: RoutineName, inputs: list[Ints], keep: bool = False, threshold: int | None = None
    ) -> Ints:
        outputs, tallies = self._machine.run(routine, inputs, keep=keep, threshold=threshold)
        for name, (over, under, low, high) in zip(self._machine.names, tallies.tolist(), strict=True):
            seen = self.arithmetic.extremes[name]
            seen[:] = min(seen[0], low), max(seen[1], high)
            if over or under:
                self.counts.update(+Counter({f"{name}.overflow": int(over), f"{name}.underflow": int(under)}))
        return outputs.astype(object)


def python_model(design: Design) -> BitTrueModel[EngineArithmetic]:
    """The bit-true model on apytypes, many times faster than the golden one. It takes words of any width."""
    return BitTrueModel(design, EngineArithmetic(design.formats))


def fast_model(design: Design) -> BitTrueModel[EngineArithmetic]:
    """The bit-true model on the compiled engine, or where that cannot be had, on the Python one."""
    if compiled := library():
        with suppress(TooWide):
            return CompiledModel(design, CompiledStep(trace(design), compiled))
    return python_model(design)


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
