"""The interface against which each algorithm is written once."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

from oselm.model.exact import Exact

#: A matrix in some arithmetic, with `+`, `-`, `*`, `@` and `.T`. Vectors are rows; scalars are 1 x 1.
Value: TypeAlias = Any


class Arithmetic(ABC):
    """What numbers are: floats, intervals, affine forms or fixed point.

    Operators lose nothing that the arithmetic can keep. The circuit narrows only where a variable
    gets its name, in `keep` and `divide`, so that is where an arithmetic rounds, counts or records.
    """

    @abstractmethod
    def lift(self, value: Exact) -> Value:
        """A constant or an input, in this arithmetic."""

    @abstractmethod
    def keep(self, name: str, value: Value) -> Value:
        """The value as the variable `name` holds it."""

    @abstractmethod
    def divide(self, name: str, numerator: Value, denominator: Value) -> Value:
        """A matrix divided by a scalar, as the variable `name` holds it."""

    def dot(self, a: Value, b: Value) -> Value:
        """The scalar a bᵀ of two vectors."""
        return a @ b.T

    def outer(self, a: Value, b: Value) -> Value:
        """The matrix aᵀ b of two vectors."""
        return a.T @ b
