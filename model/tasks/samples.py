"""Scaled samples, and their split into initial, online and test rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Samples(NamedTuple):
    """Inputs and targets in the core's scale, one row per sample."""

    x: NDArray[np.float64]
    t: NDArray[np.float64]

    def take(self, rows: slice | NDArray[np.intp]) -> "Samples":
        """Some of the rows."""
        return Samples(self.x[rows], self.t[rows])


class Takes(NamedTuple):
    """The labelled takes of a signal, also those that are too short to be `decided` on.

    `t` has the class, the scaled targets or the mark of each. `of` has the take of each window.
    """

    t: NDArray[np.float64]
    decided: NDArray[np.bool_]
    of: NDArray[np.intp]

    @staticmethod
    def joined(parts: "Sequence[Takes | None]") -> "Takes | None":
        """One after the other, unless some part has none."""
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        before = np.cumsum([0, *(len(part.t) for part in known)])
        return Takes(
            np.vstack([part.t for part in known]),
            np.hstack([part.decided for part in known]),
            np.hstack([part.of + count for part, count in zip(known, before, strict=False)]),
        )

    @property
    def is_fault(self) -> NDArray[np.bool_]:
        """Of a detector's takes, those that are marked."""
        return self.t[:, 0] > 0

    def of_windows(self, rows: slice | NDArray[Any]) -> "Takes":
        """The same takes, for a score on some of their windows."""
        return self._replace(of=self.of[rows])

    def share(self, among: NDArray[np.bool_] | slice = slice(None)) -> float:
        """The share of some takes that were decided, or 1 if there are none."""
        decided = self.decided[among]
        return float(decided.mean()) if len(decided) else 1.0


class Excerpt(NamedTuple):
    """A few training windows as sensor words, by window, row and channel, and their scaled targets.

    Whole takes have `lengths`, beyond which their words are 0.
    """

    words: NDArray[np.int32]
    t: NDArray[np.float64]
    lengths: NDArray[np.intp] | None = None

    def rows(self, number: int) -> NDArray[np.int32]:
        """The words of one window or take, by row and channel."""
        return self.words[number, : None if self.lengths is None else self.lengths[number]]


@dataclass(frozen=True)
class Split:
    """20% of the rows fit the initial state, 60% train online, and 20% are only ever tested on.

    For task anomaly t is x, and `anomalous` marks the test rows that a label column calls so.
    A design with a front end has an `excerpt`, for the bench of its sensor core.
    `takes` are those of a labelled signal's test rows. A detector's test windows say which `begins` a take.
    """

    initial: Samples
    online: Samples
    test: Samples
    anomalous: NDArray[np.bool_] | None = None
    excerpt: Excerpt | None = None
    takes: Takes | None = None
    begins: NDArray[np.bool_] | None = None

    @property
    def parts(self) -> dict[str, Samples]:
        """The three parts, by name."""
        return {"initial": self.initial, "online": self.online, "test": self.test}

    def training(self) -> Samples:
        """The initial rows and then the online ones, clamped as the core does."""
        return Samples(
            *(np.vstack(parts).clip(0, 1) for parts in zip(self.initial, self.online, strict=True))
        )
