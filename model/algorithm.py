"""What every datapath's algorithm offers, and the prediction that they share."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from oselm.model.arithmetic import Arithmetic, Value
from oselm.model.exact import Exact


class State(NamedTuple):
    """What OS-ELM learns: P (Ñ x Ñ) and the output weights beta (Ñ x m)."""

    P: Value
    beta: Value


class Algorithm(ABC):
    """OS-ELM with given weights alpha (n x Ñ) and bias b (1 x Ñ), in a given arithmetic."""

    #: The variables that are narrowed, in the order of the core's counters.
    variables: ClassVar[tuple[str, ...]]

    def __init__(self, arithmetic: Arithmetic, alpha: Exact, b: Exact) -> None:
        self.arithmetic = arithmetic
        self.alpha = arithmetic.lift(alpha)
        self.b = arithmetic.lift(b)
        self.one = arithmetic.lift(Exact.of(1, 0))

    @abstractmethod
    def hidden(self, x: Value) -> Value:
        """The hidden layer h of each row of x."""

    @abstractmethod
    def update(self, state: State, h: Value, t: Value) -> State:
        """The state after training on one sample."""

    def predict(self, beta: Value, h: Value) -> Value:
        """The outputs y of each row of h."""
        return self.arithmetic.keep("y", h @ beta)
