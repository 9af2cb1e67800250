"""Learn only the samples that the model gets wrong, or barely right."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Callable, Sequence

import numpy as np

_MOST_AHEAD = 1024


@dataclass(frozen=True)
class Margin:
    """For classes, the one limit is the least raw lead of a sample that is not learned.

    For targets each limit is the greatest error of one, with y and t shifted up to the finer of their
    formats.
    """

    of_classes: bool
    limits: tuple[int, ...]
    y_shift: int = 0
    t_shift: int = 0

    @classmethod
    def of(
        cls, margin: float, y_bits: int, t_bits: int, low: Sequence[float], high: Sequence[float]
    ) -> Margin:
        """From a margin in the user's units, the fraction bits of y and t, and the ends of any targets."""
        exact, bits = Fraction(min(margin, 1e300)), max(y_bits, t_bits)
        if not low:
            return cls(True, (max(math.ceil(exact * (1 << y_bits)), 1),))
        limits = (math.floor(exact / Fraction(b - a or 1) * (1 << bits)) for a, b in zip(low, high))
        return cls(False, tuple(limits), bits - y_bits, bits - t_bits)

    def wants(self, y: Any, t: Any) -> Any:
        """Whether each sample is to be learned, from its raw outputs and its clamped raw targets."""
        y = y.astype(object)
        if not self.of_classes:
            errors = np.abs((y << self.y_shift) - (t.astype(object) << self.t_shift))
            return (errors > np.array(self.limits, object)).any(axis=1)
        true = np.arange(len(y)), t.argmax(axis=1)
        own, y[true] = y[true], y.min(axis=1)
        return own - y.max(axis=1) < self.limits[0]

    def learn(
        self, predict: Callable[[Any], Any], train: Callable[[Any, Any], Any], x: Any, t: Any
    ) -> tuple[Any, int]:
        """Take the samples in turn. Returns the outputs that each had at its turn, and how many were skipped.

        Outputs change only when a sample is learned, so those up to the next such one are asked for together.
        """
        outputs, done, ahead, learned = np.empty(t.shape, object), 0, 1, 0
        while done < len(x):
            y = predict(x[done : done + ahead])
            wanted = np.flatnonzero(self.wants(y, t[done : done + ahead]))
            count = int(wanted[0]) + 1 if len(wanted) else len(y)
            outputs[done : done + count], done = y[:count], done + count
            if len(wanted):
                train(x[done - 1 : done], t[done - 1 : done])
                learned += 1
            ahead = min(2 * count, _MOST_AHEAD)
        return outputs, len(x) - learned
