"""The samples of a new design, and their split into initial, online and test samples."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from oselm.data.columns.clocks import Clock, is_clock_name
from oselm.data.columns.inputs import channel_count
from oselm.data.table import MAX_WINDOW_VALUES, MAX_WINDOWS, Numbers, Table, words
from oselm.data.takes import Signal, by_labels, window_rows
from oselm.host.inputs.windows import MAX_HOP, WholeTake, Window, changes
from oselm.model.numbers import Floats
from oselm.model.tasks.samples import Split
from oselm.options.reading import TableOptions, window_of
from oselm.support.errors import DataError


class Withheld(NamedTuple):
    """The anomalous rows before the test rows, and for each how many training rows precede it.

    Each has its group among the `units`, where there are groups.
    """

    x: NDArray[np.float64]
    after: NDArray[np.intp]
    units: NDArray[np.intp] | None = None


class SplitRows(NamedTuple):
    """The row numbers of a split."""

    initial: NDArray[np.intp]
    online: NDArray[np.intp]
    test: NDArray[np.intp]


def divide(
    order: NDArray[np.intp], anomalous: NDArray[np.bool_] | None, tested: int | None = None, initial: int = 0
) -> SplitRows:
    """Split row numbers in their order. The last `tested`, or fifth, are the test; anomalies only that.

    At least so many are `initial`, as far as two thirds of the training rows go.
    """
    count = len(order)
    training, test = np.split(order, [count - (-(-count // 5) if tested is None else tested)])
    online = -(-3 * count // 5)
    if anomalous is not None or tested is not None:
        training = training if anomalous is None else training[~anomalous[training]]
        online = -(-3 * len(training) // 4)
    online = min(online, max(len(training) - 1, 1), max(len(training) - initial, -(-len(training) // 3), 1))
    return SplitRows(training[:-online], training[-online:], test)


# The groups, takes or times that are kept for the test.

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
    """A signal's takes: whether each is tested on, and how far through its class it starts.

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
    """The timeline with each class's takes in the order of their `turns`. The test's are counted apart."""
    lengths, offsets, totals = signal.ends - signal.firsts, np.zeros_like(turns), np.zeros_like(turns)
    for takes in _by_class(2 * classes + is_test, turns):
        offsets[takes], totals[takes] = np.cumsum(lengths[takes]) - lengths[takes], lengths[takes].sum()
    return Timeline(signal, is_test, offsets, totals)


