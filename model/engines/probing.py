"""Many probes of one state at once, with exactly the counts that the engine gives one by one.

A probe's results are dropped, so only its saturations matter. The step runs on enclosures in float64.
Where those settle, for every value, whether it saturates, the counts are exact. Any other probe goes
through the engine.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from oselm.model.algorithms.activation import Activation
from oselm.model.algorithms.arithmetic import Arithmetic, Value
from oselm.model.algorithms.base import State
from oselm.model.engines.bit_true import BitTrueModel
from oselm.model.engines.enclosure import EPSILON, INFLATION, Ball, Outer
from oselm.model.engines.python import EngineArithmetic
from oselm.model.numbers.exact import Exact, Floats, Ints
from oselm.model.numbers.formats import Format

#: With no more integer or fraction bits than this, no float overflows or underflows.
_MOST_BITS = 200


def _constant(values: Floats) -> Ball:
    return Ball.around(values[:, :, None])


class _EnclosingArithmetic(Arithmetic):
    """Encloses the core's values. `counts` has one number for each probe; `unsure` marks those in doubt."""

    def __init__(self, formats: dict[str, Format]) -> None:
        self._formats = formats
        self.begin(0)

    def begin(self, probes: int) -> None:
        self.counts: dict[str, Ints] = {}
        self.unsure = np.zeros(probes, dtype=bool)

    def lift(self, value: Exact) -> Value:
        return _constant(value.floats())

    def outer(self, a: Value, b: Value) -> Value:
        return Outer(a.T, b)

    def divide(self, name: str, numerator: Value, denominator: Value) -> Value:
        return self.keep(name, numerator * denominator.reciprocal())

    def activate(self, activation: Activation, value: Value) -> Value:
        table, slope = activation.table, 1.0
        if table:
            slope = max(map(abs, table.rises)) * 2.0 ** (table.step_bits - table.fraction_bits)
        return Ball.around(activation.floats(value.centre), slope * value.radius + 8 * EPSILON * bool(table))

    def downdate(self, name: str, base: Value, a: Value, b: Value) -> Value:
        change = a.largest * b.largest + self._half_lsb(name)
        if self._holds(name, base.largest + change):
            return Outer(Ball.around(0 * a.T.centre), b, base, change)
        return super().downdate(name, base, a, b)

    def keep(self, name: str, value: Value) -> Value:
        if isinstance(value, Outer):
            if self._holds(name, value.largest):
                return replace(value, error=value.error + self._half_lsb(name))
            value = value.formed()
        fmt = self._formats[name]
        scale, least, beyond = 2.0**fmt.fraction_bits, float(fmt.minimum), float(fmt.maximum + 1)
        fine = value.centre * scale
        raw = np.rint(fine)
        # The core's integer is within `reach` of `raw`. Mostly that is zero, and the value is known exactly.
        reach = np.floor((np.abs(fine - raw) + value.radius * scale) * INFLATION + 0.5)
        low, high = raw - reach, raw + reach
        if not (low.min() >= least and high.max() < beyond):
            over, under = low >= beyond, high < least
            self.unsure |= ~(over | under | (low >= least) & (high < beyond)).all(axis=(0, 1))
            for end, outside in (("overflow", over), ("underflow", under)):
                counter = f"{name}.{end}"
                self.counts[counter] = self.counts.get(counter, 0) + outside.sum(axis=(0, 1))
            raw = raw.clip(least, float(fmt.maximum))
            reach[under] = 0
            reach[over] = float(fmt.maximum) != fmt.maximum
        return Ball(raw / scale, reach / scale)

    def _half_lsb(self, name: str) -> float:
        return 0.5 ** (self._formats[name].fraction_bits + 1)

    def _holds(self, name: str, largest: Floats) -> bool:
        """Whether a format holds, after rounding, all values of up to this magnitude."""
        fmt = self._formats[name]
        return fmt.signed and bool(largest.max() * INFLATION * 2.0**fmt.fraction_bits <= fmt.maximum)


class Prober:
    """Probes a model's current state. `doubts` counts the probes that had to go through the engine."""

    def __init__(self, model: BitTrueModel[EngineArithmetic]) -> None:
        self._model, formats = model, model.design.formats
        self._arithmetic = _EnclosingArithmetic(formats)
        self._algorithm = model.design.algorithm(self._arithmetic)
        self._in_range = all(max(f.integer_bits, f.fraction_bits) <= _MOST_BITS for f in formats.values())
        self.doubts = 0

    def probe(self, x: Ints, t: Ints) -> None:
        """Count what `train(x, t, keep=False)` and then `predict(x)` would. A detector ignores t."""
        model, unsure = self._model, np.ones(len(x), dtype=bool)
        if self._in_range and len(x):
            with np.errstate(all="ignore"):  # a doubtful division spoils its own probe, and no other
                self._enclose(x, t)
            unsure, counts = self._arithmetic.unsure, self._arithmetic.counts
            model.counts.update(+Counter({name: int(each[~unsure].sum()) for name, each in counts.items()}))
        if unsure.any():
            self.doubts += int(unsure.sum())
            model.train(x[unsure], t[unsure], keep=False)
            model.predict(x[unsure])

    def _enclose(self, x: Ints, t: Ints) -> None:
        arithmetic, algorithm, detects = self._arithmetic, self._algorithm, self._model.design.detects
        arithmetic.begin(len(x))
        state, inputs = State(*map(_constant, self._model.float_state)), self._enter("x", x)
        h = algorithm.hidden(inputs)
        for each in arithmetic.counts.values():  # the prediction computes the same h again
            each *= 2
        _, error = algorithm.step(state, h, inputs if detects else self._enter("t", t))
        if detects:
            algorithm.score(error)
            algorithm.score(algorithm.error(state.beta, h, inputs))
        else:
            algorithm.predict(state.beta, h)

    def _enter(self, name: str, raw: Ints) -> Ball:
        """The engine is left to count what the port clamps."""
        low, high = self._model.design.port_range(name)
        if int(raw.min()) < low or int(raw.max()) > high:
            exact = raw.astype(object)
            self._arithmetic.unsure |= ((exact < low) | (exact > high)).any(axis=1)
        return Ball.around(np.ascontiguousarray(raw.T, dtype=float)[None] / float(high))
