"""The exact bounds of a sum, whose operands vary freely within the bounds of their arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oselm.model.program.program import Addend, Array, Bounds, Product


def sum_bounds(arrays: Sequence[Array], product: Product | None, addends: Sequence[Addend]) -> Bounds:
    """Element by element, as constants differ from one to the next. No array may be in two terms."""
    terms = [(addend.coefficient, *_ends(arrays[addend.array])) for addend in addends]
    if product:
        terms.append((product.coefficient, *_product_ends(arrays, product)))
    low = sum(factor * (least if factor > 0 else most) for factor, least, most in terms)
    high = sum(factor * (most if factor > 0 else least) for factor, least, most in terms)
    return Bounds(
        *(int(end(np.asarray(each, dtype=object))) for end, each in ((np.min, low), (np.max, high)))
    )


def _ends(array: Array) -> tuple[Any, Any]:
    return array.bounds if array.values is None else (array.values, array.values)


def _product_ends(arrays: Sequence[Array], product: Product) -> tuple[Any, Any]:
    left, right = arrays[product.left.array], arrays[product.right.array]
    assert left.values is None
    low, high = left.bounds
    if right.values is not None:
        weights = right.values.T if product.right.transposed else right.values
        above = np.maximum(weights, 0).sum(axis=0)
        below = weights.sum(axis=0) - above
        return low * above + high * below, high * above + low * below
    if product.left.array == product.right.array:  # a sum of squares
        return product.inner * max(low, -high, 0) ** 2, product.inner * left.bounds.magnitude**2
    corners = [product.inner * a * b for a in left.bounds for b in right.bounds]
    return min(corners), max(corners)
