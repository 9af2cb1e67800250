"""From a table's features to the core's inputs, by an encoding."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.reader import Names
from oselm.dataset.tables.account import Fill
from oselm.host.inputs.windows import Window, changes
from oselm.model.design.encoding import Encoding

_BLOCK_ROWS = 4096


def gaps(feature: Feature) -> NDArray[np.bool_]:
    """The rows in which a feature is missing."""
    return np.asarray(feature.codes < 0 if isinstance(feature, Names) else np.isnan(feature))


def one_hot(names: Names) -> NDArray[np.float64]:
    """A column for each name."""
    return np.asarray(np.equal.outer(names.codes, np.arange(len(names.values))), dtype=np.float64)


def channels(features: Sequence[Feature], fill: Sequence[float], rows: slice) -> NDArray[np.float64]:
    """Rows as numbers, with categories one-hot and the fills in place."""
    values = np.column_stack([_unscaled(feature, rows) for feature in features])
    return np.where(np.isnan(values), fill or np.nan, values)


class Inputs:
    """The scaled inputs of the samples that start at the rising rows `firsts`, made when they are asked for.

    Names must be the encoding's categories.
    """

    def __init__(self, encoding: Encoding, features: Sequence[Feature], firsts: NDArray[np.intp]) -> None:
        self._encoding, self._features, self._firsts = encoding, features, firsts

    def __len__(self) -> int:
        return len(self._firsts)

    def __getitem__(self, samples: slice) -> NDArray[np.float64]:
        encoding = self._encoding
        x = unscaled_inputs(self._features, encoding.fill, encoding.window, self._firsts[samples])
        for start in range(0, len(x), _BLOCK_ROWS):
            x[start : start + _BLOCK_ROWS] = encoding.scale(x[start : start + _BLOCK_ROWS])
        return x


def unscaled_inputs(
    features: Sequence[Feature], fill: Sequence[float], window: Window | None, firsts: NDArray[np.intp]
) -> NDArray[np.float64]:
    """The same in the user's units. Only a block of the rows is in floats at a time."""
    width = sum(len(feature.values) if isinstance(feature, Names) else 1 for feature in features)
    x = np.empty((len(firsts), width * (window.size if window else 1)))
    blocks = np.union1d(changes(firsts // _BLOCK_ROWS), [0, len(firsts)]).astype(np.intp)
    for start, end in pairwise(blocks.tolist()):
        own = firsts[start:end] - firsts[start]
        rows = channels(
            features, fill, slice(firsts[start], firsts[end - 1] + (window.length if window else 1))
        )
        x[start:end] = window.inputs(rows, own) if window else rows[own]
    return x


def _unscaled(feature: Feature, rows: slice) -> NDArray[np.float64]:
    if not isinstance(feature, Names):
        return feature[rows].astype(np.float64)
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
