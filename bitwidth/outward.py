"""Bounds on the rounding of float64, which keep intervals and affine forms sound."""

import numpy as np

from oselm.model.numbers.exact import Floats

_EPSILON = 2.0**-52  # twice the unit roundoff
_TINY = 2.0**-1000  # above all that underflow can lose


def slop(magnitude: Floats, terms: int = 1) -> Floats:
    """A bound on the error of a float sum of `terms` products whose magnitudes add up to `magnitude`.

    It is over twice the textbook bound for any order of summation, which leaves room for the
    rounding of `magnitude`, of this product, and of the one addition that applies it.
    """
    return magnitude * ((terms + 3) * _EPSILON) + _TINY


def down(value: Floats) -> Floats:
    """A float below the exact result of the one operation that gave `value`."""
    below: Floats = np.nextafter(value, -np.inf)
    return below


def up(value: Floats) -> Floats:
    """A float above the exact result of the one operation that gave `value`."""
    above: Floats = np.nextafter(value, np.inf)
    return above
