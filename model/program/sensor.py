"""A sensor: a design, what it starts from when no host is there, and the whole program that it runs."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

from oselm.host.inputs.windows import Window
from oselm.host.program.rules import Rules
from oselm.host.program.safeguards import Learn, Margin, Safeguards, raw_threshold
from oselm.host.program.stages import Stages
from oselm.host.states.state_file import NO_MEMORY, RuleMemory
from oselm.model.algorithms.updates import State
from oselm.model.choices import stem
from oselm.model.design.schema import Design
from oselm.model.features.front_end import FrontEnd
from oselm.model.program.step import Step
from oselm.model.program.tracing import trace
from oselm.model.tasks.tasks import MOST_LEAD, Task, task_of


def raw_score(design: Design, threshold: float) -> int:
    """A detector's threshold, from a number that may be infinite."""
    return raw_threshold(threshold, design.formats["score"].fraction_bits, design.formats["score"].maximum)


def raw_margin(design: Design, margin: float) -> Margin:
    """A design's raw margin, from one in the user's units."""
    y, t, encoding = design.formats["y"], design.formats["t"], design.encoding
    return Margin.of(margin, y.fraction_bits, t.fraction_bits, encoding.target_low, encoding.target_high)


def own_margin(design: Design) -> float | None:
    """The margin of safe learning: the suggested one, or else the usual. The paper's methods have none."""
    if design.trained and design.trained.margin is not None:
        return design.trained.margin
    if design.detects or design.safeguards is None:
        return None
    return MOST_LEAD if design.task == "classify" else 0.0


class Learning(NamedTuple):
    """How a model learns. A `margin` in the user's units takes the place of its design's, or of none."""

    learn: Learn = "safe"
    margin: float | None = None

    def margin_of(self, design: Design) -> float | None:
        """With none, every sample is within it."""
        return own_margin(design) if self.margin is None and self.learn == "safe" else self.margin

    def raw_margin(self, design: Design) -> Margin | None:
        """That in the design's formats."""
        margin = self.margin_of(design)
        return None if margin is None else raw_margin(design, margin)


SAFELY = Learning()


def rules_of(design: Design, learning: Learning = SAFELY) -> Rules:
    """A design's rules of the field."""
    encoding, front = design.encoding, design.encoding.front_end
    limits = {name: design.port_range(name) for name in ("x", "t", task_of(encoding).output)}
    return Rules(
        design.task,
        design.size.inputs,
        design.size.outputs,
        limits,
        design.safeguards or Safeguards(),
        learning.raw_margin(design),
        front.stages.window if front else None,
        in_takes=encoding.is_cut_from_takes,
        is_safe=learning.learn == "safe",
    )


class Program(NamedTuple):
    """All that a device computes, in order. NumPy, the C and the sensor core each follow it."""

    front_end: Stages | None
    step: Step
    rules: Rules


@dataclass(frozen=True)
class Sensor:
    """`memory` is what the rules kept with the trained state, if that was loaded from a file."""

    design: Design
    memory: RuleMemory = NO_MEMORY
    learning: Learning = SAFELY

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
        return self.learning.raw_margin(self.design)

    @cached_property
    def rules(self) -> Rules:
        """Its rules of the field."""
        return rules_of(self.design, self.learning)

    @property
    def counts(self) -> list[int]:
        """All the counts of those that it starts from."""
        return self.rules.all_counts(self.memory.counts)

    @property
    def task(self) -> Task:
        """Its design's task."""
        return task_of(self.design.encoding)

    @cached_property
    def program(self) -> Program:
        """What it computes, traced from its design and its margin."""
        design, front = self.design, self.design.encoding.front_end
        return Program(front.stages if front else None, trace(design), self.rules)

    @property
    def threshold(self) -> int:
        """A detector's raw threshold: its site's, or else its design's, or one that no score is above."""
        greatest, trained = self.design.formats["score"].maximum, self.design.trained
        if self.memory.threshold is not None:
            return min(self.memory.threshold, greatest)
        return (
            greatest
            if trained is None or trained.threshold is None
            else raw_score(self.design, trained.threshold)
        )

    def start_digest(self) -> str:
        """SHA-256 of all that the design hash leaves out: the state, and the constants of the rules."""
        rule = self.threshold if self.design.detects else self.margin and asdict(self.margin)
        rules = [rule, asdict(self.rules.guards), self.learning.learn, self.counts]
        return hashlib.sha256(
            json.dumps([*(part.tolist() for part in self.state), *rules]).encode()
        ).hexdigest()


def sensor_of(design: Design, memory: RuleMemory = NO_MEMORY, learning: Learning = SAFELY) -> Sensor | None:
    """The sensor of a design, if it has a front end."""
    return Sensor(design, memory, learning) if design.encoding.front_end else None
