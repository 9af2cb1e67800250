"""From a table's features to the core's inputs, by an encoding."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.reader import Names
from oselm.dataset.tables.account import Fill
from oselm.dataset.tables.table import listed
from oselm.host.frontend.fast import sensor_words
from oselm.host.inputs.windows import changes
from oselm.model.design.encoding import Encoding

_BLOCK_ROWS, _BLOCK_VALUES = 4096, 1 << 14


def gaps(feature: Feature) -> NDArray[np.bool_]:
    """The rows in which a feature is missing."""
    return np.asarray(feature.codes < 0 if isinstance(feature, Names) else np.isnan(feature))


def one_hot(names: Names) -> NDArray[np.float64]:
    """A column for each name."""
    return np.asarray(np.equal.outer(names.codes, np.arange(len(names.values))), dtype=np.float64)


def channels(
    features: Sequence[Feature], fill: Sequence[float], rows: slice | NDArray[np.intp]
) -> NDArray[np.float64]:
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
        encoding, firsts = self._encoding, self._firsts[samples]
        length = encoding.window.length if encoding.window else 1
        return in_blocks(encoding.inputs, encoding.shape[0], self._features, encoding.fill, length, firsts)


def in_blocks(
    make: Callable[[NDArray[np.float64], NDArray[np.intp]], NDArray[Any]],
    size: int,
    features: Sequence[Feature],
    fill: Sequence[float],
    length: int,
    firsts: NDArray[np.intp],
) -> NDArray[np.float64]:
    """The `size` values that `make` gives each sample of `length` rows. Few rows are in floats at a time."""
    x, step = np.empty((len(firsts), size)), max(_BLOCK_ROWS, _BLOCK_VALUES // len(features))
    blocks = np.union1d(changes(firsts // step), [0, len(firsts)]).astype(np.intp)
    for start, end in pairwise(blocks.tolist()):
        rows = channels(features, fill, slice(firsts[start], firsts[end - 1] + length))
        x[start:end] = make(rows, firsts[start:end] - firsts[start])
    return x


def windows_at(
    features: Sequence[Feature], fill: Sequence[float], length: int, firsts: NDArray[np.intp]
) -> NDArray[np.float64]:
    """In the user's units, by window, row and channel. The `firsts` may have any order."""
    rows = (firsts[:, None] + np.arange(length)).ravel()
    return channels(features, fill, rows).reshape(len(firsts), length, len(fill))


def _unscaled(feature: Feature, rows: slice | NDArray[np.intp]) -> NDArray[np.float64]:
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


def beyond_words(encoding: Encoding, features: Sequence[Feature]) -> list[str]:
    """A note on the columns that pass the sensor words of any front end."""
    if (front := encoding.front_end) is None:
        return []
    ends = [np.zeros((2, len(each.values))) if isinstance(each, Names) else _ends(each) for each in features]
    beyond = sensor_words(front.stages, np.hstack(ends))[1].any(axis=0)
    names = [name for name, is_beyond in zip(encoding.channels(), beyond, strict=True) if is_beyond]
    return [
        f"{listed(names)} pass{'es' * (len(names) == 1)} the {front.word_bits}-bit sensor words of the "
        f"design, "
        "and those values are clipped; if they matter, design with a wider --range"
    ] * bool(names)


def _ends(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.array([[end.reduce(values, initial=0)] for end in (np.fmin, np.fmax)], dtype=np.float64)
