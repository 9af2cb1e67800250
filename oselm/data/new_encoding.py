"""The encoding of a new design. Its scaling and fills come from the training rows alone."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.data.clips import Clips
from oselm.data.columns.features import Feature, shared_range, with_room, without_glitches, without_outliers
from oselm.data.columns.inputs import gaps
from oselm.data.columns.reader import ColumnReader, Names
from oselm.data.columns.selection import Selection
from oselm.data.columns.suspects import constant_columns
from oselm.data.new_front_end import ChannelValues, NewFrontEnd, event_draft, window_draft, word_scales
from oselm.data.splits import Sampling
from oselm.data.table import Table, check_size, listed
from oselm.data.takes import Signal
from oselm.host.inputs.scaling import Scaling, one_hot
from oselm.host.inputs.windows import WholeTake
from oselm.host.program.features import FeatureSet
from oselm.model.choices import TaskName
from oselm.model.design.encoding import Encoding
from oselm.support.errors import DataError

Span = tuple[float, float]


def fit_encoding(
    columns: ColumnReader,
    chosen: Selection,
    signal: Signal,
    task: TaskName,
    sampling: Sampling,
    meaning: dict[str, Any],
    fenced: bool,
    wanted: FeatureSet | None,
    rng: np.random.Generator,
) -> tuple[Encoding, NewFrontEnd | None, list[str]]:
    """The encoding, with the fields of `meaning` as they are; what any front end came from; and any warnings.

    A missing number takes the median, and a missing category the most frequent one. With `fenced`, a range
    that the user did not give leaves out far outliers. With `wanted` features there is a front end.
    """
    table, window, training = columns.table, sampling.window, sampling.training
    features = dict(zip(chosen.features, signal.features, strict=True))
    fill: list[float] = []
    owners: list[int] = []
    categories = {}
    for column, feature in features.items():
        present = training & ~gaps(feature)
        if not present.any():
            raise DataError(f"{table.about(column)} has no value in the training rows; give --ignore")
        if isinstance(feature, Names):
            categories[table.columns[column]] = feature.values
            usual = np.bincount(feature.codes[present]).argmax()
            fill += [float(code == usual) for code in range(len(feature.values))]
        else:
            fill.append(float(np.median(feature[present], overwrite_input=True)))
        owners += [column] * (len(fill) - len(owners))

    outputs = len(meaning.get("classes", chosen.targets))

    def check(wanted: FeatureSet | None, size: int) -> None:
        if wanted and (problem := wanted.problem(size, len(fill))):
            raise DataError(problem)
        count = wanted.inputs(size, len(fill)) if wanted else len(fill) * size
        check_size(table.source, len(sampling.last), count, outputs, windowed=window is not None)

    if not isinstance(window, WholeTake):
        check(wanted, window.length if window else 1)
    # A signal may be louder on another machine, and its peaks are no outliers.
    is_roomy = bool(wanted and window and not table.sample_files)
    spans = _Spans(table, features, chosen.ranges, is_roomy or task == "anomaly", fenced, has_peaks=is_roomy)
    inputs = spans.of(sampling, owners, fill)
    scaling: dict[str, Any] = dict(zip(("low", "high"), zip(*inputs, strict=True), strict=True))
    if chosen.targets and signal.labels is not None:
        ends = [
            chosen.ranges.get(column)
            or _ends(without_glitches(values[training]) if fenced else values[training])
            for column, values in zip(chosen.labels, signal.labels.T, strict=True)
        ]
        meaning = meaning | dict(zip(("target_low", "target_high"), zip(*ends, strict=True), strict=True))
    source = None
    if wanted:
        words = word_scales([spans.sensor(column, sampling) for column in owners], table.full_scale)
        by_row = np.reshape(
            [(low, high + 1 if low == high else high) for low, high in inputs], (-1, len(fill), 2)
        )
        trained = np.concatenate(sampling.parts[:2])
        clips = Clips(signal.features, fill, sampling.firsts()[trained], sampling.last[trained] + 1)
        if isinstance(window, WholeTake):
            draft = event_draft(wanted, words, clips, window, meaning["recorded"].rate, task)
            check(draft.features, draft.length)
        else:
            draft = window_draft(wanted, words, clips)
        t = None
        if wanted.is_pooled and task != "anomaly" and signal.labels is not None:
            t = _targets(signal.labels[sampling.last[trained]], meaning)
        source = NewFrontEnd(draft, by_row, clips, task, t, rng)
        scaling = {"low": (), "high": (), "front_end": source.fitted()}
    return (
        Encoding(
            columns=table.columns,
            has_header=table.has_header,
            features=tuple(table.columns[column] for column in chosen.features),
            categories=categories,
            **scaling,
            fill=tuple(fill),
            missing=columns.spelling.markers,
            labels=tuple(table.columns[column] for column in chosen.labels),
            window=window,
            sample_files=table.sample_files,
            label_from=table.label_from,
            **meaning,
        ),
        source,
        spans.notes,
    )


def _targets(labels: NDArray[Any], meaning: dict[str, Any]) -> NDArray[np.float64]:
    """A row of t for each label, as the encoding will give it."""
    if "classes" in meaning:
        return np.asarray(one_hot(labels, len(meaning["classes"])))
    return np.asarray(Scaling(meaning["target_low"], meaning["target_high"]).scale(labels).clip(0, 1))


class _Spans:
    """The inputs' ranges. A window's rows share their channel's; a file's have their own."""

    def __init__(
        self,
        table: Table,
        features: dict[int, Feature],
        ranges: dict[int, Span],
        roomy: bool,
        fenced: bool,
        *,
        has_peaks: bool,
    ) -> None:
        self._table, self._features, self._ranges = table, features, ranges
        self._roomy, self._fenced, self._has_peaks = roomy, fenced, has_peaks
        self._cut: dict[str, None] = {}
        self.notes: list[str] = []

    def of(self, sampling: Sampling, owners: list[int], fill: list[float]) -> list[Span]:
        """The range of each input. `owners` has the column of each channel."""
        table, window = self._table, sampling.window
        fixed = {
            column: (0.0, 1.0) if isinstance(feature, Names) else self._ranges.get(column)
            for column, feature in self._features.items()
        }
        seen = {
            table.columns[column]: _ends(self._seen(column, sampling))
            for column in fixed
            if fixed[column] is None
        }
        if window is None or not table.sample_files:
            spans = [
                fixed[column] or self._observed(column, self._seen(column, sampling)) for column in owners
            ]
            spans *= window.length if window else 1
        else:
            features, starts = [*self._features.values()], sampling.training_starts()
            x = Clips(features, fill, starts, starts + window.length).rows(np.arange(len(starts)))
            x = x.reshape(len(starts), -1)
            spans = [
                fixed[column] or self._observed(column, x[:, at])
                for at, column in enumerate(owners * window.length)
            ]
        self.notes += constant_columns(seen)
        shared = shared_range(seen.values()) or (math.inf, math.inf)
        if cut := [
            name for name in self._cut if not shared[0] <= seen[name][0] <= seen[name][1] <= shared[1]
        ]:
            self.notes.append(
                f"for learned weights the range of {listed(cut)} leaves out far outliers, "
                "which the core clamps; give --range to keep them"
            )
        return spans

    def sensor(self, column: int, sampling: Sampling) -> ChannelValues:
        """What the words of a column must hold."""
        if isinstance(self._features[column], Names):
            return ChannelValues(1, 0, True)
        return ChannelValues.of(self._seen(column, sampling), self._ranges.get(column))

    def _seen(self, column: int, sampling: Sampling) -> NDArray[np.float64]:
        values = self._features[column]
        assert not isinstance(values, Names)
        seen = values[sampling.training & ~np.isnan(values)]
        # A converter's counts are all within its scale.
        return (
            without_glitches(seen)
            if self._fenced and self._has_peaks and not self._table.full_scale
            else seen
        )

    def _observed(self, column: int, values: NDArray[np.float64]) -> Span:
        span = _ends(values)
        if self._fenced and not self._has_peaks and (bulk := without_outliers(values)) != span:
            span, self._cut[self._table.columns[column]] = bulk, None
        return with_room(*span) if self._roomy else span


def _ends(values: NDArray[np.float64]) -> Span:
    return float(values.min()), float(values.max())