def last_fifths(
    signal: Signal, classes: Numbers, turns: Numbers, *, whole_files: bool, whole_takes: bool = False
) -> tuple[Timeline, bool]:
    """Each class's last fifth is its test, in whole takes if those come near. Also whether all are whole.

    With `whole_files`, a class that has several files is parted between two of them, however far that is.
    With `whole_takes` that holds for takes, and a class that has only one is all trained on.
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
        elif whole_takes:
            cut = borders[np.abs(borders - cut).argmin()] if len(borders) else count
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


# Test rows that tell less than they seem to: copies, and neighbours in time.

#: Real tables repeat some rows. More than this share of the test rows, or half of a class's, is a leak.
_MOST_REPEATS, _LEAST_COUNT = 1 / 8, 3


def repeated_rows(split: Split, kinds: NDArray[np.intp]) -> NDArray[np.bool_] | None:
    """The test rows whose inputs are those of a training row, if there are more than by chance.

    `kinds` has the class of each. Chance is how often that happens once each input is shuffled on its own,
    as it does with few coarse inputs.
    """
    seen = {hash(row.tobytes()) for part in (split.initial, split.online) for row in part.x}

    def are_seen(x: Floats) -> NDArray[np.bool_]:
        return np.array([hash(row.tobytes()) in seen for row in x], dtype=bool)

    if (repeats := are_seen(split.test.x)).sum() < _LEAST_COUNT:
        return None
    chance = are_seen(np.random.default_rng(0).permuted(split.test.x, axis=0)).mean()
    counts, totals = np.bincount(kinds, repeats), np.bincount(kinds)
    in_a_class = ((counts >= _LEAST_COUNT) & (counts > (1 / 2 + chance) * totals)).any()
    return repeats if in_a_class or repeats.mean() - chance > _MOST_REPEATS else None


def tells_time(clock: Clock | None) -> bool:
    """Whether it is known for a time, by its unit or its name. A mere number of the row is not."""
    return clock is not None and bool(clock.unit or is_clock_name(words(clock.name)))


# The samples, which are rows or windows, and their split.

#: A score on fewer takes than this gets a note.
_FEW_TAKES = 5


class Sampling(NamedTuple):
    """A split. `last` is each sample's last row. `before` orders those not tested, anomalous ones too.

    `training` marks the rows that the encoding may see. Where whole groups or files are held out, `units`
    has that of each sample. `line` has the takes that a signal's windows are cut from.
    """

    window: Window | None
    last: Numbers
    parts: SplitRows
    before: Numbers
    training: NDArray[np.bool_]
    held_out: HeldOut
    units: Numbers | None
    notes: list[str]
    line: Timeline | None = None

    def firsts(self) -> Numbers:
        """The first row of each sample."""
        if self.line and isinstance(self.window, WholeTake):
            return self.line.signal.firsts[self.line.signal.take_of(self.last)]
        return self.last - (self.window.length - 1 if self.window else 0)

    def training_starts(self) -> Numbers:
        """The first rows of the samples that are trained on, rising."""
        return np.sort(self.firsts()[np.concatenate(self.parts[:2])])


@dataclass(frozen=True)
class Sampler:
    """Splits a signal. With no `rng` the order is kept. `normal` is the label of a detector's ordinary rows.

    The rows of a table that is `timed` follow one another in time, so each class's last ones are tested on.
    A signal is parted before it is cut, so no row is in both a training and a test window, and the test rows
    are the same for every length of window. For whole takes, `framing` gives the window that suits
    the lengths of those that are trained on.
    """

    table: Table
    signal: Signal
    window: Window | None
    group_names: Sequence[str]
    normal: int | None
    rng: np.random.Generator | None
    timed: bool = False
    framing: Callable[[Numbers], WholeTake] | None = None
    #: So many samples should fit the initial state, even where that is over a quarter of the training ones.
    initial: int = 0

    @property
    def _is_signal(self) -> bool:
        return self.window is not None and self.table.sample_files is None

    def split(self) -> Sampling:
        """The usual split, with whole groups or takes held out where there are such."""
        sampling = self._split()
        if sampling.window and sampling.line and sampling.line.is_test.any() and not len(sampling.parts.test):
            raise DataError(
                f"the test rows, a fifth of {self.table.source}, fill no window of "
                f"{sampling.window.length:,}; give more rows, or a shorter --window"
            )
        return sampling

    def _split(self) -> Sampling:
        signal, rng, notes = self.signal, copy.deepcopy(self.rng), []
        if signal.groups is not None:
            if (
                held := choose_groups(by_labels(signal), self._needed(), rng and rng.spawn(1)[0])
            ) is not None:
                return self.without(held)
            why = "there is one group" if len(self.group_names) < 2 else "each group has a class of its own"
            notes.append(f"no group is held out, as {why}; so the score says nothing of a new one")
        whole_files = self._files_are_takes()
        if self.timed and not whole_files:
            signal = by_labels(signal)
            line, _ = last_fifths(
                signal, self._classes(signal), np.arange(len(signal.firsts)), whole_files=False
            )
            return self._along(line, None, None, signal)._replace(notes=notes)
        if not (self._is_signal or whole_files or (self.table.label_from and rng is None)):
            return self._by_rows(rng, notes)
        signal = by_labels(signal) if self.table.label_from else signal
        turns = np.arange(len(signal.firsts))
        if rng:
            turns = (
                rng.permutation(signal.files[-1] + 1)[signal.files]
                if whole_files
                else rng.permutation(len(turns))
            )
        line, is_whole = last_fifths(
            signal, self._classes(signal), turns, whole_files=whole_files, whole_takes=bool(self.framing)
        )
        if self.framing and not line.is_test.any():
            raise DataError(
                f"{self.table.source} has too few takes for --window take, which needs several of a class; "
                "put each in a file of its own or part them by blank lines, or give --window N"
            )
        sampling = self._along(
            line, rng, signal.files if whole_files and not self._is_signal else None, signal
        )
        held_out = sampling.held_out
        if is_whole and (whole_files or (rng and self._is_signal)):
            count = (
                len(np.unique(line.signal.files[line.is_test])) if whole_files else int(line.is_test.sum())
            )
            held_out = HeldOut(by="takes", count=count)
            if count < _FEW_TAKES:
                notes.append(
                    f"the score rests on only {count} whole "
                    f"{'file' if whole_files else 'take'}{'s' if count > 1 else ''}, "
                    "so it may be far off; record more takes"
                )
        return sampling._replace(held_out=held_out, notes=[*sampling.notes, *notes])

    def without(self, groups: Numbers) -> Sampling:
        """The split that holds out these groups, or none.

        The others are sampled as if they were all there is.
        """
        signal, rng = self.signal, copy.deepcopy(self.rng)
        is_test = (
            np.isin(signal.groups, groups)
            if signal.groups is not None
            else np.zeros(len(signal.firsts), bool)
        )
        turns = np.arange(len(is_test))
        if rng:
            turns[~is_test] = rng.permutation(np.count_nonzero(~is_test))
        units = signal.groups if len(self.group_names) - len(groups) > 1 else None
        if units is None and not self._is_signal and self._files_are_takes():
            units = signal.files
        if units is None and self.timed:  # so that candidates are validated on stretches of time
            rng, whole, signal = None, signal, by_labels(signal)
            turns, is_test = np.arange(len(signal.firsts)), is_test[whole.take_of(signal.firsts)]
        sampling = self._along(timeline(signal, self._classes(signal), turns, is_test), rng, units, signal)
        names = [self.group_names[group] for group in groups]
        return sampling._replace(held_out=HeldOut(by="groups", count=len(names), groups=names))

    def apart(self, copies: Numbers) -> Sampling | None:
        """The split that holds out a fifth of the distinct samples, each with its `copies`; None if too few.

        Each class keeps one to train on. One that has no other is split by its rows.
        """
        last, labels, rng = self._whole_samples(), self.signal.labels, copy.deepcopy(self.rng)
        assert rng
        classes = labels[last] if labels is not None and labels.ndim == 1 else np.zeros(len(last), np.intp)
        distinct = np.bincount(np.unique(np.column_stack([classes, copies]), axis=0)[:, 0])
        if distinct.max() < 2:
            return None
        units = np.where(distinct[classes] > 1, copies, len(last) + np.arange(len(last)))
        _, firsts, units = np.unique(units, return_index=True, return_inverse=True)
        is_held = np.zeros(len(firsts), dtype=bool)
        for own in np.unique(classes):
            drawn = rng.permutation(np.flatnonzero(classes[firsts] == own))
            is_held[drawn[1:][: max(round(len(drawn) / 5), 1)]] = True
        order = rng.permutation(len(last))
        order, tested = order[np.argsort(is_held[units[order]], kind="stable")], int(is_held[units].sum())
        parts, held_out = divide(order, None, tested), HeldOut(by="distinct", count=int(is_held.sum()))
        before = order[: len(order) - tested]
        return Sampling(self.window, last, parts, before, self._rows_of(parts, last), held_out, units, [])

    def _needed(self) -> NDArray[Any]:
        """For each take of one label, the class of which training must have some."""
        signal = by_labels(self.signal)
        if signal.labels is None or signal.labels.ndim > 1:
            return np.zeros(len(signal.firsts), dtype=np.intp)
        labels = signal.labels[signal.firsts]
        return labels if self.normal is None else np.where(labels == self.normal, 0, -1)

    def _classes(self, signal: Signal) -> Numbers:
        """Files of classes follow one another in no order of time, so each class has its own."""
        labels, is_apart = signal.labels, self.table.label_from or self.rng
        if labels is None or labels.ndim > 1 or not is_apart:
            return np.zeros(len(signal.firsts), dtype=np.intp)
        return labels[signal.firsts].astype(np.intp)

    def _files_are_takes(self) -> bool:
        """Whether some class has several files, each of which is one recording."""
        signal, labels = self.signal, self.signal.labels
        if self.table.sample_files or not (self.rng or self.table.label_from):
            return False
        if not self._is_signal:
            if labels is None or not (labels.ndim == 1 or self.table.label_from):
                return False
            borders = signal.firsts[changes(signal.files)]
            if not self.table.label_from and not np.isin(changes(labels), borders).all():
                return False
        classes = self._classes(signal)
        return len(np.unique(classes * (signal.files[-1] + 1) + signal.files)) > len(np.unique(classes))

    def _faults(self, last: Numbers) -> NDArray[np.bool_] | None:
        labels = self.signal.labels
        return None if self.normal is None or labels is None else labels[last] != self.normal

    def _whole_samples(self) -> Numbers:
        """The last row of each sample, where one is a row or a file."""
        if self.window is None:
            return np.arange(self.signal.count)
        return window_rows(self.signal, self.window, self.table.source, "whole files")[1]

    def _by_rows(self, rng: np.random.Generator | None, notes: list[str]) -> Sampling:
        last = self._whole_samples()
        order = np.arange(len(last)) if rng is None else rng.permutation(len(last))
        parts = divide(order, self._faults(last))
        held_out = HeldOut(by="rows" if rng else "time", count=len(parts.test))
        before = order[: len(order) - len(parts.test)]
        return Sampling(self.window, last, parts, before, self._rows_of(parts, last), held_out, None, notes)

    def _along(
        self, line: Timeline, rng: np.random.Generator | None, units: Numbers | None, of: Signal
    ) -> Sampling:
        """The split that a timeline gives. `units` has the unit of each take `of` a signal."""
        window, source, notes = self.window, self.table.source, list[str]()
        if self.framing:
            window = self.framing((line.signal.ends - line.signal.firsts)[~line.is_test])
            last = window_rows(line.signal, window, source, "longer takes, or a shorter --hop")[1]
        elif window and self._is_signal:
            last = window_rows(
                line.signal, self._spaced(line, notes), source, "longer takes, or a shorter --window"
            )[1]
        else:
            last = self._whole_samples()
        is_test = line.is_test[line.signal.take_of(last)]
        order, tested = np.lexsort((line.place(last), is_test)), int(is_test.sum())
        before = order[: len(order) - tested]
        if self.normal is not None and self._is_signal:  # an alarm follows the windows in their order
            order[len(before) :].sort()
        if rng and not self._is_signal:
            before[:] = rng.permutation(np.sort(before))
        parts = divide(order, self._faults(last), tested, self.initial)
        if self._is_signal:
            faults = self._faults(line.signal.firsts)
            is_seen = ~line.is_test if faults is None else ~line.is_test & ~faults
            training = np.repeat(is_seen, line.signal.ends - line.signal.firsts)
        else:
            training = self._rows_of(parts, last)
        units = None if units is None else units[of.take_of(last)]
        held_out = HeldOut(by="time", count=tested)
        return Sampling(
            window, last, parts, before, training, held_out, units, notes, line if self._is_signal else None
        )

    def _spaced(self, line: Timeline, notes: list[str]) -> Window:
        """The window, with a longer hop if its own would give more than a design takes."""
        window, signal = self.window, line.signal
        assert window is not None
        width = window.length * channel_count(signal.features)
        every = math.ceil(signal.count / window.hop / min(MAX_WINDOWS, max(MAX_WINDOW_VALUES // width, 1)))
        if every <= 1:
            return window
        notes.append(
            f"the design is made from one in {every:,} of the windows, as it takes at most "
            f"{MAX_WINDOWS:,} of them and "
            f"{MAX_WINDOW_VALUES:,} values; `oselm run --train` learns them all"
        )
        return replace(window, hop=min(window.hop * every, MAX_HOP))

    def _rows_of(self, parts: SplitRows, last: Numbers) -> NDArray[np.bool_]:
        """The rows of the training samples, each of which is a row or a file."""
        is_trained, trained = np.zeros(self.signal.count, dtype=bool), last[np.concatenate(parts[:2])]
        is_trained[trained[:, None] - np.arange(self.window.length if self.window else 1)] = True
        return is_trained


def window_for(table: Table, options: TableOptions) -> Window | None:
    """The window that the options ask for, or one that takes each file whole."""
    if table.sample_files is None:
        return window_of(options)
    if options.get("window") is not None or options.get("hop") is not None:
        raise DataError(
            "--files samples takes each file whole; drop --window and --hop, or give another --files"
        )
    length = len(table.sample_files.positions) or int(table.file_lengths().max())
    try:
        return Window(length, length)
    except ValueError:
        raise DataError(
            f"no core takes samples of {length:,} rows; give --window, and no --files samples"
        ) from None
