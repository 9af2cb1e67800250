"""From a table's features to the core's inputs, and the account of how they were read."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.data.account import Fill, Lines, Marks, Reading, Uses, Windows
from oselm.data.columns.features import Feature
from oselm.data.columns.reader import ColumnReader, Names
from oselm.data.table import Numbers, Table, listed
from oselm.host.inputs.scaling import filled, one_hot
from oselm.host.inputs.windows import changes
from oselm.host.program.operations import Routine
from oselm.model.design.encoding import Encoding

_BLOCK_ROWS, _BLOCK_VALUES, _POOL_VALUES = 4096, 1 << 14, 1 << 20


def gaps(feature: Feature) -> NDArray[np.bool_]:
    """The rows in which a feature is missing."""
    return np.asarray(feature.codes < 0 if isinstance(feature, Names) else np.isnan(feature))


def channel_count(features: Iterable[Feature]) -> int:
    """The values of one row: one for each column of numbers, and one for each category."""
    return sum(len(feature.values) if isinstance(feature, Names) else 1 for feature in features)


def channels(
    features: Sequence[Feature], fill: Sequence[float], rows: slice | NDArray[np.intp]
) -> NDArray[np.float64]:
    """Rows as numbers, with categories one-hot and the fills in place."""
    columns = [
        one_hot(each.codes[rows], len(each.values))
        if isinstance(each, Names)
        else each[rows].astype(np.float64)
        for each in features
    ]
    return np.asarray(filled(np.column_stack(columns), fill))


class Inputs:
    """The scaled inputs of some samples, made when they are asked for.

    They run from the rising rows `firsts` to just before the `ends`. Names must be the encoding's categories.
    """

    def __init__(
        self, encoding: Encoding, features: Sequence[Feature], firsts: Numbers, ends: Numbers
    ) -> None:
        self._encoding, self._features, self._firsts, self._ends = encoding, features, firsts, ends

    def __len__(self) -> int:
        return len(self._firsts)

    def __getitem__(self, samples: slice) -> NDArray[np.float64]:
        return self.watched(samples, None)[0]

    def watched(self, samples: slice, watch: Routine | None) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Some of them, and which have failed by any watch of their windows.

        Few rows are in floats at a time. Parts and kernels need many samples to be quick.
        """
        encoding, firsts, ends = self._encoding, self._firsts[samples], self._ends[samples]
        x, front = np.empty((len(firsts), encoding.shape[0])), encoding.front_end
        values = _POOL_VALUES if front and (front.events or front.picks) else _BLOCK_VALUES
        step, failed = max(_BLOCK_ROWS, values // len(self._features)), np.zeros(len(firsts), dtype=bool)
        blocks = np.union1d(changes(firsts // step), [0, len(firsts)]).astype(np.intp)
        for start, end in pairwise(blocks.tolist()):
            first = firsts[start]
            rows = channels(self._features, encoding.fill, slice(first, ends[start:end].max()))
            spans = firsts[start:end] - first, ends[start:end] - first
            if front and watch:
                x[start:end], failed[start:end] = front.stages.watched(rows, *spans, watch)
            else:
                x[start:end] = encoding.inputs(rows, *spans)
        return x, failed


def fills_made(encoding: Encoding, features: Sequence[Feature]) -> tuple[dict[str, Fill], int]:
    """How many cells of each feature are filled, and with what, and in how many rows."""
    fills: dict[str, Fill] = {}
    start = 0
    rows = np.zeros_like(gaps(features[0]))
    for name, feature in zip(encoding.features, features, strict=True):
        categories = encoding.categories.get(name, ())
        fill = encoding.fill[start : start + (len(categories) or 1)]
        start += len(fill)
        if count := int((missing := gaps(feature)).sum()):
            fills[name] = {"cells": count, "with": categories[np.argmax(fill)] if categories else fill[0]}
            rows |= missing
    return fills, int(rows.sum())


def beyond_words(encoding: Encoding, features: Sequence[Feature]) -> list[str]:
    """A note on the columns that pass the sensor words of any front end."""
    if (front := encoding.front_end) is None:
        return []
    ends = [np.zeros((2, len(each.values))) if isinstance(each, Names) else _ends(each) for each in features]
    beyond = front.stages.words(np.hstack(ends))[1].any(axis=0)
    names = [name for name, is_beyond in zip(encoding.channels(), beyond, strict=True) if is_beyond]
    if not names:
        return []
    return [
        f"{listed(names)} {'passes' if len(names) == 1 else 'pass'} the {front.word_bits}-bit sensor words "
        "of the design, and those values are clipped; if they matter, design with a wider --range"
    ]


def _ends(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.array([[end.reduce(values, initial=0)] for end in (np.fmin, np.fmax)], dtype=np.float64)


# The account of how a table was read.

_MOST_LISTED_LINES = 100


def reading_of(
    columns: ColumnReader, encoding: Encoding, features: list[Feature], left_out: dict[str, str], uses: Uses
) -> Reading:
    """The account of how a table was read, as `--json` gives it."""
    table = columns.table
    fills, rows_filled = fills_made(encoding, features)
    if table.is_measured and encoding.window is None and table.form.get("format") != "ts":
        uses = {"channels": len(encoding.channels()), **uses}
    if rates := [*filter(None, table.rates)]:
        uses = {"rate": rates[0], **uses}
    if table.files:
        uses = {**uses, "files": table.files}
    return {
        "source": table.source,
        "has_header": table.has_header,
        **table.form,
        "decimal": columns.spelling.decimal,
        "rows": len(table.rows),
        "unit": table.unit,
        "skipped": {reason: _lines(table, lines) for reason, lines in table.skipped.items()},
        "filled": fills,
        "rows_filled": rows_filled,
        "left_out": left_out,
        **uses,
    }


def _lines(table: Table, lines: Sequence[int]) -> Lines:
    first = list(lines[:_MOST_LISTED_LINES])
    if table.origins is None:
        return {"count": len(lines), "first": first}
    files, numbers = zip(*map(table.origins.of, first), strict=True)
    return {"count": len(lines), "first": list(numbers), "files": list(files)}


def window_uses(encoding: Encoding, takes: int, count: int) -> Uses:
    """How any windows were cut. A file that is one sample is told of as that."""
    window = encoding.window
    if window is None or encoding.is_flat:
        return {}
    cut = Windows(
        length=window.length, hop=window.hop, spectrum=not window.gives_rows, takes=takes, count=count
    )
    if encoding.has_events:
        cut["whole"] = True
    return {"channels": len(encoding.channels()), "windows": cut}


def group_uses(groups: Names | None) -> Uses:
    """The rows of any groups."""
    return (
        {} if groups is None else {"groups": dict(zip(groups.values, groups.counts().tolist(), strict=True))}
    )


def marks_of(column: str, normal: str | None, anomalous: NDArray[np.bool_]) -> Marks:
    """What a label says of these samples."""
    return {"column": column, "normal": normal, "anomalous": int(anomalous.sum())}
