"""The memory that a design takes of a microcontroller, and the limits that it keeps to."""

from oselm.model.design.schema import Design
from oselm.model.design.sensor import Sensor
from oselm.targets.c.library import Library
from oselm.targets.c.memory import Memory, memory


def memory_of(design: Design) -> Memory:
    """That of its C library."""
    return memory(Library(Sensor(design)))


def beyond(used: Memory, ram: int | None, flash: int | None) -> dict[str, int]:
    """Each limit that it passes, and the value that would admit it."""
    rows = ("ram", used["ram"], ram), ("flash", used["flash"], flash)
    return {name: need for name, need, most in rows if most is not None and need > most}
