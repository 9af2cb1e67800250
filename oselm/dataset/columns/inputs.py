"""From a table's features to the core's inputs, by an encoding."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.reader import Names
from oselm.dataset.tables.account import Fill
from oselm.model.design.encoding import Encoding

_BLOCK_ROWS = 4096


def gaps(feature: Feature) -> NDArray[np.bool_]:
    """The rows in which a feature is missing."""
    return feature.codes < 0 if isinstance(feature, Names) else np.isnan(feature)


def one_hot(names: Names) -> NDArray[np.float64]:
    """A column for each name."""
    return np.equal.outer(names.codes, np.arange(len(names.values))).astype(np.float64)


def channels(
    features: Sequence[Feature], fill: Sequence[float], rows: slice = slice(None)
) -> NDArray[np.float64]:
    """Rows as numbers, with categories one-hot and the fills in place."""
    values = np.column_stack([_unscaled(feature, rows) for feature in features])
    return np.where(np.isnan(values), fill or np.nan, values)


def scaled_inputs(
    encoding: Encoding, features: Sequence[Feature], firsts: NDArray[np.intp]
) -> NDArray[np.float64]:
    """The inputs of the samples that start at these rows. Names must be the encoding's categories."""
    x, window = np.empty((len(firsts), len(encoding.low))), encoding.window
    signal = channels(features, encoding.fill) if window else None
    for start in range(0, len(x), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        x[rows] = encoding.scale(
            window.inputs(signal, firsts[rows]) if window else channels(features, encoding.fill, rows)
        )
    return x


def _unscaled(feature: Feature, rows: slice) -> NDArray[np.float64]:
    if not isinstance(feature, Names):
        return feature[rows]
    codes = feature.codes[rows]
    return np.where(codes[:, None] < 0, np.nan, one_hot(Names(feature.values, codes)))


def fills_made(encoding: Encoding, features: Sequence[Feature]) -> tuple[dict[str, Fill], int]:
    """How many cells of each feature are filled, and with what, and in how many rows."""
    filled: dict[str, Fill] = {}
    start = 0
    rows = np.zeros_like(gaps(features[0]))
    for name, feature in zip(encoding.features, features, strict=True):
        categories = encoding.categories.get(name, ())
        fill = encoding.fill[start : start + (len(categories) or 1)]
        start += len(fill)
        if count := int((missing := gaps(feature)).sum()):
            filled[name] = {"cells": count, "with": categories[np.argmax(fill)] if categories else fill[0]}
            rows |= missing
    return filled, int(rows.sum())
