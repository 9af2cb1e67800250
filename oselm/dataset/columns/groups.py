"""The person, machine or run of each row, and the columns that look as if they told it."""

import re
from collections.abc import Container, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oselm.dataset.columns.reader import ColumnReader, Names
from oselm.dataset.columns.times import is_timestamp
from oselm.dataset.tables.table import is_number, small_integers, words
from oselm.host.inputs.windows import changes

_NAME = re.compile(
    r"(subject|subj|person|user|participant|patient|volunteer|athlete|speaker|machine|device|unit|engine|asset"
    r"|(?P<run>run|session|trial|recording|experiment|batch))( ?(id|no|nr|number|name|code))?"
    r"|(?!.*\b(type|kind|category|class|label|mode|state|status|activity|gesture|fault) id$).+ id"
)
_SWITCHES = ({"0", "1"}, {"false", "true"}, {"no", "yes"}, {"off", "on"})
#: With no name to go by, a group has so many rows on average. A table that is sorted by a setting or a
#: category seldom has so many blocks.
_LEAST_ROWS, _LEAST_BLOCKS = 5, 10
#: A named group has at most so many values for each row. With more, the column is the rows' ID.
_MOST_DISTINCT = 0.9
_SAMPLE = 2000


class FoundGroup(NamedTuple):
    """A column that looks as if it told the groups.

    One that may be a sorted feature `is_input` too. If it has few values, holding one out would cost the
    model a part of its range, so it is not `is_held_out`.
    """

    column: int
    is_input: bool = False
    is_held_out: bool = True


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


def find_groups(
    columns: ColumnReader,
    candidates: Iterable[int],
    ignored: Container[int],
    label: int | None,
    *,
    is_signal: bool,
) -> list[FoundGroup]:
    """The likeliest first: named as people or machines, named as runs, or with values in turns or blocks."""
    table = columns.table
    people, runs_of_them, unnamed = list[FoundGroup](), list[FoundGroup](), list[FoundGroup]()
    for column in () if table.is_measured else candidates:
        start = columns.sample(column, _SAMPLE)
        named = _NAME.fullmatch(words(table.columns[column]))
        runs, seen = 1 + sum(before != cell for before, cell in pairwise(start)), len(set(start))
        in_turns = is_signal and runs == len(start) and start[seen:] == start[:-seen]
        if not start or not (named or (seen <= len(start) / _LEAST_ROWS and (in_turns or runs == seen))):
            continue
        names = columns.names(column)
        distinct = len(names.values)
        if distinct < 2 or _is_no_group(columns, column, names, label):
            continue
        if named and distinct <= _MOST_DISTINCT * len(table.rows):
            (runs_of_them if named["run"] else people).append(FoundGroup(column))
            continue
        in_blocks = distinct > 2 and len(changes(names.codes)) + 1 == distinct
        if not (in_turns or in_blocks) or distinct > len(table.rows) / _LEAST_ROWS:
            continue
        is_text, are_many = not all(map(is_number, names.values)), distinct >= _LEAST_BLOCKS
        # Loggers start each line with the number of the person or the device.
        leads = is_signal and column == 0 and not table.has_header
        if (in_turns and is_text) or (in_blocks and (column in ignored or leads or (is_text and are_many))):
            unnamed.append(FoundGroup(column))
        else:  # a number that goes round or steps up in a signal may be a counter or a setting
            unnamed.append(FoundGroup(column, is_input=True, is_held_out=are_many and not is_signal))
    return [*people, *runs_of_them] or sorted(unnamed, key=lambda each: not each.is_held_out)[:1]


def _is_no_group(columns: ColumnReader, column: int, names: Names, label: int | None) -> bool:
    """Whether it is a measurement, a time, a switch that goes to and fro, or the label in other words."""
    borders = changes(names.codes)
    if any("." in name and is_number(name) for name in names.values) or is_timestamp(columns, column):
        return True
    if {name.lower() for name in names.values} in _SWITCHES and len(borders) > 1:
        return True
    if label is None or len(set(columns.sample(label, _SAMPLE))) > len(names.values):
        return False
    classes = columns.names(label)
    return len(classes.values) == len(names.values) and np.array_equal(borders, changes(classes.codes))
