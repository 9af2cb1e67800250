"""Find a design's columns, categories and classes in a later file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.features import Feature, loosely
from oselm.dataset.columns.inputs import gaps
from oselm.dataset.columns.reader import ColumnReader, Names
from oselm.dataset.tables.table import Table, clean, is_number, listed
from oselm.model.design.encoding import Encoding
from oselm.support.errors import DataError


def locate(table: Table, encoding: Encoding) -> tuple[dict[str, int], list[str]]:
    """The index of each of the design's columns that the table has, and notes on what was assumed.

    Columns are found by name, in any case, if the header names any feature. Otherwise their number tells.
    """
    spelling = {clean(name).casefold(): name for name in encoding.columns if name not in table.columns}
    own = set(encoding.columns)
    names: Sequence[str] = [
        name if name in own else spelling.get(name.casefold(), name) for name in table.columns
    ]
    notes = []
    if encoding.has_header and table.has_header and set(encoding.features) & set(names):
        for name in (*encoding.features, *encoding.labels):
            if names.count(name) > 1 or (f"{name} (2)" in names and f"{name} (2)" not in own):
                raise DataError(f"{table.source} has two columns named {name!r}; rename or remove one")
    else:
        names = _by_position(table, encoding)
        if table.has_header:
            notes.append(
                f"the header of {table.source} names no feature of the design; columns are taken in order"
            )
        named = encoding.labels if encoding.label_from else ()  # which were never a column of a file
        if absent := [name for name in encoding.columns if name not in (*names, *named)]:
            notes.append(
                f"{table.source} has fewer columns than the design's table, and is taken to lack "
                + listed(absent)
            )
    return {name: column for column, name in enumerate(names)}, notes


def _by_position(table: Table, encoding: Encoding) -> tuple[str, ...]:
    unlabelled = tuple(name for name in encoding.columns if name not in encoding.labels)
    wanted = {*encoding.features, *encoding.labels}
    used = tuple(name for name in encoding.columns if name in wanted)
    layouts = [encoding.columns, unlabelled, encoding.features, used]
    if table.targets:  # the format itself puts the labels last
        labels = encoding.labels or ("",) * table.targets
        layouts = [unlabelled + labels, encoding.features + labels] * (len(labels) == table.targets)
    # A separator at the end of each line may or may not stand for a missing value.
    widths = range(len(table.trimmed().columns), len(table.columns) + 1)
    fitting = [next((names for names in layouts if len(names) == width), ()) for width in widths]
    if not (fitting := [names for names in fitting if names]):
        raise DataError(
            f"{table.source} has {len(table.columns)} columns, but the design was made from "
            f"{len(encoding.columns)}; give its columns, {listed(encoding.columns)}"
            + ", or the file's --separator"
            * (len(table.columns) == 1 and "separator" in table.form)
        )
    if any(names[: len(fitting[0])] != fitting[0] for names in fitting):
        raise DataError(
            f"the last column of {table.source} is empty, which leaves open what the others are; "
            "add a header, or write ? for a missing value"
        )
    return fitting[-1]


def design_feature(columns: ColumnReader, column: int, encoding: Encoding, name: str) -> Feature:
    """A column, read as the design's feature `name`."""
    feature: Feature
    if name in encoding.categories:
        found = columns.names(column, encoding.categories[name])
        feature = found.recoded(encoding.categories[name])
        unknown = (feature.codes < 0) & (found.codes >= 0)
        columns.refuse(unknown, column, "is no category of the design", "--missing")
    else:
        feature = columns.numbers(column, "--missing")
    if not encoding.fill:
        columns.refuse(gaps(feature), column, "is missing, and the design has no value to fill in")
    return feature


def design_targets(columns: ColumnReader, labels: Sequence[int], encoding: Encoding) -> NDArray[Any]:
    """Each row's class, or its scaled targets. A class that is a number may be written in any form."""
    if encoding.task == "regress":
        return encoding.scale_targets(np.column_stack([columns.targets(column) for column in labels]))
    found = columns.labels(labels[0], encoding.classes)
    known = set(encoding.classes)
    by_value = {float(name): name for name in encoding.classes if is_number(name)}
    spelt = tuple(
        by_value.get(float(name), name) if name not in known and is_number(name) else name
        for name in found.values
    )
    names = Names(spelt, found.codes).recoded(encoding.classes)
    columns.refuse(
        names.codes < 0, labels[0], "is no class of the design", "`oselm design` its name in --classes,"
    )
    return names.codes


def design_marks(columns: ColumnReader, column: int, value: str) -> NDArray[np.bool_]:
    """The rows whose label is not the normal one, however that is spelt."""
    marks = columns.labels(column, [value])
    normal = [code for code, name in enumerate(marks.values) if loosely(name) == loosely(value)]
    if value in marks.values and len(normal) > 1:
        columns.refuse(
            np.isin(marks.codes, normal) & (marks.codes != marks.values.index(value)),
            column,
            f"may be another spelling of {value!r}",
        )
    return np.asarray(np.isin(np.arange(len(marks.values)), normal, invert=True)[marks.codes])
