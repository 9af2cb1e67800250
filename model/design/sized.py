"""The part of a design that a bit-width method decides."""

from typing import NotRequired, TypedDict

from oselm.model.algorithms.activation import KnotTable
from oselm.model.design.certificate import Certificate
from oselm.model.numbers.exact import Exact
from oselm.model.numbers.formats import Format


class Sized(TypedDict):
    """Each field is that of `Design`. Only method `proven` has the last three."""

    formats: dict[str, Format]
    intervals: dict[str, tuple[float, float]]
    table: KnotTable | None
    alpha: list[list[int]]
    b: list[list[int]]
    P: list[list[int]]
    beta: list[list[int]]
    leak_bits: NotRequired[int]
    slack: NotRequired[int]
    certificate: NotRequired[Certificate]


def given_intervals(alpha: Exact, b: Exact) -> dict[str, tuple[float, float]]:
    """Those of the inputs and the constants. Only learned constants leave [-1, 1]."""
    intervals = {"x": (0.0, 1.0), "t": (0.0, 1.0)}
    for name, values in (("alpha", alpha.floats()), ("b", b.floats())):
        intervals[name] = float(values.min(initial=-1)), float(values.max(initial=1))
    return intervals
