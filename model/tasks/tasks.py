"""What differs between classes, targets and anomalies: a task's outputs, its ports, and its metric."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.model.design.encoding import Encoding
from oselm.model.numbers import Floats, Format
from oselm.model.tasks.metrics import Quality, area_under_curve, root_mean_square
from oselm.model.tasks.samples import Takes

Marks = NDArray[np.bool_] | None
#: A suggested margin among classes is the lead that this share of the right answers fall short of, or less.
_SHARE_OF_CLOSE, MOST_LEAD = 0.1, 0.25


class DecisionField(NamedTuple):
    """A field of a device's decision. `source` is its name in the rules, or None for an output itself."""

    name: str
    bits: int
    is_signed: bool
    source: str | None = None


_FAILED = DecisionField("failed", 1, False, "failed")


class TaskPorts(NamedTuple):
    """A task's ports on a sensor core. `label` and the pins have the bits of each, by name."""

    decision: list[DecisionField]
    label: Mapping[str, int]
    input_pins: Mapping[str, int]
    output_pins: Mapping[str, int]


@dataclass(frozen=True)
class Task(ABC):
    """The task of an `encoding`."""

    encoding: Encoding
    #: The variable of the core that answers a sample.
    output: ClassVar[str] = "y"
    #: The best constant answer, as messages name it.
    baseline: ClassVar[str]

    @abstractmethod
    def wiring(self, formats: Mapping[str, Format], is_watched: bool) -> TaskPorts:
        """Its ports on a sensor core with these formats. A design that `is_watched` can tell of a failure."""

    @abstractmethod
    def quality(
        self, outputs: Floats, t: Floats, anomalous: Marks = None, takes: Takes | None = None
    ) -> Quality:
        """Its metric. Any of the `takes` that got no decision count as wrong, by their share of all."""

    def constant_quality(self, t: Floats) -> Quality:
        """That metric for the `baseline`."""
        return self.quality(np.broadcast_to(t.mean(axis=0), t.shape), t)

    @abstractmethod
    def margin(self, outputs: Floats, t: Floats) -> float | None:
        """The margin that suits a model which gave these outputs, if the task has margins."""

    @abstractmethod
    def answers(
        self, outputs: Floats, failed: NDArray[np.bool_], alarms: Marks
    ) -> tuple[list[str], Iterable[list[Any]]]:
        """The heading and the rows of a table of its answers in the user's terms, with any `alarms`."""


class Classes(Task):
    """The output that is greatest names the class."""

    baseline = "always naming the most frequent class"

    def wiring(self, formats: Mapping[str, Format], is_watched: bool) -> TaskPorts:
        last = len(self.encoding.classes) - 1
        bits, label_bits = (max(each.bit_length(), 1) for each in (last + is_watched, last))
        decision = [
            DecisionField("class", bits, False, "winner"),
            DecisionField("margin", formats["y"].signed_width + 1, True, "lead"),
            *[_FAILED] * is_watched,
        ]
        return TaskPorts(decision, {"labelled": 1, "class": label_bits}, {}, {"decided_class": bits})

    def quality(
        self, outputs: Floats, t: Floats, anomalous: Marks = None, takes: Takes | None = None
    ) -> Quality:
        hits = (np.argmax(outputs, axis=1) == np.argmax(t, axis=1)) * (takes.share() if takes else 1.0)
        return Quality("accuracy", float(hits.mean()), {}, hits)

    def margin(self, outputs: Floats, t: Floats) -> float:
        leads = (outputs * t).sum(axis=1) - np.where(t > 0, -np.inf, outputs).max(axis=1)
        return (
            min(float(np.quantile(leads[leads > 0], _SHARE_OF_CLOSE)), MOST_LEAD)
            if (leads > 0).any()
            else 0.0
        )

    def answers(
        self, outputs: Floats, failed: NDArray[np.bool_], alarms: Marks
    ) -> tuple[list[str], Iterable[list[Any]]]:
        classes = self.encoding.classes
        rows = (
            ["" if is_lost else classes[row.argmax()], *row.tolist()]
            for row, is_lost in zip(outputs, failed, strict=True)
        )
        return ["prediction", *(f"y[{name}]" for name in classes)], rows


class Targets(Task):
    """Each output is a target, scaled to [0, 1]."""

    baseline = "always giving the mean"

    def wiring(self, formats: Mapping[str, Format], is_watched: bool) -> TaskPorts:
        numbers = range(len(self.encoding.labels))
        decision = [DecisionField(f"y {at}", formats["y"].signed_width, True) for at in numbers]
        targets = {f"t {at}": formats["t"].fraction_bits + 1 for at in numbers}
        return TaskPorts(decision + [_FAILED] * is_watched, {"labelled": 1, **targets}, {}, {})

    def quality(
        self, outputs: Floats, t: Floats, anomalous: Marks = None, takes: Takes | None = None
    ) -> Quality:
        return root_mean_square(self.encoding, outputs, t, takes)

    def margin(self, outputs: Floats, t: Floats) -> float:
        return max(self.quality(outputs, t).by_target.values())

    def answers(
        self, outputs: Floats, failed: NDArray[np.bool_], alarms: Marks
    ) -> tuple[list[str], Iterable[list[Any]]]:
        rows = (row.tolist() for row in self.encoding.unscale_targets(outputs))
        return [f"y[{name}]" for name in self.encoding.labels], rows


class Anomalies(Task):
    """The model copies its inputs, and the score tells how badly."""

    output, baseline = "score", "chance"

    def wiring(self, formats: Mapping[str, Format], is_watched: bool) -> TaskPorts:
        decision = [
            DecisionField("alarm", 1, False, "alarm"),
            DecisionField("score", formats["score"].signed_width, True, "score"),
            *[_FAILED] * is_watched,
        ]
        return TaskPorts(decision, {}, {"commission": 1}, {"alarm": 1, "commissioning": 1})

    def quality(
        self, outputs: Floats, t: Floats, anomalous: Marks = None, takes: Takes | None = None
    ) -> Quality:
        """The area under the ROC curve; without rows of both kinds, the mean score."""
        is_fault = np.zeros(0, dtype=bool) if takes is None else takes.is_fault
        if anomalous is None or anomalous.all() or not anomalous.any():
            if is_fault.any() and not is_fault.all():  # no take of one kind was decided on
                return Quality("auc", 0.0, {}, np.zeros(len(outputs)))
            return Quality("mean_score", float(outputs.mean()), {}, outputs[:, 0])
        area = area_under_curve(outputs[:, 0], anomalous)
        share = takes.share(is_fault) * takes.share(~is_fault) if takes else 1.0
        return area._replace(value=share * area.value, influence=share * area.influence)

    def constant_quality(self, t: Floats) -> Quality:
        return Quality("auc", 0.5, {}, np.zeros(len(t)))

    def margin(self, outputs: Floats, t: Floats) -> None:
        return None

    def answers(
        self, outputs: Floats, failed: NDArray[np.bool_], alarms: Marks
    ) -> tuple[list[str], Iterable[list[Any]]]:
        if alarms is None:
            return ["anomaly_score"], outputs.tolist()
        rows = ([score, int(alarm)] for score, alarm in zip(outputs[:, 0].tolist(), alarms, strict=True))
        return ["anomaly_score", "above_threshold"], rows


_TASKS: dict[str, type[Task]] = {"classify": Classes, "regress": Targets, "anomaly": Anomalies}


def task_of(encoding: Encoding) -> Task:
    """The task that an encoding is for."""
    return _TASKS[encoding.task](encoding)
