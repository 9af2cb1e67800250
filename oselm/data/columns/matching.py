"""Find a design's columns, categories and classes in a later file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.data.columns.features import Feature, loosely
from oselm.data.columns.inputs import gaps
from oselm.data.columns.reader import ColumnReader
from oselm.data.table import Table, clean, listed
from oselm.host.inputs.rows import as_name, matches
from oselm.host.inputs.scaling import LEAST_ROWS
from oselm.model.design.encoding import Encoding
from oselm.support.errors import DataError

_MOST_CELLS = 1000


def locate(table: Table, encoding: Encoding, *, by_position: bool) -> tuple[dict[str, int], list[str]]:
    """The index of each of the design's columns that the table has, and notes on what was assumed.

    Columns are found by name where both have a header. Otherwise their number tells.
    """
    if encoding.has_header and table.has_header and not by_position:
        return _by_name(table, encoding), []
    names, notes = _by_position(table, encoding, insists=by_position), []
    if table.has_header and not by_position:
        notes.append(f"the design's columns have no names, so those of {table.source} are taken in order")
    named = encoding.labels if encoding.label_from else ()  # which were never a column of a file
    if absent := [name for name in encoding.columns if name not in (*names, *named)]:
        notes.append(
            f"{table.source} has fewer columns than the design's table, and is taken to lack "
            + listed(absent)
        )
    return {name: column for column, name in enumerate(names)}, notes


def _by_name(table: Table, encoding: Encoding) -> dict[str, int]:
    found = matches(table.columns, encoding.columns)
    if not found.keys() & set(encoding.features):
        raise DataError(
            f"{table.source} has the columns {listed(table.columns)}, and the design needs "
            f"{listed(encoding.features)}; rename them, or give --by-position if they are in its order"
        )
    repeated = set(table.columns) - set(encoding.columns)
    for name in (*encoding.features, *encoding.labels):
        titles = [table.columns[column] for column in found.get(name, ())]
        if len(titles) > 1 or (titles and f"{titles[0]} (2)" in repeated):
            raise DataError(f"{table.source} has two columns named {name!r}; rename or remove one")
    return {name: columns[0] for name, columns in found.items()}


def _by_position(table: Table, encoding: Encoding, *, insists: bool) -> tuple[str, ...]:
    """The design's names for a table's columns. With `insists`, the first layout of its width is taken."""
    unlabelled = tuple(name for name in encoding.columns if name not in encoding.labels)
    wanted = {*encoding.features, *encoding.labels}
    used = tuple(name for name in encoding.columns if name in wanted)
    layouts = [encoding.columns, unlabelled, encoding.features, used]
    if table.targets:  # the format itself puts the labels last
        labels = encoding.labels or ("",) * table.targets
        layouts = [unlabelled + labels, encoding.features + labels] if len(labels) == table.targets else []
    # A separator at the end of each line may or may not stand for a missing value.
    widths = range(len(table.trimmed().columns), len(table.columns) + 1)
    fitting = [next((names for names in layouts if len(names) == width), ()) for width in widths]
    if not (fitting := [names for names in fitting if names]):
        is_unsplit = len(table.columns) == 1 and "separator" in table.form
        separator = ", or the file's --separator" if is_unsplit else ""
        raise DataError(
            f"{table.source} has {len(table.columns)} columns, but the design was made from "
            f"{len(encoding.columns)}; give its columns, {listed(encoding.columns)}{separator}"
        )
    if any(names[: len(fitting[0])] != fitting[0] for names in fitting):
        raise DataError(
            f"the last column of {table.source} is empty, which leaves open what the others are; "
            "add a header, or write ? for a missing value"
        )
    if insists or fitting[-1] == encoding.columns or table.targets:
        return fitting[-1]
    return _only_layout(
        table, encoding, [*dict.fromkeys(each for each in layouts if len(each) == len(fitting[-1]))]
    )


def _only_layout(table: Table, encoding: Encoding, layouts: list[tuple[str, ...]]) -> tuple[str, ...]:
    """The one layout that a table's cells allow, where it has fewer columns than the design's."""
    width, classes = len(layouts[0]), set(encoding.classes)

    def distinct(column: int) -> set[str]:
        return {as_name(clean(cell)) for cell in table.grid.raw(column, _MOST_CELLS)}

    if classes and not encoding.label_from:
        (label,) = encoding.labels
        possible = [each for each in layouts if label not in each or distinct(each.index(label)) & classes]
        layouts = possible or layouts
        # A file that lacks a feature, and has its labels, is as wide as one without labels.
        place = min(encoding.columns.index(label), width - 1)
        name, cells = layouts[0][place], distinct(place)
        if len(layouts) == 1 and name in encoding.features and name not in encoding.categories:
            usual = encoding.fill[encoding.channels().index(name)] if encoding.fill else 0.0
            if len(table.rows) >= LEAST_ROWS and len(cells) > 1 and cells <= classes and usual % 0.5:
                raise DataError(
                    f"{table.about(place)} holds classes, where the design has {name!r}, so another column "
                    "seems to be missing; add a header, or give --by-position"
                )
    if len(layouts) > 1:
        raise DataError(
            f"the {width} columns of {table.source} may be {listed(layouts[0])}, or {listed(layouts[1])}; "
            "add a header, or give --by-position for the first"
        )
    return layouts[0]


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


def design_targets(
    columns: ColumnReader, labels: Sequence[int], encoding: Encoding, factors: Mapping[str, float]
) -> NDArray[Any]:
    """Each row's class, or its targets in the design's units."""
    if encoding.task == "regress":
        values = np.column_stack([columns.targets(column) for column in labels])
        with np.errstate(over="ignore"):
            return np.asarray(values * [factors.get(name, 1.0) for name in encoding.labels])
    names = columns.labels(labels[0], encoding.classes).recoded(encoding.classes, "class")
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


def known_faults(columns: ColumnReader, column: int, encoding: Encoding) -> NDArray[np.bool_]:
    """The rows whose label names a fault of the design."""
    marks, faults = columns.labels(column), {*map(loosely, encoding.recorded.faults or ())}
    return np.isin(marks.codes, [code for code, name in enumerate(marks.values) if loosely(name) in faults])
