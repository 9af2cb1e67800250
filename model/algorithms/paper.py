"""Algorithms 1 and 2 of Tsukada and Matsutani, with the misprints in lines 5 and 9 corrected."""

from oselm.model.algorithms.activation import IDENTITY, Activation
from oselm.model.algorithms.arithmetic import Value
from oselm.model.algorithms.base import Algorithm, State


class PaperAlgorithm(Algorithm):
    """The update that the methods `aa`, `ia` and `sim` size."""

    @staticmethod
    def variables(activation: Activation = IDENTITY, *, detects: bool = False) -> tuple[str, ...]:
        hidden = ("e", "h") if activation.is_linear else ("e", "z", "h")
        outputs = ("y", "err", "score") if detects else ("y",)
        return (*hidden, *(f"gamma{number}" for number in range(1, 11)), "P", "beta", *outputs)

    def hidden(self, x: Value) -> Value:
        e = self.arithmetic.keep("e", x @ self.alpha)
        return self._activate(e + self.b)

    def error(self, beta: Value, h: Value, x: Value) -> Value:
        return self.arithmetic.keep("err", x - self.predict(beta, h))

    def step(self, state: State, h: Value, t: Value) -> tuple[State, Value]:
        ar = self.arithmetic
        gamma1 = ar.keep("gamma1", h @ state.P.T)
        gamma2 = ar.keep("gamma2", h @ state.P)
        gamma3 = ar.keep("gamma3", ar.outer(gamma1, gamma2))
        gamma4 = ar.keep("gamma4", ar.dot(gamma2, h))
        gamma5 = ar.keep("gamma5", gamma4 + self.one)
        gamma6 = ar.divide("gamma6", gamma3, gamma5)
        P = ar.keep("P", state.P - gamma6)
        gamma7 = ar.keep("gamma7", h @ P.T)
        gamma8 = ar.keep("gamma8", h @ state.beta)
        gamma9 = ar.keep("gamma9", t - gamma8)
        gamma10 = ar.keep("gamma10", ar.outer(gamma7, gamma9))
        return State(P, ar.keep("beta", state.beta + gamma10)), gamma9
