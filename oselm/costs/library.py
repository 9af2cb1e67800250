"""The memory that a design takes of a microcontroller, and the limits that it keeps to."""

import sys

from oselm.model.design.schema import Design
from oselm.model.design.sensor import Sensor
from oselm.targets.c.library import Library
from oselm.targets.c.memory import Memory, memory


def memory_of(design: Design) -> Memory:
    """That of its C library. Before training, it allows for the margin that takes the most."""
    if design.trained is None and not design.detects:
        margin = 0 if design.task == "classify" else sys.float_info.max
        design = design.with_trained(design.initial_state(), margin=margin)
    return memory(Library(Sensor(design)))


def beyond(used: Memory, ram: int | None, flash: int | None) -> dict[str, int]:
    """Each limit that it passes, and the value that would admit it."""
    rows = ("ram", used["ram"], ram), ("flash", used["flash"], flash)
    return {name: need for name, need, most in rows if most is not None and need > most}
