"""A user's rows and labels, to and from the core's scale, by the rules that `oselm run` reads files by."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Iterable, Mapping, Sequence

import numpy as np

from ..program.stages import Stages
from .rows import WHOLE, GivenColumn, GivenRows, KnownNames, Spelling
from .scaling import LEAST_ROWS, Reach, Scaling, filled
from .windows import Window


@dataclass(frozen=True)
class HostEncoding:
    """The fields of the design's encoding that a host needs.

    `window` has those of a `Window`, and `front_end` those of `Stages`.
    """

    has_header: bool
    features: Sequence[str]
    categories: Mapping[str, Sequence[str]]
    low: Sequence[float]
    high: Sequence[float]
    fill: Sequence[float]
    labels: Sequence[str]
    classes: Sequence[str]
    target_low: Sequence[float]
    target_high: Sequence[float]
    missing: Sequence[str] = ()
    window: Mapping[str, Any] | None = None
    front_end: Mapping[str, Any] | None = None


class Coder:
    """Applies `HostEncoding`. What does not depend on the rows is worked out once."""

    def __init__(self, columns: HostEncoding) -> None:
        self._columns, self.features = columns, tuple(columns.features)
        self._spelling = spelling = Spelling(columns.missing)
        self._features = [
            GivenColumn(name, spelling, KnownNames(columns.categories.get(name, ()), "category"))
            for name in columns.features
        ]
        self._labels = [
            GivenColumn(name, spelling, KnownNames(columns.classes, "class")) for name in columns.labels
        ]
        self._input_scaling = Scaling(columns.low, columns.high)
        self.stages = Stages.of(columns.front_end) if columns.front_end else None
        self.window = Window.of(columns.window) if columns.window else None
        self.target_scaling = Scaling(columns.target_low, columns.target_high)
        categories = columns.categories
        channels = [name for name in columns.features for _ in categories.get(name, [name])]
        ends = columns.low, columns.high
        self._reach = Reach.of_inputs(channels, [*categories], ends, self.window, self.stages)
        is_whole = columns.classes and all(map(WHOLE.fullmatch, columns.classes))
        #: The classes, as integers if they all are.
        self.classes = (
            np.array([*map(int, columns.classes)], dtype=np.int64)
            if is_whole
            else np.array(columns.classes, dtype=object)
        )

    def feature_rows(self, X: Any) -> GivenRows:
        """X, for `inputs`."""
        columns = self._columns
        return GivenRows(X, self._features, "X", named=columns.has_header, numeric=not columns.categories)

    def label_rows(self, y: Any) -> GivenRows:
        """y, for `targets`."""
        columns = self._columns
        return GivenRows(y, self._labels, "y", named=columns.has_header, numeric=not columns.classes)

    def inputs(self, cells: Any, first: int = 0) -> Any:
        """Rows as numbers, with categories one-hot and gaps filled. `first` numbers the first row."""
        fill, spelling = self._columns.fill, self._spelling
        if cells.dtype.kind in "biuf" and not self._columns.categories:
            values = spelling.blank_marked(cells.astype(np.float64, copy=bool(spelling.marked_numbers)))
            if np.count_nonzero(np.isfinite(values)) == values.size:  # quicker than all()
                return values
            if fill and not np.isinf(values).any():
                return filled(values, fill)
        problem = "" if fill else "is missing, and this design has no value to fill in"
        return filled(_read(self._features, cells, first, problem), fill)

    def check(self, pieces: Iterable[Any], rows: int, *, scale: bool) -> None:
        """Read all these pieces of `inputs`. With `scale`, refuse rows that seem to be in other units."""
        judges, counts = scale and rows >= LEAST_ROWS, 0
        for piece in pieces:
            if judges and (far := self._reach.far(piece)).any():
                counts += far.sum(axis=0)
        if judges and (cause := self._reach.misfit(counts, rows)):
            raise ValueError(f"X: {cause}; convert them to its units, or open the Core with as_is=True")

    def samples(self, rows: Any, starts: Any = None) -> Any:
        """With no front end: the scaled samples that start at some rows of `inputs`, or at all."""
        return self._input_scaling.scale(self.window.inputs(rows, starts) if self.window else rows)

    def targets(self, labels: GivenRows, first: int, count: int) -> Any:
        """For `count` rows from `first` on: their places among the classes, or a regression's numbers."""
        missing = "is a missing label"
        if not self._columns.classes:
            return _read(self._labels, labels.cells(first, count), first, missing)
        (column,) = self._labels
        places = column.usual_places(labels.piece(first, count))
        if places is None:
            cells = labels.cells(first, count)[:, 0]
            places = column.places(cells, first)
            column.refuse(places < 0, cells, first, missing)
        return places

    def predictions(self, outputs: Any) -> Any:
        """Each row's class, or its targets in the user's units: a vector if there is only one."""
        if self._columns.classes:
            return self.classes.take(outputs.argmax(1))
        values = self.target_scaling.unscale(outputs)
        return values[:, 0] if len(self._labels) == 1 else values


def _read(columns: Sequence[GivenColumn], cells: Any, first: int, if_missing: str) -> Any:
    """The values of each column, side by side. A missing one is refused if there are words for that."""
    parts = []
    for column, vector in zip(columns, cells.T):
        parts.append(column.read(vector, first))
        if if_missing:
            column.refuse(np.isnan(parts[-1][:, 0]), vector, first, if_missing)
    return parts[0] if len(parts) == 1 else np.hstack(parts)
