"""The range that an input is scaled by, from the values that it was seen to take."""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

_FEW_VALUES = _LEAST_ALIKE = 8
#: A glitch lies this many times the width of the bulk outside of it. No peak of a signal goes so far.
#: If more than this share of the rows do, they are a state of the machine.
_GLITCH, _MOST_GLITCHES = 50, 0.01
_ENOUGH_VALUES = 100_000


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
    low, high = float(values.min()), float(values.max())
    if (bulk := _bulk(values)) is None:
        return low, high
    first, last = bulk
    fences = max(low, first - 2 * (last - first)), min(high, last + 2 * (last - first))
    return fences if 2 * (fences[1] - fences[0]) < high - low else (low, high)


def without_glitches(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A signal's values or a regression's targets, whose peaks count, without those far beyond any peak."""
    if (bulk := _bulk(values[:: len(values) // _ENOUGH_VALUES + 1])) is None:
        return values
    room = _GLITCH * (bulk[1] - bulk[0])
    least, greatest = bulk[0] - room, bulk[1] + room
    if least <= float(values.min()) and float(values.max()) <= greatest:
        return values
    usual = values[(least <= values) & (values <= greatest)]
    return usual if len(usual) >= (1 - _MOST_GLITCHES) * len(values) else values


def _bulk(values: NDArray[np.float64]) -> tuple[float, float] | None:
    distinct = np.unique(values)
    if len(distinct) < _FEW_VALUES:
        return None
    tail = math.ceil(0.02 * len(distinct))
    return float(distinct[tail]), float(distinct[-1 - tail])


def shared_range(ends: Collection[tuple[float, float]]) -> tuple[float, float] | None:
    """The least and greatest value that most columns have alike, as pixels do, if there is such a pair.

    A value within it is no surprise in any of the columns, however seldom one of them moves.
    """
    for (low, high), count in Counter(ends).most_common(1):
        if low < high and count >= max(_LEAST_ALIKE, len(ends) / 2):
            return low, high
    return None
