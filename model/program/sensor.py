"""A sensor: a design, what it starts from when no host is there, and the whole program that it runs."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

from oselm.host.inputs.windows import Window
from oselm.host.program.rules import Margin, Rules, raw_threshold
from oselm.host.program.stages import Stages
from oselm.model.algorithms.updates import State
from oselm.model.choices import stem
from oselm.model.design.schema import Design
from oselm.model.features.front_end import FrontEnd
from oselm.model.program.step import Step
from oselm.model.program.tracing import trace
from oselm.model.tasks.tasks import Task, task_of


def raw_score(design: Design, threshold: float) -> int:
    """A detector's threshold, from a number that may be infinite."""
    return raw_threshold(threshold, design.formats["score"].fraction_bits, design.formats["score"].maximum)


def raw_margin(design: Design, margin: float) -> Margin:
    """A design's raw margin, from one in the user's units."""
    y, t, encoding = design.formats["y"], design.formats["t"], design.encoding
    return Margin.of(margin, y.fraction_bits, t.fraction_bits, encoding.target_low, encoding.target_high)


class Program(NamedTuple):
    """All that a device computes, in order. NumPy, the C and the sensor core each follow it."""

    front_end: Stages | None
    step: Step
    rules: Rules


@dataclass(frozen=True)
class Sensor:
    """`site` is the raw threshold of a detector whose trained state was commissioned."""

    design: Design
    site: int | None = None

    @property
    def top(self) -> str:
        """The name of its module."""
        return f"{stem(self.design.top)}_sensor"

    @property
    def front_end(self) -> FrontEnd:
        """Its design's front end, which it must have."""
        assert self.design.encoding.front_end is not None
        return self.design.encoding.front_end

    @property
    def window(self) -> Window:
        """Its design's window. Without one, each row is a window."""
        return self.design.encoding.window or Window(1, 1)

    @property
    def channels(self) -> int:
        """The words of a row."""
        return len(self.front_end.scales)

    @property
    def state(self) -> State:
        """The state that it starts from: the trained one, if the design has it."""
        return self.design.trained_state() or self.design.initial_state()

    @property
    def margin(self) -> Margin | None:
        """Its raw margin. With none, every labelled window is learned."""
        trained = self.design.trained
        return None if trained is None or trained.margin is None else raw_margin(self.design, trained.margin)

    @property
    def task(self) -> Task:
        """Its design's task."""
        return task_of(self.design.encoding)

    @cached_property
    def program(self) -> Program:
        """What it computes, traced from its design and its margin."""
        design, front = self.design, self.design.encoding.front_end
        return Program(front.stages if front else None, trace(design), self.task.rules(design, self.margin))

    @property
    def threshold(self) -> int:
        """A detector's raw threshold: its site's, or else its design's, or one that no score is above."""
        greatest, trained = self.design.formats["score"].maximum, self.design.trained
        if self.site is not None:
            return min(self.site, greatest)
        return (
            greatest
            if trained is None or trained.threshold is None
            else raw_score(self.design, trained.threshold)
        )

    def start_digest(self) -> str:
        """SHA-256 of all that the design hash leaves out: the state, and the threshold or the margin."""
        rule = self.threshold if self.design.detects else self.margin and asdict(self.margin)
        return hashlib.sha256(
            json.dumps([*(part.tolist() for part in self.state), rule]).encode()
        ).hexdigest()


def sensor_of(design: Design, site: int | None = None) -> Sensor | None:
    """The sensor of a design, if it has a front end."""
    return Sensor(design, site) if design.encoding.front_end else None
