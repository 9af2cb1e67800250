"""The columns of a new design: what the options say of them, and what they hold."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.features import (
    Feature,
    LeftOut,
    Takes,
    as_categories,
    check_spellings,
    read_feature,
)
from oselm.dataset.columns.labels import check_classes, find_marks, unnamed_label, unused_label, with_reserved
from oselm.dataset.columns.reader import ColumnReader, Names, from_good_rows
from oselm.dataset.columns.suspects import likely_names, second_labels
from oselm.dataset.signal.takes import takes_of
from oselm.dataset.tables.limits import MAX_INPUTS, MAX_OUTPUTS, check_size
from oselm.dataset.tables.table import Table
from oselm.model.choices import Task
from oselm.options.reading import TableOptions, classes_of, ranges_of
from oselm.options.values import several
from oselm.support.errors import DataError

#: So many columns more than inputs may turn out to be no features.
_SPARE_COLUMNS = 64


@dataclass
class Selection:
    """Columns by index. The labels hold `names`, or for task regress `targets`."""

    labels: list[int]
    ranges: dict[int, tuple[float, float]]
    left_out: dict[int, str]
    features: dict[int, Feature] = field(default_factory=dict)
    names: Names | None = None
    targets: list[NDArray[np.float64]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def select(table: Table, task: Task, options: TableOptions) -> tuple[ColumnReader, Selection]:
    """Read the labels and the features."""
    ignored = {table.find(column) for column in several(options.get("ignore"))}
    used = [column for column in range(len(table.columns)) if column not in ignored]
    categorical = {table.find(column) for column in several(options.get("categorical"))}
    labels = _labels(table, task, options, used)
    is_default = task != "anomaly" and not table.targets and not several(options.get("label"))
    notes = []
    if is_default and task == "classify" and 0 in used and unnamed_label(ColumnReader(table, used, options)):
        labels, is_default = [0], False
        notes.append(f"the label is the first column, as {table.columns[-1]!r} has too many values to be one")
    axis = table.sample_files and table.sample_files.axis
    is_signal = options.get("window") is not None or table.sample_files is not None
    ranges: dict[int, tuple[float, float]] = {}
    common = [(low, high) for name, low, high in ranges_of(options) if name is None]
    if len(common) > 1:
        raise DataError("--range with no column is given twice; give it once")
    for name, low, high in ranges_of(options):
        if name is None:
            continue
        if (column := table.find(name)) in ranges:
            raise DataError(f"--range names column {table.columns[column]!r} twice; give it once")
        ranges[column] = low, high
    is_regression = task == "regress"
    for clash, both in (
        (ignored & {*labels}, "the label and ignored"),
        (ignored & {*categorical, *ranges}, "ignored and named by --categorical or --range"),
        (categorical & {*ranges}, "categorical and given a --range"),
        (categorical & {*labels} if is_regression else (), "categorical and the target of a regression"),
        (() if is_regression else {*ranges} & {*labels}, "a label that is no quantity and given a --range"),
    ):
        for column in clash:
            raise DataError(f"column {table.columns[column]!r} is both {both}; choose one")
    if len(used) - len(labels) > MAX_INPUTS + _SPARE_COLUMNS:
        check_size(table.source, len(table.rows), len(used) - len(labels))

    def read(columns: ColumnReader) -> Selection:
        chosen = Selection(labels, dict(ranges), dict.fromkeys(sorted(ignored), "--ignore"), notes=[*notes])
        takes = takes_of(columns.table) if is_signal else columns.table.file_of_rows()
        if task == "anomaly" and not labels:
            free = [column for column in used if column not in categorical and column not in ranges]
            chosen.labels = find_marks(columns, free, chosen.notes)
        for column in used:
            if column not in chosen.labels:
                is_axis = table.columns[column] == axis and column not in ranges
                feature = (
                    "axis"
                    if is_axis
                    else _feature(columns, column, column in categorical, chosen, Takes(takes, is_signal))
                )
                if isinstance(feature, str):
                    chosen.left_out[column] = feature
                    continue
                chosen.features[column] = feature
                if isinstance(feature, Names):
                    chosen.notes += likely_names(columns, column, feature)
                elif common:
                    chosen.ranges.setdefault(column, common[0])
        if is_regression:
            chosen.targets = [columns.targets(column, to_scale=True) for column in labels]
        elif chosen.labels:
            chosen.names = columns.labels(chosen.labels[0])
        return chosen

    columns, chosen = from_good_rows(table, used, options, read)
    if not chosen.features:
        reasons = ", ".join(f"{table.columns[at]!r}: {why}" for at, why in list(chosen.left_out.items())[:8])
        raise DataError(
            f"leaving out columns leaves no feature in {table.source} ({reasons or 'it has only labels'}); "
            "ignore fewer, keep one with --range or --categorical, or give the file's --separator"
        )
    likelier = unused_label(table, labels[0], chosen.features) if is_default else []
    if chosen.labels:
        label = chosen.targets[0] if chosen.names is None else chosen.names
        chosen.notes += likelier or second_labels(table, chosen.labels[0], label, chosen.features)
    if chosen.names is not None:
        found = chosen.names
        if task == "classify":
            chosen.names = with_reserved(columns, found, classes_of(options))
            check_classes(columns, labels[0], chosen.names, chosen.notes)
        if chosen.labels[0] not in categorical:
            check_spellings(columns, chosen.labels[0], found)
    return columns, chosen


def _labels(table: Table, task: Task, options: TableOptions, used: list[int]) -> list[int]:
    labels = [table.find(column) for column in several(options.get("label"))]
    if len(table.columns) < 2 and task != "anomaly":
        raise DataError(
            f"{table.source} has one column; give features and a label, or the file's --separator"
        )
    if options.get("normal") is not None and task != "anomaly":
        raise DataError("--normal belongs to --task anomaly; drop one of the two")
    if classes_of(options) and task != "classify":
        raise DataError("--classes belongs to --task classify; drop one of the two")
    if not labels:
        declared = [column for column in used if column >= len(table.columns) - table.targets]
        labels = declared or used[-1:] * (task != "anomaly")
    if len(set(labels)) < len(labels):
        raise DataError("--label names one column twice; give it once")
    if len(labels) > 1 and task != "regress":
        raise DataError(f"only --task regress takes several labels, and here are {len(labels)}; give one")
    if len(labels) > MAX_OUTPUTS:
        raise DataError(f"{len(labels):,} targets are past the limit of {MAX_OUTPUTS:,}; give fewer")
    return labels


def _feature(
    columns: ColumnReader, column: int, categorical: bool, chosen: Selection, takes: Takes
) -> Feature | LeftOut:
    if column in chosen.ranges:
        return columns.numbers(column, "--missing", to_scale=True)
    if categorical or columns.table.columns[column] in columns.table.categorical:
        return as_categories(columns, column, columns.names(column))
    return read_feature(columns, column, takes, chosen.notes)
