"""A table's rows in the order of time, as takes that no window may leave."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.data.columns.clocks import Clock
from oselm.data.columns.features import Feature
from oselm.data.columns.inputs import channels, gaps
from oselm.data.columns.reader import Names
from oselm.data.table import Numbers, Table, listed, stretch_starts
from oselm.host.inputs.windows import WholeTake, Window, changes
from oselm.host.program.events import Listener
from oselm.host.program.operations import Span
from oselm.model.design.encoding import Encoding
from oselm.model.tasks.samples import Takes
from oselm.support.errors import DataError

#: So many missing values in a row end a take, unless that is usual for their column.
LONG_GAP = 8
#: A stub is this many times as short as a take beside it.
_STUB = 50
#: The trigger is given so many values at a time.
_LISTENED_VALUES = 1 << 18


@dataclass(frozen=True)
class Signal:
    """Rows in takes, which start at the `firsts`. `labels` has each row's class, mark or targets.

    `files` and `groups` have an entry for each take, and so has `steps`: the counts of the clock from one row
    to the next, or NaN. Where the rows are not the table's own, `origins` has the nearest of those to each.
    """

    features: Sequence[Feature]
    labels: NDArray[Any] | None
    count: int
    firsts: Numbers
    files: Numbers
    groups: Numbers | None
    steps: NDArray[np.float64]
    notes: tuple[str, ...] = ()
    origins: Numbers | None = None

    @property
    def ends(self) -> Numbers:
        """The row after each take."""
        return np.append(self.firsts[1:], self.count)

    def take_of(self, rows: Numbers) -> Numbers:
        """The take of each of these rows."""
        return self.firsts.searchsorted(rows, "right") - 1

    def parted(self, rows: Numbers) -> "Signal":
        """The signal with a new take at each of these rows too."""
        firsts = np.union1d(self.firsts, rows).astype(np.intp)
        return self.with_takes(firsts, self.take_of(firsts))

    def with_takes(self, firsts: Numbers, origins: Numbers) -> "Signal":
        """The signal with takes at the `firsts`, each with the file, group and step of its origin."""
        groups = None if self.groups is None else self.groups[origins]
        return replace(
            self, firsts=firsts, files=self.files[origins], groups=groups, steps=self.steps[origins]
        )

    def of_rows(self, rows: Numbers) -> "Signal":
        """These rows, in this order. Two are in one take if they were so before."""
        takes = self.take_of(rows)
        firsts = np.append(0, changes(takes))
        features = [feature_rows(feature, rows) for feature in self.features]
        labels = None if self.labels is None else self.labels[rows]
        signal = self.with_takes(firsts, takes[firsts])
        return replace(signal, features=features, labels=labels, count=len(rows), origins=self.in_table(rows))

    def in_table(self, rows: Numbers) -> Numbers:
        """The row of the table that each of these came from."""
        return rows if self.origins is None else self.origins[rows]

    def noted(self, *notes: str) -> "Signal":
        """The signal with more warnings."""
        return replace(self, notes=(*self.notes, *notes))


def feature_rows(feature: Feature, rows: Numbers) -> Feature:
    """Some rows of a feature."""
    return Names(feature.values, feature.codes[rows]) if isinstance(feature, Names) else feature[rows]


def stretches_of(table: Table, features: Sequence[Feature], labels: NDArray[Any] | None) -> Signal:
    """The rows as they stand, with a take for each stretch of the files."""
    firsts = stretch_starts(table)
    files = np.cumsum(table.file_lengths()).searchsorted(firsts, "right")
    return Signal(features, labels, len(table.rows), firsts, files, None, np.full(len(firsts), np.nan))


def by_groups(signal: Signal, groups: NDArray[Any]) -> Signal:
    """The signal with the group of each row, at whose change a take ends."""
    signal = signal.parted(changes(groups))
    return replace(signal, groups=groups[signal.firsts].astype(np.intp))


def by_labels(signal: Signal) -> Signal:
    """The signal with a new take wherever the class or the mark changes."""
    labels = signal.labels
    return signal if labels is None or labels.ndim > 1 else signal.parted(changes(labels))


def without_long_gaps(signal: Signal, names: Sequence[str], source: str, kept: int = 0) -> Signal:
    """The signal without each long run of missing values, whose fill would look like a very quiet sensor.

    Any run of `kept` rows or more stays, as a take of its own, for a design that can tell a failed sensor.
    """
    (dead, stays), columns = np.zeros((2, signal.count), dtype=bool), []
    for name, feature in zip(names, signal.features, strict=True):
        starts, ends = np.flatnonzero(np.diff(gaps(feature), prepend=False, append=False)).reshape(-1, 2).T
        # A channel that is read at a lower rate than the others has many runs of one length.
        least = max(LONG_GAP, 3 * np.median(ends - starts) if len(starts) >= 10 else 0)
        for start, end in zip(*(each[ends - starts >= least] for each in (starts, ends)), strict=True):
            if 0 < kept <= end - start:
                stays[start:end] = True
            else:
                dead[start:end] = True
                columns.append(name)
    signal, dead = signal.parted(changes(stays)) if stays.any() else signal, dead & ~stays
    if not dead.any():
        return signal
    runs = f"{LONG_GAP} or more missing values in a row, in {listed([*dict.fromkeys(columns)])}"
    if dead.all():
        raise DataError(f"every row of {source} lies among {runs}; mend the sensor, or leave its column out")
    return (
        signal.parted(changes(dead))
        .of_rows(np.flatnonzero(~dead))
        .noted(f"{dead.sum():,} rows of {source} are in no window, as they have {runs}; is a sensor dead?")
    )


def beginnings(signal: Signal, firsts: Numbers) -> NDArray[np.bool_]:
    """Which of the windows that start at these rising rows are the first after a break in the signal.

    A device is not told where a mark changes, so that is no break.
    """
    takes = signal.take_of(firsts)
    goes_on = np.diff(takes) == 0
    if signal.labels is not None and signal.labels.ndim == 1:
        is_next = (np.diff(takes) == 1) & (np.diff(signal.files[takes]) == 0)
        if signal.groups is not None:
            is_next &= np.diff(signal.groups[takes]) == 0
        goes_on |= is_next & (signal.labels[firsts[1:]] != signal.labels[firsts[:-1]])
    return np.append(True, ~goes_on)[: len(firsts)]


def all_missing(signal: Signal, firsts: Numbers, last: Numbers) -> NDArray[np.bool_]:
    """In which of these windows some channel has no value at all."""
    found = np.zeros(len(firsts), dtype=bool)
    for missing in (own for own in map(gaps, signal.features) if own.any()):
        known = np.flatnonzero(~missing)
        found |= known.searchsorted(firsts) == known.searchsorted(last, "right")
    return found


def longest_file_take(signal: Signal) -> int | None:
    """Where most files are one take each: the rows of the longest of those."""
    counts = np.bincount(signal.files)
    if 2 * np.count_nonzero(counts == 1) <= max(int(np.count_nonzero(counts)), 2):
        return None
    return int((signal.ends - signal.firsts)[counts[signal.files] == 1].max())


def rejoined(signal: Signal, most: int | None) -> Signal:
    """The signal with one take for each file of up to `most` rows, but for changes of label and group.

    A stray blank line or a dropout would make two events of the halves of one.
    """
    if most is None:
        return signal
    kinds = [signal.files] if signal.groups is None else [signal.files, signal.groups]
    if signal.labels is not None:
        kinds.append(signal.labels[signal.ends - 1])
    is_same = np.append(False, (np.diff(np.column_stack(kinds), axis=0) == 0).all(axis=1))
    is_short = np.bincount(signal.files, signal.ends - signal.firsts).astype(np.intp)[signal.files] <= most
    kept = np.flatnonzero(~(is_same & is_short))
    return signal.with_takes(signal.firsts[kept], kept)


def window_rows(signal: Signal, window: Window, source: str, cure: str) -> tuple[Numbers, Numbers]:
    """The first and the last row of every window, or of every whole take."""
    starts: Numbers = window.starts(signal.firsts, signal.ends)
    if not len(starts):
        raise DataError(
            f"{source} fills no window of {window.length:,} rows: its longest take has "
            f"{(signal.ends - signal.firsts).max():,}. A take ends with its file, at a blank line or a "
            f"jump of the clock, and where the label or the group changes; give {cure}"
        )
    if isinstance(window, WholeTake):
        return starts, signal.ends[signal.take_of(starts)] - 1
    return starts, starts + window.length - 1


def event_rows(signal: Signal, encoding: Encoding, listen: bool | None) -> tuple[Numbers, Numbers, int]:
    """The first and the last row of each event, and the count of the takes that the trigger listened to.

    Unless `listen` says otherwise, those are the takes that are longer than a device keeps.
    """
    assert encoding.front_end
    stages = encoding.front_end.stages
    assert stages.hearing and stages.events
    spans, listened, step = list[Span](), 0, _LISTENED_VALUES // len(encoding.fill) + 1
    for first, end in zip(signal.firsts.tolist(), signal.ends.tolist(), strict=True):
        if listen or (listen is None and end - first > stages.events.most_rows):
            listener, found = Listener(stages.hearing), []
            for start in range(first, end, step):
                rows = channels(signal.features, encoding.fill, slice(start, min(start + step, end)))
                found += listener.feed(stages.words(rows)[0])
            spans += [(first + low, first + high) for low, high in found + listener.close()]
            listened += 1
        elif end - first >= stages.events.frame:
            spans.append((first, end))
    firsts, ends = np.array(spans, dtype=np.intp).reshape(-1, 2).T
    return firsts, ends - 1, listened


def labelled_takes(
    signal: Signal,
    window: Window,
    starts: Numbers,
    t_of: Callable[[NDArray[Any]], NDArray[np.float64]],
    among: NDArray[np.bool_] | None = None,
) -> Takes:
    """The takes `among` a signal's, for a score on the windows at these `starts`. `t_of` encodes labels.

    A stub that a dropout leaves beside a far longer take of its file and label is no take of its own.
    """
    assert signal.labels is not None
    lengths, kinds = signal.ends - signal.firsts, [signal.files]
    if signal.groups is not None:
        kinds.append(signal.groups)
    if signal.labels.ndim == 1:
        kinds.append(signal.labels[signal.firsts])
    kind = np.unique(np.column_stack(kinds), axis=0, return_inverse=True)[1].ravel()
    longest = np.zeros_like(lengths)
    np.maximum.at(longest, kind, lengths)
    decided = lengths >= window.length
    counts = decided | (_STUB * lengths >= longest[kind])
    if among is None:  # the trigger may have found nothing in one
        decided &= np.isin(np.arange(len(lengths)), signal.take_of(starts))
    if among is not None:
        counts &= among
    numbers = np.cumsum(counts) - 1
    return Takes(
        t_of(signal.labels[signal.ends[counts] - 1]), decided[counts], numbers[signal.take_of(starts)]
    )


def unused_files(table: Table, signal: Signal, window: Window) -> list[str]:
    """A note on the files that give no window."""
    longest = np.zeros(len(table.file_names()), dtype=np.intp)
    np.maximum.at(longest, signal.files, signal.ends - signal.firsts)
    short = np.flatnonzero((longest < window.length) & (table.file_lengths() > 0))
    if not len(short):
        return []
    more = f"; nor are {len(short) - 1:,} more of the files" if len(short) > 1 else ""
    return [
        f"{table.file_names()[short[0]]} is not used, as its longest take has {longest[short[0]]:,} rows and "
        f"a window {window.length:,}{more}"
    ]


# What a clock says: the order of the rows, where it jumps, and how far apart the rows lie.

#: A clock jumps if it moves this many times as far as usual, either way.
_JUMP = 3
#: The usual move is one that this share do not pass. So rows that arrive in small packets make no jumps.
_USUAL_SHARE = 0.85
#: Where counters start again: at a power of two, or with the second, the minute, the hour or the day.
_PERIODS = np.array([*(2.0**bits for bits in range(8, 65)), 60, 1e3, 3600, 6e4, 86_400, 1e6, 864e5, 1e9])
_LEAST_TICKS = 3


def clock_order(clock: Clock, rows: Numbers, starts: Numbers) -> Numbers:
    """These rows, with each part from one of the `starts` on in the order of the clock."""
    parts = []
    for part in np.split(rows, starts[1:]):
        times = clock.values[part]
        moves = np.diff(times[~np.isnan(times)])
        back, forth = np.count_nonzero(moves < 0), np.count_nonzero(moves > 0)
        if back > 4 * forth and back > 1:
            part = part[::-1]
        elif (
            clock.dated
            and 4 * back > forth
            and 2 * np.median(np.abs(moves)) > np.ptp(times[~np.isnan(times)]) / 4
        ):
            part = part[np.argsort(times, kind="stable")]  # they were shuffled
        parts.append(part)
    return np.concatenate(parts)


def timed(signal: Signal, times: NDArray[np.float64]) -> Signal:
    """The signal with a new take at each jump of the clock, and with the step of each take."""
    jumps, steps = [], []
    for first, end in zip(signal.firsts.tolist(), signal.ends.tolist(), strict=True):
        rows, step = _timing(times[first:end])
        jumps.append(first + rows)
        steps.append(step)
    return replace(signal, steps=np.array(steps)).parted(np.concatenate(jumps))


def _timing(times: NDArray[np.float64]) -> tuple[Numbers, float]:
    """The rows that follow a jump, and the mean step between the others."""
    known = np.flatnonzero(~np.isnan(times))
    ticks = known[changes(times[known])]  # a coarse clock stands still between these
    before = known[known.searchsorted(ticks) - 1]
    moves = times[ticks] - times[before]
    if np.count_nonzero(moves > 0) < _LEAST_TICKS:
        return ticks[:0], math.nan
    each = moves / (ticks - before)
    usual = float(np.quantile(each[moves > 0], _USUAL_SHARE, method="lower"))
    if len(drops := moves[each < -_JUMP * usual]):
        period = _PERIODS[np.abs(_PERIODS + drops[0] - usual).argmin()]
        if np.ptp(times[known]) < period and ((drops + period > 0) & (drops + period <= 2 * usual)).all():
            moves[each < -_JUMP * usual] += period
    is_jump = np.abs(moves / (ticks - before)) > _JUMP * usual
    # From one tick to the next. The rows before a jump, or after it, may be less than a whole tick.
    sound = ~(is_jump[1:] | is_jump[:-1])
    rows = np.diff(ticks)[sound].sum()
    step = moves[1:][sound].sum() / rows if rows else math.nan
    return ticks[is_jump], step if step > 0 else math.nan
