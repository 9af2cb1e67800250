"""The two ways from a file to scaled rows: for a new design, and for one that exists."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.encoding import Encoding, Task
from oselm.dataset.options import FileOptions, TableOptions
from oselm.dataset.read import read_table
from oselm.dataset.split import Split, split_table
from oselm.dataset.table import DataError, Table


@dataclass(frozen=True)
class Prepared:
    """A table, encoded and split. `reading` tells how, as JSON; `notes` are warnings."""

    source: str
    rows: int
    encoding: Encoding
    split: Split
    reading: dict[str, Any]
    notes: list[str]


@dataclass(frozen=True)
class Rows:
    """The scaled rows of a later file, in its order.

    `t` is None where a file to predict has no usable labels, and is x itself for task anomaly.
    `anomalous` marks the rows that a label column calls so.
    """

    x: NDArray[np.float64]
    t: NDArray[np.float64] | None
    anomalous: NDArray[np.bool_] | None
    reading: dict[str, Any]
    notes: list[str]


def prepare(
    source: str | Path | Table, task: Task, rng: np.random.Generator, options: TableOptions
) -> Prepared:
    """Read a file or a built-in set for a new design. `rng` shuffles its rows."""
    table = source if isinstance(source, Table) else read_table(source, options.get("header"))
    encoding, split = split_table(table, task, rng, options)
    return Prepared(table.source, len(table.rows), encoding, split, _reading(table), [])


def read_rows(source: str | Path, encoding: Encoding, options: FileOptions, *, to_train: bool) -> Rows:
    """Read a file with a design's own columns and scaling."""
    table = read_table(source, options.get("header"))
    notes = list(filter(None, [encoding.note_on(table)]))
    x, t, anomalous = encoding.inputs(table), None, None
    if encoding.task == "anomaly":
        t, anomalous = x, encoding.anomalous(table) if encoding.has_labels(table) else None
    elif to_train or encoding.has_labels(table):
        try:
            t = encoding.targets(table)
        except DataError as error:
            if to_train:
                raise
            notes.append(f"no score: {error}")
    else:
        notes.append(f"no score: {source} has no column {encoding.labels[0]!r}")
    return Rows(x, t, anomalous, _reading(table), notes)


def _reading(table: Table) -> dict[str, Any]:
    return {"source": table.source, "has_header": table.has_header}
