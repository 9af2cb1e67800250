"""The one definition of scaling, for `oselm run`, the estimators and the driver."""

from __future__ import annotations

from typing import Any, Sequence

import numpy as np


class Scaling:
    """Takes each column from its `low` and `high` to 0 and 1. Where the two are equal, it only shifts."""

    def __init__(self, low: Sequence[float], high: Sequence[float]) -> None:
        self._low = np.array([low], dtype=np.float64)
        span = np.array([high], dtype=np.float64) - self._low
        self._span = np.where(span > 0, span, 1.0)

    def scale(self, values: Any) -> Any:
        """Rows in the core's scale. A value far out of range may become infinite."""
        with np.errstate(over="ignore"):
            scaled = values - self._low
            scaled /= self._span
        return scaled

    def unscale(self, scaled: Any) -> Any:
        """Rows in the user's units."""
        return scaled * self._span + self._low
