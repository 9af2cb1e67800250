"""The person, machine or run of each row, and the columns that look as if they told it."""

import re
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from oselm.dataset.columns.reader import ColumnReader, Names
from oselm.dataset.columns.times import is_timestamp
from oselm.dataset.tables.table import Table, is_number, small_integers, words
from oselm.host.inputs.windows import changes

_NAME = re.compile(
    r"(subject|subj|person|user|participant|patient|volunteer|athlete|speaker|machine|device|unit|engine|asset"
    r"|run|session|trial|recording|experiment|batch)( ?(id|no|nr|number|name|code))?"
)
#: A group has at least so many rows, on average.
_LEAST_ROWS = 5
_SAMPLE = 2000


def groups_of(columns: ColumnReader, column: int | None) -> Names | None:
    """By a column, or else by the names of the files."""
    table = columns.table
    if column is not None:
        names = columns.names(column)
        columns.refuse(names.codes < 0, column, "is a missing group")
        return names
    if not table.file_groups:
        return None
    lengths = table.file_lengths()
    values = sorted({name for name, length in zip(table.file_groups, lengths, strict=True) if length})
    places = {name: place for place, name in enumerate(values)}
    codes = small_integers([places.get(name, 0) for name in table.file_groups], len(values))
    return Names(tuple(values), np.repeat(codes, lengths))


def likely_group(
    columns: ColumnReader, others: Iterable[int], label: Names | None, *, is_signal: bool
) -> list[str]:
    """A note on the first column that is named like a group, or whose values come in blocks or in turns."""
    table, count = columns.table, len(columns.table.rows)
    for column in () if table.is_measured else others:
        start = columns.sample(column, _SAMPLE)
        if len(set(start)) > len(start) / _LEAST_ROWS or not start:
            continue
        is_named = _NAME.fullmatch(words(table.columns[column])) is not None
        runs = 1 + sum(before != cell for before, cell in pairwise(start))
        in_turns = is_signal and runs == len(start) and start[len(set(start)) :] == start[: -len(set(start))]
        if not (is_named or in_turns or runs == len(set(start))):
            continue
        names = columns.names(column)
        distinct, is_measure = (
            len(names.values),
            any("." in name and is_number(name) for name in names.values),
        )
        in_blocks = (
            distinct > 2 and len(changes(names.codes)) + 1 == distinct and not is_timestamp(columns, column)
        )
        is_label = (
            label is not None
            and np.array_equal(changes(names.codes), changes(label.codes))
            and distinct == len(label.values)
        )
        if (
            1 < distinct <= count / _LEAST_ROWS
            and not (is_measure or is_label)
            and (is_named or in_turns or in_blocks)
        ):
            harm = "windows may mix them, and the score" if is_signal else "the score"
            return [
                f"column {table.columns[column]!r} looks like {distinct:,} people, machines or runs; "
                f"if so, {harm} "
                f"may not hold for a new one, so give --group {_spelt(table, column)}"
            ]
    return []


def _spelt(table: Table, column: int) -> str:
    name = table.columns[column]
    return name if table.has_header and re.fullmatch(r"[A-Za-z_][\w.-]*", name, re.ASCII) else str(column + 1)
