"""How far validation rows can be trusted to tell two candidates apart. docs/models.md has the rule."""

from dataclasses import dataclass

import numpy as np

from oselm.data.table import Numbers
from oselm.model.numbers import Floats
from oselm.model.tasks.metrics import Quality


@dataclass(frozen=True)
class Evidence:
    """Each of the `clusters` numbers the scored rows by what they share: their group, or their take.

    Such rows are right or wrong together, so many of them show little more than a few.
    """

    clusters: tuple[Numbers, ...] = ()

    def noise(self, one: Quality, other: Quality) -> float:
        """The greatest standard error of their difference: by rows, or by any kind of cluster."""
        differences = one.influence - other.influence
        return max([one.noise(other), *(_between(each, differences) for each in self.clusters)])

    def leads(self, one: Quality, other: Quality) -> bool:
        """Whether one is better than the other by more than that noise."""
        return one.merit - other.merit > self.noise(one, other)

    def matches(self, one: Quality, other: Quality) -> bool:
        """`Quality.matches`, with that noise."""
        further = self.noise(one, other) - one.noise(other)
        value = one.value - further if one.metric == "accuracy" else one.value + further
        return one._replace(value=value).matches(other)


def _between(clusters: Numbers, values: Floats) -> float:
    """The standard error of a mean. Few clusters tell it badly, which Student's t makes up for."""
    from scipy.special import ndtr, stdtrit  # slow to import

    if (count := len(np.unique(clusters))) < 2:
        return 0.0
    shares = np.bincount(clusters, (values - values.mean()) / len(values))
    return float(np.hypot.reduce(np.abs(shares)) * np.sqrt(count / (count - 1)) * stdtrit(count - 1, ndtr(1)))
