"""How far validation rows can be trusted to tell two candidates apart. docs/models.md has the rule."""

from dataclasses import dataclass

import numpy as np

from oselm.data.table import Numbers
from oselm.model.numbers import Floats
from oselm.model.tasks.metrics import Quality

#: Among many candidates, one is surely better only if it leads by so many standard errors.
SURE = 2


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

    def _doubt(self, one: Quality, other: Quality) -> float:
        """Of many rivals, some will suit a few groups by chance, so there a lead must be sure."""
        return (SURE if self.clusters else 1) * self.noise(one, other)

    def leads(self, one: Quality, other: Quality) -> bool:
        """Whether one is shown to be better than the other."""
        return one.merit - other.merit > self._doubt(one, other)

    def matches(self, one: Quality, other: Quality) -> bool:
        """Whether one is shown to be all but as good as the other."""
        further = self._doubt(one, other) - one.noise(other)
        value = one.value + further if one.metric == "rmse" else one.value - further
        return one._replace(value=value).matches(other)


def _between(clusters: Numbers, values: Floats) -> float:
    """The standard error of a mean. Few clusters tell it badly, which Student's t makes up for."""
    from scipy.special import ndtr, stdtrit  # slow to import

    if (count := len(np.unique(clusters))) < 2:
        return 0.0
    shares = np.bincount(clusters, (values - values.mean()) / len(values))
    return float(np.hypot.reduce(np.abs(shares)) * np.sqrt(count / (count - 1)) * stdtrit(count - 1, ndtr(1)))
