"""The range that an input is scaled by, from the values that it was seen to take."""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

_FEW_VALUES = _LEAST_ALIKE = 8


def with_room(low: float, high: float) -> tuple[float, float]:
    """A detector's range for an input that was seen from `low` to `high`: twice as wide, about its middle.

    The core clamps its inputs, so with no room an anomaly would look like the edge of the normal.
    """
    room = (high - low or 1.0) / 2
    return low - room, high + room


def without_outliers(values: NDArray[np.float64]) -> tuple[float, float]:
    """The ends of an input's values, or if a few lie far from the rest, a range that leaves those out.

    The bulk is the middle 96% of the distinct values, so that a mostly idle input keeps its range.
    """
    distinct = np.unique(values)
    low, high = float(distinct[0]), float(distinct[-1])
    if len(distinct) < _FEW_VALUES:
        return low, high
    tail = math.ceil(0.02 * len(distinct))
    first, last = float(distinct[tail]), float(distinct[-1 - tail])
    fences = max(low, first - 2 * (last - first)), min(high, last + 2 * (last - first))
    return fences if 2 * (fences[1] - fences[0]) < high - low else (low, high)


def shared_range(ends: Collection[tuple[float, float]]) -> tuple[float, float] | None:
    """The least and greatest value that most columns have alike, as pixels do, if there is such a pair.

    A value within it is no surprise in any of the columns, however seldom one of them moves.
    """
    for (low, high), count in Counter(ends).most_common(1):
        if low < high and count >= max(_LEAST_ALIKE, len(ends) / 2):
            return low, high
    return None
