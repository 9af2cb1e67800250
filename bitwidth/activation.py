"""Enclose an activation between two parallel lines, element by element."""

import numpy as np

from oselm.bitwidth.interval import Interval
from oselm.bitwidth.outward import slop
from oselm.model.algorithms.activation import Activation
from oselm.model.numbers.exact import Floats


def offsets(activation: Activation, z: Interval, slopes: Floats | float) -> Interval:
    """The range of f(z) - slope z. As f is piecewise linear, its extremes lie at an end or a corner."""
    low, high = z.low[..., None], z.high[..., None]
    points = np.concatenate([low, high, activation.corners.floats()[0].clip(low, high)], axis=-1)
    values, line = activation.floats(points), np.asarray(slopes)[..., None] * points
    rest = values - line
    # A table's interpolation errs in proportion to its greatest value, which is 1.
    error = slop((np.abs(values) + np.abs(line)).max(axis=-1) + bool(activation.table), 4)
    return Interval(rest.min(axis=-1), rest.max(axis=-1)).widened(error)


def chord_slopes(activation: Activation, z: Interval) -> Floats:
    """The slope from end to end, which leaves small offsets."""
    slopes: Floats = (activation.floats(z.high) - activation.floats(z.low)) / np.maximum(
        z.high - z.low, 1e-300
    )
    return slopes.clip(0, 1)


def least_slopes(activation: Activation, z: Interval) -> Floats:
    """The slope at the flatter end, with which the lines span no more than f does: the min-range rule."""
    step = (z.high - z.low) / 4096
    ends = Interval(z.low, z.low + step), Interval(z.high - step, z.high)
    slopes: Floats = np.minimum(*(chord_slopes(activation, end) for end in ends))
    return slopes
