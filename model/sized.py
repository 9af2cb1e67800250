"""The part of a design that a bit-width method decides."""

from typing import NotRequired, TypedDict

from oselm.model.activation import KnotTable
from oselm.model.certificate import Certificate
from oselm.model.formats import Format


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
