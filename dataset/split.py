"""Encode a table and split it into initial, online and test rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.encoding import Encoding
from oselm.dataset.table import DataError, Table, is_number

MAX_CLASSES = 1024
_MAX_FEATURE = 1e300


class Samples(NamedTuple):
    """Inputs and targets in the core's scale, one row per sample."""

    x: NDArray[np.float64]
    t: NDArray[np.float64]


@dataclass(frozen=True)
class Split:
    """20% of the rows fit the initial state, 60% train online, and 20% are only ever tested on."""

    initial: Samples
    online: Samples
    test: Samples


def split_table(
    table: Table, *, label: str | int | None, ignore: Sequence[str | int], rng: np.random.Generator
) -> tuple[Encoding, Split]:
    """Shuffle and split a table. The scaling is taken from the training rows alone."""
    if len(table.columns) < 2:
        raise DataError(f"{table.source} has one column; give features and a label, separated by commas")
    ignored = {table.find(column) for column in ignore}
    used = [column for column in range(len(table.columns)) if column not in ignored]
    if len(used) < 2:
        raise DataError(f"--ignore leaves no feature in {table.source}; ignore fewer columns")
    target = used[-1] if label is None else table.find(label)
    if target in ignored:
        raise DataError(f"column {table.columns[target]!r} is both the label and ignored; choose one")
    features = [column for column in used if column != target]
    values = table.numbers(features)
    for row, column in np.argwhere(np.abs(values) > _MAX_FEATURE)[:1]:
        raise DataError(f"{table.where(row, features[column])}: too large to scale; keep within 1e300")
    classes = _classes(table, target)

    count = len(values)
    online, test = -(-3 * count // 5), -(-count // 5)
    parts = np.split(rng.permutation(count), [count - online - test, count - test])
    training = values[np.concatenate(parts[:2])]
    encoding = Encoding(
        columns=table.columns,
        has_header=table.has_header,
        features=tuple(table.columns[column] for column in features),
        low=training.min(axis=0).tolist(),
        high=training.max(axis=0).tolist(),
        label=table.columns[target],
        classes=classes,
    )
    x, t = encoding.scale(values), encoding.targets(table)
    return encoding, Split(*(Samples(x[rows], t[rows]) for rows in parts))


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
