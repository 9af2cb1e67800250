"""How good a model's outputs are, in the user's terms."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.model.design.encoding import Encoding
from oselm.model.numbers import Floats
from oselm.model.tasks.samples import Takes

#: Each metric, as it is written for people.
METRIC_NAMES = {"accuracy": "accuracy", "rmse": "RMSE", "auc": "AUC", "mean_score": "mean score"}
#: A loss of so much accuracy or AUC is slight, and so is this share of any other error.
_SLIGHT_SHARE, _SLIGHT_ERROR = 0.01, 0.02


class Quality(NamedTuple):
    """`by_target` has each of a regression's RMSEs, whose mean is the `value`.

    To first order the value moves as the mean of `influence` does, which has an element per row.
    """

    metric: str
    value: float
    by_target: dict[str, float]
    influence: Floats

    @property
    def merit(self) -> float:
        """The value, with the sign that makes more better."""
        return self.value if self.metric in ("accuracy", "auc") else -self.value

    @property
    def error(self) -> float:
        """How far it is from a flawless value."""
        return (self.metric in ("accuracy", "auc")) - self.merit

    def trails(self, other: "Quality") -> bool:
        """Whether it is worse than another on the same rows, by more than the noise."""
        return other.merit - self.merit > self.noise(other)

    def matches(self, other: "Quality") -> bool:
        """Whether these rows show it to be all but as good as another. Few rows show that of no model."""
        loss = other.merit - self.merit + self.noise(other)
        if self.metric in ("accuracy", "auc"):
            return loss + 1 / len(self.influence) <= _SLIGHT_SHARE
        return loss <= _SLIGHT_ERROR * other.error

    def noise(self, other: "Quality") -> float:
        """The standard error of the difference from another model's quality on the same rows."""
        differences = self.influence - other.influence
        return float(np.hypot.reduce(np.abs(differences - differences.mean()) / len(differences)))


def accuracy(y: Any, t: Floats) -> float:
    """The share of rows whose largest output is the labelled class."""
    return float(np.mean(np.argmax(y, axis=1) == np.argmax(t, axis=1)))


def rms(values: Floats) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(values**2)))


def takes_right(outputs: Floats, takes: Takes) -> float:
    """The share of a classifier's takes in which most windows name the class. The outputs settle a tie."""
    votes, sums = np.zeros((2, *takes.t.shape))
    np.add.at(votes, (takes.of, outputs.argmax(axis=1)), 1)
    np.add.at(sums, takes.of, outputs)
    named = np.where(votes == votes.max(axis=1, keepdims=True), sums, -np.inf).argmax(axis=1)
    return float((named == takes.t.argmax(axis=1))[votes.any(axis=1)].mean()) * takes.share()


def root_mean_square(encoding: Encoding, outputs: Floats, t: Floats, takes: Takes | None) -> Quality:
    """The RMSE in the user's units. A take with no decision counts as answered by the mean."""

    def errors_of(answers: Floats, targets: Floats) -> tuple[Floats, Floats]:
        errors = np.abs(encoding.unscale_targets(answers) - encoding.unscale_targets(targets))
        return errors, np.hypot.reduce(errors / np.sqrt(len(errors)), axis=0)  # squares could overflow

    (errors, each), share = errors_of(outputs, t), takes.share() if takes else 1.0
    if takes and share < 1:
        _, missed = errors_of(takes.t.mean(axis=0, keepdims=True), takes.t[~takes.decided])
        each = np.hypot(np.sqrt(share) * each, np.sqrt(1 - share) * missed)
    influence = share * (errors / np.where(each > 0, each, 1) * errors / 2).mean(axis=1)
    by_target = dict(zip(encoding.labels, each.tolist(), strict=True))
    return Quality("rmse", float(each.mean()), by_target, influence)


def area_under_curve(scores: Floats, anomalous: NDArray[np.bool_]) -> Quality:
    """By DeLong's placements: the share of the other kind's rows that each row is on the right side of."""

    def share_below(values: Floats, others: Floats) -> Floats:
        others = np.sort(others)
        return (others.searchsorted(values, "left") + others.searchsorted(values, "right")) / (
            2 * len(others)
        )

    faults, normal = scores[anomalous], scores[~anomalous]
    placements = np.empty(len(scores))
    placements[anomalous], placements[~anomalous] = (
        share_below(faults, normal),
        1 - share_below(normal, faults),
    )
    area = float(placements[anomalous].mean())
    return Quality(
        "auc", area, {}, (placements - area) * len(scores) / np.where(anomalous, len(faults), len(normal))
    )
