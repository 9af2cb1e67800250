"""Encode a table and split it into initial, online and test rows."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.encoding import Encoding, Task
from oselm.dataset.options import Column, TableOptions
from oselm.dataset.table import DataError, Table, is_number

MAX_CLASSES = 1024
_MAX_FEATURE = 1e300


class Samples(NamedTuple):
    """Inputs and targets in the core's scale, one row per sample."""

    x: NDArray[np.float64]
    t: NDArray[np.float64]


@dataclass(frozen=True)
class Split:
    """20% of the rows fit the initial state, 60% train online, and 20% are only ever tested on.

    For task anomaly t is x, and `anomalous` marks the test rows that a label column calls so.
    """

    initial: Samples
    online: Samples
    test: Samples
    anomalous: NDArray[np.bool_] | None = None

    @property
    def parts(self) -> dict[str, Samples]:
        """The three parts, by name."""
        return {"initial": self.initial, "online": self.online, "test": self.test}


def split_table(
    table: Table, task: Task, rng: np.random.Generator, options: TableOptions
) -> tuple[Encoding, Split]:
    """Split a table. The scaling is taken from the training rows alone."""
    if len(table.columns) < 2:
        raise DataError(f"{table.source} has one column; give features and a label, separated by commas")
    ignored = {table.find(column) for column in _several(options.get("ignore"))}
    used = [column for column in range(len(table.columns)) if column not in ignored]
    labels = [table.find(column) for column in _several(options.get("label"))]
    labels = labels or used[-1:] * (task != "anomaly")
    for column in ignored.intersection(labels):
        raise DataError(f"column {table.columns[column]!r} is both the label and ignored; choose one")
    if len(labels) > 1 and task != "regress":
        raise DataError("only --task regress takes several labels; give one --label")
    features = [column for column in used if column not in labels]
    if not features:
        raise DataError(f"--ignore leaves no feature in {table.source}; ignore fewer columns")
    values = table.numbers(features)
    for row, column in np.argwhere(np.abs(values) > _MAX_FEATURE)[:1]:
        raise DataError(f"{table.where(row, features[column])}: too large to scale; keep within 1e300")

    count = len(values)
    online, test = -(-3 * count // 5), -(-count // 5)
    order = np.arange(count) if task == "anomaly" or options.get("keep_order") else rng.permutation(count)
    training, tested = np.split(order, [count - test])
    meaning: dict[str, Any] = {}
    anomalous = None
    if task == "classify":
        meaning["classes"] = _classes(table, labels[0])
    elif task == "regress":
        targets = table.numbers(labels)[training]
        meaning = {"target_low": targets.min(axis=0).tolist(), "target_high": targets.max(axis=0).tolist()}
    elif labels:
        marks = table.labels(labels[0])
        meaning["normal"] = Counter(marks).most_common(1)[0][0]
        anomalous = np.array(marks) != meaning["normal"]
        training = training[~anomalous[training]]
        online = -(-3 * len(training) // 4)
    encoding = Encoding(
        columns=table.columns,
        has_header=table.has_header,
        features=tuple(table.columns[column] for column in features),
        low=values[training].min(axis=0).tolist(),
        high=values[training].max(axis=0).tolist(),
        labels=tuple(table.columns[column] for column in labels),
        **meaning,
    )
    x = encoding.scale(values)
    t = x if task == "anomaly" else encoding.targets(table)
    first, then, last = (
        Samples(x[rows], t[rows]) for rows in (training[:-online], training[-online:], tested)
    )
    return encoding, Split(first, then, last, None if anomalous is None else anomalous[tested])


def _several(value: Any) -> list[Column]:
    return [] if value is None else [value] if np.ndim(value) == 0 else list(value)


def _classes(table: Table, column: int) -> tuple[str, ...]:
    names = sorted(set(table.labels(column)))
    place = f"column {table.columns[column]!r} of {table.source}"
    if len(names) < 2:
        raise DataError(
            f"{place} holds one class only ({names[0]!r}); a classifier needs two, "
            "so add rows or choose the column with --label"
        )
    if len(names) > min(MAX_CLASSES, max(len(table.rows) // 2, 10)):
        raise DataError(
            f"{place} holds {len(names)} different values in {len(table.rows)} rows, too many to be "
            "classes; choose the column with --label"
        )
    return tuple(sorted(names, key=float) if all(map(is_number, names)) else names)
