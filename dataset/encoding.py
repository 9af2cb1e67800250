"""The map from a user's columns to the core's inputs and targets, which lie in [0, 1]."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, FiniteFloat, model_validator

from oselm.dataset.table import DataError, Table


class Encoding(BaseModel):
    """Which columns are used, how each feature is scaled, and what each output means.

    A feature v becomes (v - low) / (high - low), or v - low where the column is constant.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: tuple[str, ...]
    has_header: bool
    features: tuple[str, ...]
    low: tuple[FiniteFloat, ...]
    high: tuple[FiniteFloat, ...]
    label: str
    classes: tuple[str, ...]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.features) == len(self.low) == len(self.high):
            raise ValueError("features, low and high must have the same length")
        if not all(0 <= high - low < math.inf for low, high in zip(self.low, self.high, strict=True)):
            raise ValueError("each high must be at least its low, by a finite amount")
        if not {*self.features, self.label} <= set(self.columns):
            raise ValueError("the features and the label must be among the columns")
        if len(set(self.classes)) != len(self.classes):
            raise ValueError("class names must be distinct")
        return self

    def scale(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Scale features. A value far out of range stops at -1 or 2, still for the core to clamp."""
        span = np.subtract(self.high, self.low)
        with np.errstate(over="ignore"):
            scaled: NDArray[np.float64] = (values - self.low) / np.where(span > 0, span, 1.0)
        return scaled.clip(-1.0, 2.0)

    def inputs(self, table: Table) -> NDArray[np.float64]:
        """The scaled features of a table."""
        return self.scale(table.numbers(self._locate(table, self.features)))

    def has_labels(self, table: Table) -> bool:
        """Whether a table holds the label column."""
        return self.label in self._names(table)

    def targets(self, table: Table) -> NDArray[np.float64]:
        """The labels of a table, one-hot."""
        (column,) = self._locate(table, [self.label])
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
        unlabelled = tuple(name for name in self.columns if name != self.label)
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
