"""The map from a user's columns to the core's inputs and targets, which lie in [0, 1]."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, FiniteFloat, model_validator

from oselm.dataset.table import DataError, Table

Task = Literal["classify", "regress", "anomaly"]


class Encoding(BaseModel):
    """Which columns are used, how each feature is scaled, and what each output means.

    A feature is one input, or one per entry of its `categories`. An input v becomes
    (v - low) / (high - low), or v - low where the two are equal, and a missing one is first replaced
    by its `fill`; with no `fill` it is refused. A regression's targets are scaled in the same way.
    For task anomaly a label only marks rows, and `normal` is its value on the ordinary ones.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: tuple[str, ...]
    has_header: bool
    features: tuple[str, ...]
    categories: dict[str, tuple[str, ...]] = {}
    low: tuple[FiniteFloat, ...]
    high: tuple[FiniteFloat, ...]
    fill: tuple[FiniteFloat, ...] = ()
    labels: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    target_low: tuple[FiniteFloat, ...] = ()
    target_high: tuple[FiniteFloat, ...] = ()
    normal: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        inputs = sum(len(self.categories.get(name, [name])) for name in self.features)
        if not inputs == len(self.low) == len(self.high) == len(self.fill or self.low):
            raise ValueError("low, high and any fill must have one value per input")
        if len(self.target_low) != len(self.target_high) or (self.classes and self.target_low):
            raise ValueError("target_low and target_high must have the same length, and exclude classes")
        wanted = {"classify": 1, "regress": len(self.target_low), "anomaly": int(self.normal is not None)}
        if len(self.labels) != wanted[self.task]:
            raise ValueError(f"this encoding for task {self.task} calls for {wanted[self.task]} labels")
        ends = zip(self.low + self.target_low, self.high + self.target_high, strict=True)
        if not all(0 <= high - low < math.inf for low, high in ends):
            raise ValueError("each high must be at least its low, by a finite amount")
        if not {*self.features, *self.labels} <= set(self.columns):
            raise ValueError("the features and the label must be among the columns")
        if len(set(self.classes)) != len(self.classes):
            raise ValueError("class names must be distinct")
        return self

    @property
    def task(self) -> Task:
        """What the outputs mean."""
        return "classify" if self.classes else "regress" if self.target_low else "anomaly"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of outputs."""
        return len(self.low), len(self.classes or self.target_low or self.low)

    def scale(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Scale features. A value far out of range stops at -1 or 2, still for the core to clamp."""
        return _scaled(values, self.low, self.high).clip(-1.0, 2.0)

    def scale_targets(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Scale a regression's targets. They keep their distance, so that an error can be measured."""
        return _scaled(values, self.target_low, self.target_high).clip(-1e100, 1e100)

    def unscale_targets(self, y: NDArray[np.float64]) -> NDArray[np.float64]:
        """A regression's outputs in the user's units."""
        values: NDArray[np.float64] = y * _span(self.target_low, self.target_high) + self.target_low
        return values

    def inputs(self, table: Table) -> NDArray[np.float64]:
        """The scaled features of a table."""
        return self.scale(table.numbers(self._locate(table, self.features)))

    def has_labels(self, table: Table) -> bool:
        """Whether a table holds the label column."""
        return bool(self.labels) and set(self.labels) <= set(self._names(table))

    def targets(self, table: Table) -> NDArray[np.float64]:
        """The labels of a table: one-hot classes, or scaled targets."""
        if self.task == "regress":
            return self.scale_targets(table.numbers(self._locate(table, self.labels)))
        (column,) = self._locate(table, self.labels)
        index = {name: number for number, name in enumerate(self.classes)}
        targets = np.zeros((len(table.rows), len(self.classes)))
        for row, label in enumerate(table.labels(column)):
            if label not in index:
                raise DataError(
                    f"{table.where(row, column)}: the design has no class {label!r}; "
                    "correct the label, or make a design from data that holds this class"
                )
            targets[row, index[label]] = 1.0
        return targets

    def anomalous(self, table: Table) -> NDArray[np.bool_]:
        """The rows whose label is not the normal one."""
        (column,) = self._locate(table, self.labels)
        return np.array([label != self.normal for label in table.labels(column)])

    def note_on(self, table: Table) -> str | None:
        """What was assumed to match a table's columns with the design's, where that may surprise."""
        if self._by_name(table):
            return None
        if table.has_header:
            return f"the header of {table.source} names no feature of the design; columns are taken in order"
        if len(self._names(table)) != len(self.columns):
            return f"{table.source} has fewer columns than the design's table, and is taken to lack the label"
        return None

    def _by_name(self, table: Table) -> tuple[str, ...] | None:
        """The table's header in the design's spelling, if it names any feature. Case does not matter."""
        spelling = {name.casefold(): name for name in self.columns if name not in table.columns}
        names = tuple(
            name if name in self.columns else spelling.get(name.casefold(), name) for name in table.columns
        )
        return names if self.has_header and table.has_header and set(self.features) & set(names) else None

    def _names(self, table: Table) -> tuple[str, ...]:
        """What this design calls each column of a table."""
        if named := self._by_name(table):
            return named
        unlabelled = tuple(name for name in self.columns if name not in self.labels)
        for names in (self.columns, unlabelled, self.features):
            if len(names) == len(table.columns):
                return names
        raise DataError(
            f"{table.source} has {len(table.columns)} columns, but the design was made from "
            f"{len(self.columns)}; give the same columns, separated by commas"
        )

    def _locate(self, table: Table, wanted: Sequence[str]) -> list[int]:
        names = self._names(table)
        for name in wanted:
            if name not in names:
                raise DataError(f"{table.source} lacks the design's column {name!r}; add it")
        return [names.index(name) for name in wanted]


def _span(low: Sequence[float], high: Sequence[float]) -> NDArray[np.float64]:
    span = np.subtract(high, low)
    return np.where(span > 0, span, 1.0)


def _scaled(values: NDArray[np.float64], low: Sequence[float], high: Sequence[float]) -> NDArray[np.float64]:
    with np.errstate(over="ignore"):
        scaled: NDArray[np.float64] = (values - np.array(low)) / _span(low, high)
    return scaled
