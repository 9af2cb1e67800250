"""The encoding of a new design. Its scaling and fills come from the training rows alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.inputs import channels, gaps
from oselm.dataset.columns.ranges import with_room, without_outliers
from oselm.dataset.columns.reader import ColumnReader, Names
from oselm.dataset.columns.selection import Selection
from oselm.dataset.columns.suspects import constant_columns
from oselm.dataset.splits.sampling import Sampling
from oselm.dataset.tables.limits import check_size
from oselm.dataset.tables.table import Table, listed
from oselm.model.choices import Task
from oselm.model.design.encoding import Encoding
from oselm.support.errors import DataError

Span = tuple[float, float]


def fit_encoding(
    columns: ColumnReader, chosen: Selection, task: Task, sampling: Sampling, normal: str | None, fenced: bool
) -> Encoding:
    """A missing number takes the median, and a missing category the most frequent one.

    With `fenced`, a range that the user did not give leaves out far outliers.
    """
    table, window, training = columns.table, sampling.window, sampling.training
    fill: list[float] = []
    owners: list[int] = []
    categories = {}
    for column, feature in chosen.features.items():
        present = training & ~gaps(feature)
        if not present.any():
            raise DataError(f"{table.about(column)} has no value in the training rows; give --ignore")
        if isinstance(feature, Names):
            categories[table.columns[column]] = feature.values
            usual = np.bincount(feature.codes[present]).argmax()
            fill += [float(code == usual) for code in range(len(feature.values))]
        else:
            fill.append(float(np.median(feature[present])))
        owners += [column] * (len(fill) - len(owners))

    meaning: dict[str, Any] = {"normal": normal}
    if chosen.names is not None and normal is None:
        meaning["classes"] = chosen.names.values
    size = window.size if window else 1
    outputs = len(meaning.get("classes", chosen.targets))
    check_size(table.source, len(sampling.last), len(fill) * size, outputs, windowed=window is not None)
    low, high = zip(*_Spans(table, chosen, task, fenced).of(sampling, owners, fill), strict=True)
    if chosen.targets:
        ends = [
            _given(table, chosen, column, values) or _ends(values[training])
            for column, values in zip(chosen.labels, chosen.targets, strict=True)
        ]
        meaning["target_low"], meaning["target_high"] = zip(*ends, strict=True)
    return Encoding(
        columns=table.columns,
        has_header=table.has_header,
        features=tuple(table.columns[column] for column in chosen.features),
        categories=categories,
        low=low,
        high=high,
        fill=tuple(fill),
        missing=columns.markers,
        labels=tuple(table.columns[column] for column in chosen.labels),
        window=window,
        sample_files=table.sample_files,
        label_from=table.label_from,
        **meaning,
    )


class _Spans:
    """The inputs' ranges. A window's rows share their channel's; a spectrum's or a file's have their own."""

    def __init__(self, table: Table, chosen: Selection, task: Task, fenced: bool) -> None:
        self._table, self._chosen, self._task, self._fenced = table, chosen, task, fenced
        self._cut: dict[str, None] = {}

    def of(self, sampling: Sampling, owners: list[int], fill: list[float]) -> list[Span]:
        """`owners` has the column of each channel."""
        table, chosen, window = self._table, self._chosen, sampling.window
        fixed: dict[int, Span | None] = {}
        constant = []
        for column, feature in chosen.features.items():
            fixed[column] = (
                (0.0, 1.0) if isinstance(feature, Names) else _given(table, chosen, column, feature)
            )
            if fixed[column] is None and len({*_ends(self._seen(column, sampling))}) == 1:
                constant.append(table.columns[column])
        if window is None or not (window.spectrum or table.sample_files):
            spans = [
                fixed[column] or self._observed(column, self._seen(column, sampling)) for column in owners
            ]
            spans *= window.size if window else 1
        else:
            starts = sampling.firsts()[np.concatenate(sampling.parts[:2])]
            x = window.inputs(channels(list(chosen.features.values()), fill), starts)
            spans = []
            for at, column in enumerate(owners * window.size):
                if (span := fixed[column]) and window.spectrum and at >= len(owners):
                    span = 0.0, (span[1] - span[0]) / 2  # the amplitude of a sine that fills the range
                spans.append(span or self._observed(column, x[:, at]))
        chosen.notes += constant_columns(constant)
        if self._cut:
            chosen.notes.append(
                f"for learned weights the range of {listed(list(self._cut))} leaves out far outliers, "
                "which the core clamps; give --range to keep them"
            )
        return spans

    def _seen(self, column: int, sampling: Sampling) -> NDArray[np.float64]:
        values = self._chosen.features[column]
        assert not isinstance(values, Names)
        return values[sampling.training & ~np.isnan(values)]

    def _observed(self, column: int, values: NDArray[np.float64]) -> Span:
        span = _ends(values)
        if self._fenced and (bulk := without_outliers(values)) != span:
            span, self._cut[self._table.columns[column]] = bulk, None
        return with_room(*span) if self._task == "anomaly" else span


def _ends(values: NDArray[np.float64]) -> Span:
    return float(values.min()), float(values.max())


def _given(table: Table, chosen: Selection, column: int, values: NDArray[np.float64]) -> Span | None:
    if column not in chosen.ranges:
        return None
    low, high = chosen.ranges[column]
    if (outside := (values < low) | (values > high)).any():
        chosen.notes.append(
            f"column {table.columns[column]!r} leaves its --range in {outside.sum():,} of the rows, first on "
            f"{table.line(int(outside.argmax()))}; the core clamps those values"
        )
    return low, high
