"""From a row's numbers and names to the core's scale: one-hot, fills and scaling.

It also tells values that lie so far outside a design's ranges that their units seem wrong.
"""

from __future__ import annotations

from typing import Any, Sequence

import numpy as np

from ..program.stages import Stages
from .windows import Window


def one_hot(places: Any, count: int) -> Any:
    """A column for each of `count` names. The row of a negative place, which is a missing name, is NaN."""
    values = np.zeros((len(places), count))
    values[np.arange(len(places)), places] = 1.0
    values[places < 0] = np.nan
    return values


def filled(values: Any, fill: Sequence[float]) -> Any:
    """Rows of a design's channels, with any `fill` of its column in place of each NaN."""
    return np.where(np.isnan(values), fill, values) if fill else values


class Scaling:
    """Takes each column from its `low` and `high` to 0 and 1. Where the two are equal, it only shifts.

    It is the one definition of scaling, for `oselm run`, the estimators and the driver.
    """

    def __init__(self, low: Sequence[float], high: Sequence[float]) -> None:
        self._low = np.array([low], dtype=np.float64)
        span = np.array([high], dtype=np.float64) - self._low
        self._span = np.where(span > 0, span, 1.0)

    def scale(self, values: Any) -> Any:
        """Rows in the core's scale. A value far out of range may become infinite."""
        with np.errstate(over="ignore"):
            scaled = values - self._low
            scaled /= self._span
        return scaled

    def unscale(self, scaled: Any) -> Any:
        """Rows in the user's units."""
        return scaled * self._span + self._low


#: Fewer rows may be a passing event, and say nothing of the units of a stream.
LEAST_ROWS = 16


class Reach:
    """The range of each of some columns. A value is far if it lies outside by over half the range's width.

    A column with no width, such as one of categories, is not judged.
    """

    def __init__(self, names: Sequence[str], low: Any, high: Any) -> None:
        self.names, self.low, self.high = names, np.array(low, float), np.array(high, float)
        self._judged = self.high > self.low
        room = np.where(self._judged, self.high / 2 - self.low / 2, np.inf)
        self._least, self._greatest = self.low - room, self.high + room

    @classmethod
    def of_inputs(
        cls,
        channels: Sequence[str],
        categorical: Sequence[str],
        ends: tuple[Sequence[float], Sequence[float]],
        window: Window | None,
        stages: Stages | None,
    ) -> Reach:
        """The reach of a design's channels. `ends` are the low and the high ones of its inputs."""
        count = len(channels)
        if stages:
            low, high = _front_end_ends(stages)
        else:
            lows, highs = (np.reshape(each, (-1, count)) for each in ends)
            low, high = window.channel_ends(lows, highs) if window else (lows[0], highs[0])
        return cls(channels, low, np.where(np.isin(channels, categorical), low, high))

    def far(self, values: Any, columns: Any = slice(None)) -> Any:
        """Which values are far, in a matrix of all columns or in the vector of one."""
        return (values < self._least[columns]) | (values > self._greatest[columns])

    def misfit(self, counts: Any, rows: int) -> str | None:
        """Why rows do not suit the design, if over a quarter of them are far in half its columns or more.

        `counts` has the far values of each column.
        """
        outside = np.count_nonzero(4 * counts > rows)
        if not outside or 2 * outside < np.count_nonzero(self._judged):
            return None
        worst = int(counts.argmax())
        cause = f"{counts[worst]:,} of {rows:,} values of {self.about(worst)}"
        return cause if outside == 1 else f"{cause}, and {outside - 1:,} more of the columns are like it"

    def about(self, column: int) -> str:
        """The end of a message on a column's far values."""
        return (
            f"{self.names[column][:60]!r} lie far outside the design's range of "
            f"{self.low[column]:.4g} to {self.high[column]:.4g}"
        )


def _front_end_ends(stages: Stages) -> tuple[Any, Any]:
    """Each channel's range: that of its features that are words, or with none of those that of any word."""
    most = 1 << stages.fraction_bits["word"]
    known = zip(stages.channel_ends(), stages.scales)
    low, high = np.array([ends or (-most / scale, most / scale) for ends, scale in known]).T
    return low, high
