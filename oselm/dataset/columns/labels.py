"""Which columns of a new design are its labels, and what their values mean."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from oselm.dataset.columns.features import lone_names, loosely
from oselm.dataset.columns.reader import ColumnReader, Names
from oselm.dataset.columns.times import is_timestamp
from oselm.dataset.tables.limits import MAX_OUTPUTS
from oselm.dataset.tables.numerals import is_numeral
from oselm.dataset.tables.table import Table, clean, is_number, listed, words
from oselm.options.reading import Value
from oselm.support.errors import DataError

_MARK = r"(labels?|anomaly|anomalies|anomalous|class|target|outlier|fault|faulty|failure|attack)"
_LABELS = ("label", "labels", "class", "classes", "target")
_NORMAL = (0.0, "normal", "false", "no", "ok")
_NORMAL_FILES = ("normal", "ok", "good", "healthy", "nominal")
_SECOND = re.compile(
    r"(is )?(labels?|class(es)?|target|anomaly|anomalous|outlier|fault|failure|attack|change ?point)"
    r"( (id|name|type|code|\d+))?|.* label"
)
MOST_MARKS = 32


def is_label_name(name: str) -> bool:
    """Whether a column's name says that it is a label."""
    return _SECOND.fullmatch(words(name)) is not None


def names_normal(names: Iterable[str], given: Value | None) -> str | None:
    """Among the names of files or folders, that of the ordinary rows, if one says so."""
    wanted = _NORMAL_FILES if given is None else (loosely(clean(str(given))),)
    return next((name for name in names if loosely(name) in wanted), None)


def find_marks(
    columns: ColumnReader, candidates: Collection[int], notes: list[str], *, later: bool = False
) -> list[int]:
    """The column, if any, whose name says that it marks anomalies.

    A longer name, such as `fault_current`, says so only of a column of two values. `later` is for `run`.
    """
    table, found = columns.table, []
    for column in candidates:
        name = words(table.columns[column])
        if re.search(rf"\b{_MARK}\b", name):
            alone = re.fullmatch(rf"(is )?{_MARK}", name)
            count = len(columns.names(column).values)
            if 0 < count <= MOST_MARKS if alone else count == 2:
                found.append(column)
            elif count and (alone or count <= MOST_MARKS):
                notes.append(_maybe(table.columns[column], count))
    if len(found) > 1:
        names = " and ".join(repr(table.columns[column]) for column in found)
        raise DataError(
            f"{names} of {table.source} could each mark anomalies; give one as --label"
            + ", and --ignore the rest" * (not later)
        )
    if (
        not found
        and candidates
        and not table.is_measured
        and len(columns.sample(last := max(candidates), 1000))
    ):
        few = len(set(columns.sample(last, 1000))) <= MOST_MARKS
        values = columns.names(last).values if few else ()
        if len(values) == 2 or "normal" in map(loosely, values):
            notes.append(_maybe(table.columns[last], len(values)))
    return found


def _maybe(name: str, count: int) -> str:
    return (
        f"column {name!r} has {count} different values and is a feature; if it marks anomalies, give --label"
    )


def normal_value(columns: ColumnReader, column: int, marks: Names, given: Value | None) -> str:
    """The mark of ordinary rows: the one given, or a usual one, or the most frequent."""
    by_count = [marks.values[code] for code in marks.by_count()]
    if given is None and columns.table.label_from:
        if (named := names_normal(by_count, None)) is None:
            raise DataError(
                f"no name in {columns.table.source} tells the ordinary rows; "
                f"give --normal one of {listed(by_count)}"
            )
        return named
    if given is None:
        return next((name for name in by_count if loosely(name) in _NORMAL), by_count[0])
    wanted = columns.name(clean(str(given)))
    alike = [name for name in by_count if loosely(name) == loosely(wanted)]
    if not alike:
        raise DataError(
            f"{columns.table.about(column)} never holds {wanted!r}; give --normal one of {listed(by_count)}"
        )
    return wanted if wanted in alike else alike[0]


def with_reserved(columns: ColumnReader, classes: Names, reserved: Iterable[str]) -> Names:
    """The same rows, among more classes."""
    spelt = {loosely(name): name for name in classes.values}
    values = set(classes.values)
    for name in (columns.name(clean(given)) for given in reserved):
        if name not in values and (name.lower() in columns.missing and name not in columns.kept):
            raise DataError(f"--classes has {name!r}, which marks a missing value; give another name")
        if name not in values and (other := spelt.setdefault(loosely(name), name)) != name:
            raise DataError(f"--classes has {name!r}, which may be another spelling of {other!r}; give that")
        values.add(name)
    ordered = sorted(values)
    if all(map(is_number, ordered)):
        ordered.sort(key=float)
    return classes.recoded(ordered)


def check_classes(columns: ColumnReader, column: int, classes: Names, notes: list[str]) -> None:
    """Refuse too few classes or too many, and tell of those that may be typing errors."""
    table, names = columns.table, classes.values
    if len(names) < 2:
        raise DataError(
            f"{table.about(column)} holds one class only ({names[0]!r}); a classifier needs two, "
            "so add rows, reserve more with --classes, or choose the column with --label"
        )
    numeric = all(map(is_number, names[:MAX_OUTPUTS]))
    most = min(MAX_OUTPUTS, max(len(table.rows) // 2, 10) + int((classes.counts() == 0).sum()))
    if len(names) > most:
        raise DataError(
            f"{table.about(column)} holds {len(names):,} different values in {len(table.rows):,} rows, too "
            f"many to be classes (the limit here is {most:,}); choose the column with --label"
            + ", or give --task regress"
            * numeric
        )
    if numeric and len(names) > 10 and not all(float(name).is_integer() for name in names):
        notes.append(f"the {len(names)} classes are fractional numbers; for a quantity, give --task regress")
    else:
        notes += lone_names(columns, column, classes)


def unused_label(table: Table, label: int, features: Iterable[int]) -> list[str]:
    """A note on a feature whose name makes it a likelier label than the last column."""
    named = [
        table.columns[column] for column in (label, *features) if words(table.columns[column]) in _LABELS
    ]
    if not named or named[0] == table.columns[label]:
        return []
    return [f"the label is the last column, and {named[0]!r} is a feature; if that is wrong, give --label"]


def unnamed_label(columns: ColumnReader, used: Sequence[int]) -> int | None:
    """The one column with no name and few texts, where the last has too many values for classes."""
    table = columns.table
    unnamed = [
        column
        for column in used[:-1]
        if (table.columns[column] == "column 1" if table.has_header else not table.is_measured)
        and not any(map(is_numeral, columns.sample(column, 20)))
        and np.isinf(columns.floats(column)).all()
    ]
    if not unnamed:
        return None
    last = columns.floats(used[-1])
    numbers = np.unique(last[np.isfinite(last)])
    if len(numbers) <= min(max(len(last) // 2, 10), MAX_OUTPUTS):
        return None
    few = [column for column in unnamed if 1 < len(columns.names(column).values) <= len(last) // 2]
    few = [column for column in few if not is_timestamp(columns, column)]
    return few[0] if len(few) == 1 else None
