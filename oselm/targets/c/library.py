"""`Library`: all the arrays and function bodies of a design's C."""

from functools import cached_property

from oselm.model.design.module_name import stem
from oselm.model.design.sensor import Sensor
from oselm.targets.c.code.storage import Variable
from oselm.targets.c.code.terms import LIMB_BITS
from oselm.targets.c.front_end import FrontEndCode
from oselm.targets.c.rules import Rules
from oselm.targets.c.states import state_image
from oselm.targets.c.step import Step


class Library:
    """For a design and what it starts from. Unlike a sensor core, it need not have a front end."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self.design, self.stem = sensor, sensor.design, stem(sensor.design.top)
        step = Step(self.design)
        rules = Rules(sensor, step)
        self.variables = step.variables | rules.variables
        self.bodies = {"predict": step.predict, "train": step.train, **rules.bodies}
        self.front = FrontEndCode(sensor, self.variables["x"]) if self.design.encoding.front_end else None
        if self.front:
            self.variables |= self.front.variables
            self.bodies |= self.front.bodies
        #: Those of the type `wide`, or 0 if nothing passes 64 bits.
        self.limbs = -(-max(body.peak for body in self.bodies.values()) // LIMB_BITS)
        self.members, self.outputs, self.constants = map(self._at, ("self->", "self->decision.", ""))
        #: Those of the longest name of a class, with its end.
        self.name_bytes = max(
            (len(name.encode(errors="replace")) + 1 for name in self.design.encoding.classes), default=0
        )

    def _at(self, path: str) -> list[Variable]:
        """In an order that needs no padding."""
        found = [each for each in self.variables.values() if each.path == path]
        return sorted(found, key=lambda each: -each.storage.unit)

    @cached_property
    def shipped(self) -> bytes:
        """The state that it starts from, as it would be saved."""
        return state_image(self.design, self.sensor.state, self.sensor.site, 0)
