"""The one place that picks a target."""

from oselm.model.design.schema import Design
from oselm.targets.pynq_z1.board import PYNQ_Z1
from oselm.targets.target import Target

DEFAULT_TARGET = PYNQ_Z1


def target_of(design: Design) -> Target:
    """The target that a design was made for. No design file names one, which means the default."""
    return DEFAULT_TARGET
