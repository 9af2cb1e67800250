"""Cells and columns that may not be what they seem: marks of missing values, wild cells, second labels."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.labels import MOST_MARKS, is_label_name
from oselm.dataset.columns.ranges import shared_range
from oselm.dataset.columns.reader import Names
from oselm.dataset.tables.table import Table, listed

#: A cell is wild if it lies this many times the width of its column's bulk outside of that.
_WILD = 10
_LEAST_ROWS, _MOST_NOTES = 8, 3
#: What loggers and surveys write for a missing value: -99, 9999 or -999.9, and the -999.25 of well logs.
_NINES = re.compile(r"-?99+(\.9+)?|-999\.25")


def plain_marks(numbers: Collection[NDArray[np.float64]]) -> list[str]:
    """The numbers, all nines, that stand far from the rest of one column, and lie among the rest of none.

    Far is twice the width of the rest, or any distance for a negative mark where the rest is not negative.
    """
    known = [own for values in numbers if len(own := values[~np.isnan(values)]) >= _LEAST_ROWS]
    marks: list[str] = []
    while ends := {end for own in known for end in (own.min(), own.max()) if _NINES.fullmatch(f"{end:.15g}")}:
        found = []
        for end in sorted(ends):
            rests = [own[own != end] for own in known if (own == end).any()]
            gaps = [_gap(end, rest) for rest in rests if len(rest)]
            if gaps and min(gaps) > 0.25 and max(gaps) > 2:
                found.append(end)
        if not found:
            break
        marks += [f"{end:.15g}" for end in found]
        known = [rest for own in known if len(rest := own[~np.isin(own, found)])]
    return marks


def _gap(mark: float, rest: NDArray[np.float64]) -> float:
    """How far a value lies outside the rest of a column, in widths of that."""
    low, high = float(rest.min()), float(rest.max())
    if mark < 0 <= low:
        return np.inf
    return max(low - mark, mark - high) / (high - low) if low < high else 0


def odd_numbers(
    table: Table, numbers: Mapping[int, NDArray[np.float64]], rows: NDArray[np.bool_], targets: list[int]
) -> list[str]:
    """On marks of missing values among the `rows` of these columns, and on wild cells."""
    marks: dict[float, list[int]] = {}
    wild, ends = [], []
    for column, values in numbers.items():
        ordered = np.sort(values[rows & ~np.isnan(values)])
        if len(ordered) < _LEAST_ROWS:
            continue
        ends.append((float(ordered[0]), float(ordered[-1])))
        if (mark := _sentinel(ordered)) is not None:
            marks.setdefault(mark, []).append(column)
        elif far := _farthest(ordered):
            wild.append((*far, column))
    notes = []
    for mark, found in list(marks.items())[:_MOST_NOTES]:
        holds = numbers[found[0]] == mark
        notes.append(
            f"{table.where(int(holds.argmax()), found[0])}: {mark:.15g} stands apart from all other "
            f"values, in {holds.sum():,} of the rows{_also(table, found[1:])}; if it marks a missing value, "
            f"give --missing {mark:.15g}" + " --skip-bad-lines" * bool({*found} & {*targets})
        )
    if shared := shared_range(ends):
        wild = [each for each in wild if not shared[0] <= each[1] <= shared[1]]
    wild.sort(reverse=True)
    for _, value, low, high, column in wild[:_MOST_NOTES]:
        more = [each[-1] for each in wild[_MOST_NOTES:]] if column == wild[:_MOST_NOTES][-1][-1] else []
        place = table.where(int((numbers[column] == value).argmax()), column)
        notes.append(
            f"{place}: {value:.15g} lies far outside the usual {low:g} to {high:g}"
            f"{_also(table, more)}; if it is no measurement, correct it, or give --missing {value:.15g}"
            f"{' --skip-bad-lines' * (column in targets)} or a --range"
        )
    return notes


def _also(table: Table, columns: list[int]) -> str:
    return f" (the like in {listed([table.columns[column] for column in columns])})" * bool(columns)


def _sentinel(ordered: NDArray[np.float64]) -> float | None:
    """An end that recurs, twice the rest's width away from them; or less, if it alone is negative."""
    for end in (ordered[0], ordered[-1]):
        rest = ordered[ordered != end]
        if end and len(ordered) - len(rest) > 1 and np.count_nonzero(np.diff(rest)) >= _LEAST_ROWS - 1:
            share = 0.25 if end < 0 <= rest[0] and end.is_integer() else 2
            if max(rest[0] - end, end - rest[-1]) > share * (rest[-1] - rest[0]):
                return float(end)
    return None


