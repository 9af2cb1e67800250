"""What every datapath's algorithm offers, and the parts that they share."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from oselm.model.algorithms.activation import IDENTITY, Activation
from oselm.model.algorithms.arithmetic import Arithmetic, Value
from oselm.model.numbers.exact import Exact


class State(NamedTuple):
    """What OS-ELM learns: P (Ñ x Ñ) and the output weights beta (Ñ x m)."""

    P: Value
    beta: Value


class Algorithm(ABC):
    """OS-ELM with given weights alpha (n x Ñ) and bias b (1 x Ñ), in a given arithmetic."""

    def __init__(
        self, arithmetic: Arithmetic, alpha: Exact, b: Exact, activation: Activation = IDENTITY
    ) -> None:
        self.arithmetic, self.activation = arithmetic, activation
        self.alpha = arithmetic.lift(alpha)
        self.b = arithmetic.lift(b)
        self.one = arithmetic.lift(Exact.of(1, 0))
        self._ones = arithmetic.lift(Exact.of(np.ones((alpha.shape[0], 1), dtype=int), 0))

    @staticmethod
    @abstractmethod
    def variables(activation: Activation = IDENTITY, *, detects: bool = False) -> tuple[str, ...]:
        """The variables that are narrowed, in the order of the core's counters. `detects` is task anomaly."""

    @abstractmethod
    def hidden(self, x: Value) -> Value:
        """The hidden layer h of each row of x."""

    @abstractmethod
    def step(self, state: State, h: Value, t: Value) -> tuple[State, Value]:
        """The state after training on one sample, and the sample's error before it."""

    @abstractmethod
    def error(self, beta: Value, h: Value, x: Value) -> Value:
        """How far an autoencoder's outputs are from each row of x."""

    def update(self, state: State, h: Value, t: Value) -> State:
        """The state after training on one sample."""
        return self.step(state, h, t)[0]

    def predict(self, beta: Value, h: Value) -> Value:
        """The outputs y of each row of h."""
        return self.arithmetic.keep("y", h @ beta)

    def score(self, error: Value) -> Value:
        """The sum of the squares of each row of an autoencoder's errors."""
        return self.arithmetic.keep("score", (error * error) @ self._ones)

    def _activate(self, weighted: Value) -> Value:
        """h, from the exact sum x alpha + b."""
        ar = self.arithmetic
        if not self.activation.is_linear:
            weighted = ar.activate(self.activation, ar.keep("z", weighted))
        return ar.keep("h", weighted)
