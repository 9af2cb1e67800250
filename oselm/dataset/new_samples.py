"""From files to the scaled and split samples of a new design."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.accounting import marks_of, reading_of, window_uses
from oselm.dataset.columns.inputs import one_hot, scaled_inputs
from oselm.dataset.columns.labels import normal_value
from oselm.dataset.columns.reader import Names
from oselm.dataset.columns.selection import Selection, select
from oselm.dataset.columns.suspects import odd_numbers
from oselm.dataset.files.kinds import read_data
from oselm.dataset.new_encoding import fit_encoding
from oselm.dataset.splits.parts import Withheld
from oselm.dataset.splits.sampling import sample
from oselm.dataset.tables.account import Reading, Uses
from oselm.dataset.tables.table import Table, listed
from oselm.model.choices import Task
from oselm.model.design.encoding import Encoding
from oselm.model.evaluation.samples import Samples, Split
from oselm.options.reading import Sources, TableOptions, check_options
from oselm.support.errors import DataError


@dataclass(frozen=True)
class Prepared:
    """A table, encoded and split. `reading` tells how, as JSON; `notes` are warnings.

    `rows` counts the samples. If they are windows, `starts` has the first row of each that is trained on,
    and `uncut` the classes whose training rows fill none.
    """

    source: str
    rows: int
    encoding: Encoding
    split: Split
    reading: Reading
    notes: list[str]
    withheld: Withheld | None = None
    starts: NDArray[np.intp] | None = None
    uncut: tuple[str, ...] = ()


def prepare(
    source: Sources | Table,
    task: Task,
    rng: np.random.Generator,
    options: TableOptions,
    *,
    fenced: bool = False,
) -> Prepared:
    """Read files or a built-in set for a new design. `rng` shuffles the rows.

    With `fenced`, the ranges of the inputs leave out far outliers.
    """
    check_options(options)
    table = source if isinstance(source, Table) else read_data(source, task, options)
    columns, chosen = select(table.trimmed(), task, options)
    table, names = columns.table, chosen.names
    normal = faulty_rows = None
    if task == "anomaly" and names is not None:
        normal = normal_value(columns, chosen.labels[0], names, options.get("normal"))
        faulty_rows = names.codes != names.values.index(normal)
    elif options.get("normal") is not None:
        raise DataError(f"--normal needs a column of {table.source} that marks anomalies; give --label")

    in_order = task == "anomaly" or bool(options.get("keep_order"))
    sampling = sample(
        table, options, None if names is None else names.codes, faulty_rows, None if in_order else rng
    )
    parts, last = sampling.parts, sampling.last
    if not len(training := np.concatenate(parts[:2])):
        cure = "add rows" if normal is None else f"add rows marked {normal!r}, or give another --normal"
        raise DataError(f"too few initial rows: {table.source} has no row to train on; {cure}")
    chosen.notes += _odd_numbers(table, chosen, faulty_rows)
    encoding = fit_encoding(columns, chosen, task, sampling, normal, fenced)
    features = list(chosen.features.values())
    left_out = {table.columns[column]: why for column, why in sorted(chosen.left_out.items())}
    uses: Uses = {
        "categorical": {name: len(values) for name, values in encoding.categories.items()},
        "ranges": {table.columns[column]: list(ends) for column, ends in chosen.ranges.items()},
        "shuffled": not in_order,
        **window_uses(encoding, sampling.takes, len(last)),
    }

    uncut: tuple[str, ...] = ()
    x = t = scaled_inputs(encoding, features, sampling.firsts())
    if task == "regress":
        t = encoding.scale_targets(np.column_stack(chosen.targets)[last])
    elif task == "classify":
        assert names is not None
        t = one_hot(Names(names.values, names.codes[last]))
        lost: Iterable[int] = (
            np.setdiff1d(names.codes[sampling.training], names.codes[last[training]])
            if sampling.window
            else []
        )
        if uncut := tuple(names.values[code] for code in lost):
            chosen.notes.append(
                f"no take of {listed(uncut)} fills a training window; give a shorter --window"
            )
    tested = withheld = None
    if faulty_rows is not None:
        anomalous = faulty_rows[last]
        tested, earlier = anomalous[parts.test], anomalous[sampling.before]
        uses["marks"] = {
            **marks_of(encoding.labels[0], normal, anomalous),
            "not_trained_on": int(earlier.sum()),
        }
        if earlier.any():
            withheld = Withheld(x[sampling.before[earlier]], np.cumsum(~earlier)[earlier])
    first, then, final = (Samples(x[rows], t[rows]) for rows in parts)
    return Prepared(
        table.source,
        len(last),
        encoding,
        Split(first, then, final, tested),
        reading_of(columns, encoding, features, left_out, uses),
        [*table.notes, *dict.fromkeys(chosen.notes)],
        withheld,
        sampling.firsts()[training] if sampling.window else None,
        uncut,
    )


def _odd_numbers(table: Table, chosen: Selection, anomalous: NDArray[np.bool_] | None) -> list[str]:
    """Of the columns that are scaled by what they hold. An anomaly may be wild, and a spectrum's peak."""
    every = {**chosen.features, **dict(zip(chosen.labels, chosen.targets, strict=False))}
    numbers = {
        column: values
        for column, values in every.items()
        if not isinstance(values, Names) and column not in chosen.ranges and table.sample_files is None
    }
    return odd_numbers(
        table, numbers, np.ones(len(table.rows), bool) if anomalous is None else ~anomalous, chosen.labels
    )
