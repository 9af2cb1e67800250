"""What a sensor core adds to the stream protocol. docs/sensor.md describes it."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple, Sequence


class SensorRequest(IntEnum):
    """The codes that only a sensor core knows. The last two are a detector's."""

    FEATURES = 10
    READ_SENSOR = 11
    SET_ALARM = 12
    LOAD_WITH_ALARM = 13


#: The answer to READ_SENSOR begins with these, a word each.
SENSOR_COUNTERS = ("rows.lost", "windows.decided", "windows.learned")
#: A detector's goes on with its alarm's threshold: as it is, and as it was at the last good READ_STATE.
THRESHOLDS = 2
#: Those of a decision's TUSER.
MARK_BITS = 2


class Field(NamedTuple):
    """So many bits of a port, from bit `low` up. A shorter value is extended to fill them."""

    name: str
    low: int
    bits: int
    signed: bool = False


def packed(fields: Sequence[Field], values: Sequence[int]) -> int:
    """The value of a port."""
    return sum(int(value) % (1 << each.bits) << each.low for each, value in zip(fields, values))


def unpacked(fields: Sequence[Field], bits: int) -> list[int]:
    """The inverse of `packed`."""
    raw = [bits >> each.low & (1 << each.bits) - 1 for each in fields]
    pairs = zip(fields, raw)
    return [value - (each.signed and value >> each.bits - 1) * (1 << each.bits) for each, value in pairs]


def width_of(fields: Sequence[Field]) -> int:
    """The bits of a port."""
    return sum(each.bits for each in fields)