def _farthest(ordered: NDArray[np.float64]) -> tuple[float, float, float, float] | None:
    """How far out the wildest value is, that value, and the ends of the middle 96%."""
    tail = -(-len(ordered) // 50)
    low, high = float(ordered[tail]), float(ordered[-1 - tail])
    distance, value = max(
        (low - float(ordered[0]), float(ordered[0])), (float(ordered[-1]) - high, float(ordered[-1]))
    )
    return (distance / (high - low), value, low, high) if 0 < _WILD * (high - low) < distance else None


def constant_columns(ends: Mapping[str, tuple[float, float]]) -> list[str]:
    """On the features that have one value in the training rows, by the least and greatest of each."""
    resting = shared_range(ends.values()) or ()
    names = [name for name, (low, high) in ends.items() if low == high and low not in resting]
    return [
        f"{listed(names)} never change{'s' * (len(names) == 1)} in the training rows, so the core "
        "clamps nearly any other value; if later data differ, give --range"
    ] * bool(names)


def row_numbers(label: Feature, features: Mapping[int, Feature]) -> list[int]:
    """The features that count the rows, if the classes come in runs or the target is sorted."""
    steps = np.diff(label.codes if isinstance(label, Names) else label)
    if isinstance(label, Names):
        is_told = np.count_nonzero(steps) < len(steps) / _LEAST_ROWS
    else:
        is_told = (steps >= 0).all() or (steps <= 0).all()
    if not is_told or len(steps) < _LEAST_ROWS:
        return []
    return [
        column
        for column, values in features.items()
        if not isinstance(values, Names)
        and ((moves := np.diff(values)) > 0).all()
        and np.median(moves) == 1
        and not (values % 1).any()
    ]


def second_labels(table: Table, values: Feature, features: Mapping[int, Feature]) -> list[int]:
    """The features that are labels too: by their name, or as they only spell the label in another way."""
    own, found = _codes(values), []
    for column, feature in features.items():
        if (codes := _codes(feature)) is None:
            continue
        if is_label_name(table.columns[column]) or (own is not None and _are_twins(own, codes)):
            found.append(column)
    return found


def _are_twins(first: NDArray[np.intp], second: NDArray[np.intp]) -> bool:
    """Whether each tells the other, in too many rows for chance."""
    count = int(first.max()) + 1
    return 1 < count == second.max() + 1 == len(np.unique(first * count + second)) and len(first) > 8 * count


def _codes(feature: Feature) -> NDArray[np.intp] | None:
    """Each row's number among the values of a column that has few."""
    values = feature.codes if isinstance(feature, Names) else feature
    if len(np.unique(values[:1000])) > MOST_MARKS:
        return None
    distinct, codes = np.unique(values, return_inverse=True)
    return codes if len(distinct) <= MOST_MARKS else None


def outside_ranges(
    table: Table, numbers: Mapping[int, NDArray[np.float64]], ranges: Mapping[int, tuple[float, float]]
) -> list[str]:
    """On the columns that leave the range that the user gave them."""
    notes = []
    for column, (low, high) in ranges.items():
        if column in numbers and (outside := (numbers[column] < low) | (numbers[column] > high)).any():
            notes.append(
                f"column {table.columns[column]!r} leaves its --range in {outside.sum():,} of the rows, "
                "first on "
                f"{table.line(int(outside.argmax()))}; the core clamps those values"
            )
    return notes
