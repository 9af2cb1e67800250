"""What a score rests on: the groups, takes or times that are kept for the test."""

from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.signal.takes import Signal
from oselm.dataset.tables.stretches import Numbers
from oselm.host.inputs.windows import changes

By = Literal["rows", "time", "takes", "groups", "distinct", "given"]

#: A choice of groups is drawn again at most so often, until the others have every class.
_MOST_DRAWS = 100


class HeldOut(TypedDict):
    """What the test rows are."""

    by: By
    """Random `rows`, the last in `time`, whole `takes` or `groups`, `distinct` rows, or those `given`."""
    count: int
    """The takes, the groups or the distinct rows; otherwise the samples."""
    groups: NotRequired[list[str]]
    """The names of those groups."""


def choose_groups(signal: Signal, needed: NDArray[Any], rng: np.random.Generator | None) -> Numbers | None:
    """A fifth of the groups: drawn, or else the last. None if no choice leaves the others every class.

    `needed` has for each take a class that must be trained on, or -1. The test groups' classes have no say.
    """
    assert signal.groups is not None
    groups = signal.groups[np.sort(np.unique(signal.groups, return_index=True)[1])]
    count, classes = max(round(len(groups) / 5), 1), np.unique(needed[needed >= 0])
    for draw in range(_MOST_DRAWS if rng else len(groups)):
        for size in dict.fromkeys((count, 1) if draw >= len(groups) or not rng else (count,)):
            held = (rng.permutation(groups) if rng else np.roll(groups, draw))[-size:]
            if len(classes) and np.isin(classes, needed[~np.isin(signal.groups, held)]).all():
                return np.sort(held)
    return None


class Timeline(NamedTuple):
    """Of the takes of a signal: whether each is tested on, and how far through its class it starts.

    `offsets` counts the rows of the class before a take, and `totals` all of them.
    """

    signal: Signal
    is_test: NDArray[np.bool_]
    offsets: Numbers
    totals: Numbers

    def place(self, rows: Numbers) -> NDArray[np.float64]:
        """How far each row lies through its class, from 0 to 1."""
        takes = self.signal.take_of(rows)
        return np.asarray((self.offsets[takes] + rows - self.signal.firsts[takes]) / self.totals[takes])


def timeline(signal: Signal, classes: Numbers, turns: Numbers, is_test: NDArray[np.bool_]) -> Timeline:
    """With the takes of each class in the order of their `turns`. The test's are counted apart."""
    lengths, offsets, totals = signal.ends - signal.firsts, np.zeros_like(turns), np.zeros_like(turns)
    for takes in _by_class(2 * classes + is_test, turns):
        offsets[takes], totals[takes] = np.cumsum(lengths[takes]) - lengths[takes], lengths[takes].sum()
    return Timeline(signal, is_test, offsets, totals)


def last_fifths(
    signal: Signal, classes: Numbers, turns: Numbers, *, whole_files: bool
) -> tuple[Timeline, bool]:
    """Each class's last fifth is its test, in whole takes if those come near. Also whether all are whole.

    With `whole_files`, a class that has several files is parted between two of them, however far that is.
    """
    line = timeline(signal, classes, turns, np.zeros(len(turns), dtype=bool))
    cuts, inside = np.zeros_like(turns), []
    for takes in _by_class(classes, turns):
        count, borders = int(line.totals[takes[0]]), line.offsets[takes[1:]]
        cut, between_files = count - -(-count // 5), borders[np.diff(signal.files[takes]) != 0]
        near = (
            between_files
            if whole_files and len(between_files)
            else borders[np.abs(borders - cut) <= count / 10]
        )
        if len(near):
            cut = near[np.abs(near - cut).argmin()]
        else:
            take = takes[borders.searchsorted(cut, "right")]
            inside.append(signal.firsts[take] + cut - line.offsets[take])
        cuts[takes] = cut
    parted = signal.parted(np.array(inside, dtype=np.intp))
    origins = signal.take_of(parted.firsts)
    offsets = line.offsets[origins] + parted.firsts - signal.firsts[origins]
    return Timeline(parted, offsets >= cuts[origins], offsets, line.totals[origins]), not inside


def _by_class(classes: Numbers, turns: Numbers) -> list[Numbers]:
    order = np.lexsort((turns, classes))
    return np.split(order, changes(classes[order]))
