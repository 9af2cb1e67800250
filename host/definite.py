"""Decide exactly whether a matrix of integers is positive definite.

Floats only suggest a witness, which integer arithmetic then verifies. Where they suggest none,
fraction-free elimination decides: always exact, but slow on large matrices.
"""

from __future__ import annotations

from typing import Any

import numpy as np

_to_int = np.frompyfunc(int, 1, 1)


def is_positive_definite(matrix: Any) -> bool:
    """Whether an integer matrix is symmetric, with v A vᵀ > 0 for every v other than 0."""
    a = _to_int(np.asarray(matrix, dtype=object))
    if not np.array_equal(a, a.T) or min(a.diagonal()) <= 0:
        return False
    values, vectors = np.linalg.eigh((a / np.abs(a).max()).astype(float))
    if values[0] > 0:
        # T A Tᵀ is close to a multiple of I. If its diagonal dominates, it is positive definite;
        # then T is invertible, and A is positive definite too.
        t = _to_int(np.ldexp(vectors * np.sqrt(values[-1] / values), 50).T)
        congruent = t.dot(a).dot(t.T)
        if (2 * congruent.diagonal() > np.abs(congruent).sum(axis=1)).all():
            return True
    v = _to_int(np.ldexp(vectors[:, 0], 60))
    return bool(v.dot(a).dot(v) > 0) and _leading_minors_are_positive(a)


def _leading_minors_are_positive(a: Any) -> bool:
    """Sylvester's criterion, by Bareiss' elimination."""
    previous = 1
    while a.size:
        pivot = a[0, 0]
        if pivot <= 0:
            return False
        a = (pivot * a[1:, 1:] - np.outer(a[1:, 0], a[0, 1:])) // previous
        previous = pivot
    return True
