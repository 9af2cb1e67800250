"""The update whose ranges are proven for ever: OS-ELM with a leak and a slack. See docs/proof.md."""

import numpy as np

from oselm.model.algorithms.activation import IDENTITY, Activation
from oselm.model.algorithms.arithmetic import Arithmetic, Value
from oselm.model.algorithms.base import Algorithm, State
from oselm.model.numbers.exact import Exact

#: The variables that enter each side of the three multipliers of a lane.
HIDDEN_OPERANDS = (("x",), ("alpha",))
DOT_OPERANDS = (("P", "g", "beta"), ("h",))
OUTER_OPERANDS = (("g", "err"), ("r", "k"))


class ProvenAlgorithm(Algorithm):
    """With a leak μ = 2**-leak_bits and a slack s:

        P' = (1 - μ)(P - k gᵀ) + s I        beta' = (1 - μ)(beta + k err)

    With μ = s = 0 this is the paper's update. The slack outweighs all rounding, so P stays positive
    definite; the leak outweighs the slack, so P and beta stay bounded.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        alpha: Exact,
        b: Exact,
        activation: Activation,
        leak_bits: int,
        slack: Exact,
    ) -> None:
        super().__init__(arithmetic, alpha, b, activation)
        self._leak_bits = leak_bits
        self._slack = arithmetic.lift(slack * Exact.of(np.eye(alpha.shape[1], dtype=int), 0))

    @staticmethod
    def variables(activation: Activation = IDENTITY, *, detects: bool = False) -> tuple[str, ...]:
        hidden = ("h",) if activation.is_linear else ("z", "h")
        return (*hidden, "g", "d", "r", "k", "err", "P", "beta", "score" if detects else "y")

    def hidden(self, x: Value) -> Value:
        return self._activate(x @ self.alpha + self.b)

    def error(self, beta: Value, h: Value, x: Value) -> Value:
        return self.arithmetic.keep("err", x - h @ beta)

    def step(self, state: State, h: Value, t: Value) -> tuple[State, Value]:
        ar = self.arithmetic
        g = ar.keep("g", (state.P @ h.T).T)
        d = ar.keep("d", self.one + ar.dot(h, g))
        r = ar.divide("r", self.one, d)
        k = ar.keep("k", g * r)
        err = self.error(state.beta, h, t)
        # Sums and products are exact, so the leak may come first, where the words are still short.
        gain = self._leak(k)
        P = ar.downdate("P", self._leak(state.P) + self._slack, gain, g)
        return State(P, ar.keep("beta", self._leak(state.beta) + ar.outer(gain, err))), err

    def _leak(self, value: Value) -> Value:
        return value - self.arithmetic.halve(value, self._leak_bits)
