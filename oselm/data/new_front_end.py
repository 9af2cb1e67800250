"""The front end of a new design: its words, fraction bits, picks and ranges. Training rows only."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.data.clips import Change, Clips, small_change
from oselm.data.new_events import MOST_MEANS, draft_events, with_motion, with_trigger
from oselm.data.pool import pruned, whole_pool
from oselm.data.table import Numbers
from oselm.host.inputs.windows import Window
from oselm.host.program.features import LOUDER_BITS, FeatureSet, Part, Picks
from oselm.host.program.operations import Span
from oselm.host.program.stages import Source, Stages
from oselm.model.choices import TaskName
from oselm.model.features.front_end import (
    MOST_WORD_BITS,
    FrontEnd,
    draft_stages,
    finest_bits,
    sized_front_end,
    with_picks,
)
from oselm.model.numbers import Floats, Ints
from oselm.model.tasks.metrics import rms

#: A word has room for values this many times the greatest that was seen.
_HEADROOM = 4
#: Words have this many bits, unless that leaves a channel's deviation fewer counts than this.
_USUAL_WORD_BITS, _LEAST_COUNTS = 16, 128
#: Rounding may move the features by this share of how they vary between neighbouring windows.
_SHARE_OF_NOISE = 1 / 8
#: The least variation of a logarithm that counts. A made-up signal may have none.
_LEAST_NOISE = 1 / 32
_MOST_PAIRS, _MOST_TRIED_WORDS = 128, 1 << 18
#: Events and parts have no neighbours to compare, and get these fraction bits. A logarithm's LSB is 0.2 dB.
_PLAIN_BITS = {"log": 4, "taper": 12, "cosines": 12}
#: A pool is pruned on so many samples, among which each may have so many copies.
_MOST_POOLED, MOST_COPIES = 3600, 3
_MOST_TRIGGERED, _BLOCK_WORDS = 512, 1 << 20


class ChannelValues(NamedTuple):
    """A channel's training values in short. `reach` is the greatest magnitude that a word must hold.

    They are `is_whole` if they are integers that the widest word holds.
    """

    reach: float
    deviation: float
    is_whole: bool

    @classmethod
    def of(cls, values: NDArray[Any], given: tuple[float, float] | None) -> "ChannelValues":
        """A range that was `given` needs no headroom."""
        low, high = given or (_HEADROOM * float(values.min()), _HEADROOM * float(values.max()))
        reach, some = max(-low, high), values[:: len(values) // 100_000 + 1]
        is_whole = values.dtype.kind in "iu" or bool((values == np.floor(values)).all())
        reach = max(-low - 1, high) if is_whole else reach  # two's complement goes one further down
        is_whole = is_whole and reach < _HEADROOM << MOST_WORD_BITS - 1
        unit = float(np.abs(some.astype(float)).max()) or 1.0  # squares could overflow
        return cls(reach, float((some / unit).std()) * unit, is_whole)


def word_scales(sensors: Sequence[ChannelValues], full_scale: float | None) -> tuple[int, list[float]]:
    """The bits of a word, and each channel's counts per unit.

    Whole numbers are their own words if they fit.
    """
    if full_scale and full_scale > 1:  # a converter's counts
        bits = min(round(math.log2(full_scale)) + 1, MOST_WORD_BITS)
        return bits, [2.0 ** (bits - 1) / full_scale] * len(sensors)

    def scale(sensor: ChannelValues, bits: int) -> float:
        if sensor.is_whole:
            return 1.0
        return math.ldexp(1, min(bits - 1 - math.frexp(sensor.reach or 1)[1], 1000))

    def suits(sensor: ChannelValues) -> bool:
        if sensor.is_whole:
            return sensor.reach < 1 << _USUAL_WORD_BITS - 1
        return not 0 < sensor.deviation * scale(sensor, _USUAL_WORD_BITS) < _LEAST_COUNTS

    bits = _USUAL_WORD_BITS if all(map(suits, sensors)) else MOST_WORD_BITS
    return bits, [scale(sensor, bits) for sensor in sensors]


class NewFrontEnd:
    """A front end in the making, on the `clips` that are trained on. `t` has any targets to pick by.

    `spans` has the ends of each row of a window, by row and channel. What it picks from a pool depends on the
    targets, so `fitted` can be asked for each fold's samples.
    """

    def __init__(
        self,
        draft: Stages,
        spans: NDArray[np.float64],
        clips: Clips,
        task: TaskName,
        t: Floats | None,
        rng: np.random.Generator,
    ) -> None:
        self.clips, self._task, self._t, self._rng = clips, task, t, rng
        self._ends = np.stack([draft.words(spans[..., end])[0] for end in (0, 1)], axis=-1).astype(np.int64)
        self._draft = draft
        #: The samples that the pool and any events' copies are made of.
        self._some = np.unique(np.linspace(0, len(clips) - 1, _MOST_POOLED // 2).round().astype(np.intp))

    @property
    def reads_targets(self) -> bool:
        """Whether `fitted` does."""
        return self._draft.features.is_pooled and self._t is not None

    @cached_property
    def _widest(self) -> Stages:
        """A front end whose windows serve whatever is picked: those of events have their duration."""
        draft = self._draft
        return (
            with_picks(draft, Picks((Part("duration", draft.channels, 0, draft.length),)))
            if draft.events
            else draft
        )

    @cached_property
    def _events(self) -> Ints:
        return self.clips.windows(self._widest, np.arange(len(self.clips)))

    def windows(
        self, numbers: Numbers, change: Change | None = None, rng: np.random.Generator | None = None
    ) -> Ints:
        """The windows of words of some samples, after any change to their signal."""
        if self._draft.events and change is None:
            return self._events[numbers]
        return self.clips.windows(self._widest, numbers, change, rng)

    @cached_property
    def _copies(self) -> list[Ints]:
        """Of `_some`. Only a classifier's are changed, as a target would change with its signal."""
        stages, some, rng = self._widest, self._some, self._rng
        change = small_change(stages) if self._task == "classify" else None
        copies = (
            [self.clips.heard(stages, some, change, rng)] if stages.events and self._t is not None else []
        )
        while change and len(copies) < min(_MOST_POOLED // len(some) - 1, MOST_COPIES):
            copies.append(self.windows(some, change, rng))
        return copies

    def copies(self, numbers: Numbers) -> tuple[Numbers, list[Ints]]:
        """The places of those among some events that have copies, and each kind of copy of them."""
        places = np.flatnonzero(np.isin(numbers, self._some))
        return places, [each[self._some.searchsorted(numbers[places])] for each in self._copies]

    @cached_property
    def _pool(self) -> tuple[Stages, NDArray[np.int32]]:
        """All that can be picked, and its features by kind of copy, sample and feature."""
        windows = self.windows(self._some)
        stages = with_picks(self._draft, whole_pool(self._draft, windows, self._rng))
        return stages, np.stack([stages.unscaled(each).astype(np.int32) for each in (windows, *self._copies)])

    def _picked(self, numbers: Numbers) -> Stages:
        (pool, features), is_own = self._pool, np.isin(self._some, numbers)
        assert pool.picks
        t = None if self._t is None else np.tile(self._t[self._some[is_own]], (len(features), 1))
        fixed = len(pool.sources) - len(pool.picks)
        kept = pruned(np.concatenate(features[:, is_own]), fixed, t, self._draft.features.keep)
        return with_picks(self._draft, pool.picks.only(kept.tolist()))

    def fitted(self, numbers: Numbers | None = None) -> FrontEnd:
        """With the picks and the ranges that suit some of the samples, or all."""
        numbers = np.arange(len(self.clips)) if numbers is None else numbers
        stages = self._picked(numbers) if self._draft.features.is_pooled else self._draft
        whole = np.stack([self._ends[..., 0].min(axis=0), self._ends[..., 1].max(axis=0)], axis=-1)
        seen = [] if all(map(stages.is_sensor_word, stages.sources)) else self._seen(stages, numbers)
        ranges: list[Span] = []
        for at, source in enumerate(stages.sources):
            (channel, *_), row = source.channels, source.element
            if not stages.is_sensor_word(source):
                low, high = self._with_room(stages, source, *seen[at])
            else:
                low, high = whole[channel] if row is None or stages.events else self._ends[row, channel]
            ranges.append((int(low), int(high)))
        return sized_front_end(stages, ranges)

    def _seen(self, stages: Stages, numbers: Numbers) -> list[Span]:
        """The least and the greatest value of each feature."""
        ends = []
        for some in np.array_split(
            numbers, len(numbers) * stages.length * stages.columns // _BLOCK_WORDS + 1
        ):
            if len(some):
                features = stages.unscaled(self.windows(some))
                ends += [features.min(axis=0), features.max(axis=0)]
        return list(zip(np.min(ends, axis=0).tolist(), np.max(ends, axis=0).tolist(), strict=True))

    def _with_room(self, stages: Stages, source: Source, low: int, high: int) -> Span:
        """A detector has twice the room, as a clamped fault looks less like one."""
        feature, factor = source.feature, 2 if self._task == "anomaly" else 1
        if feature.unit == "log" and not source.detail:
            room = factor * feature.room << stages.fraction_bits["log"]
        else:
            room = factor * (high - low + 1) // 2 + 1
        return low - room, high + room


def window_draft(wanted: FeatureSet, words: tuple[int, list[float]], clips: Clips) -> Stages:
    """For windows, with as few fraction bits as the signal allows."""
    (word_bits, scales), length = words, int(clips.lengths[0])
    free = finest_bits(length, word_bits)
    finest = draft_stages(wanted, length, scales, free)
    if any(source.feature.unit == "log" for source in finest.sources):
        free = _fewest_bits(finest, free, clips)
    if wanted.parts:
        free |= {"log": _PLAIN_BITS["log"]}
    return draft_stages(wanted, length, scales, free)


def event_draft(
    wanted: FeatureSet,
    words: tuple[int, list[float]],
    clips: Clips,
    window: Window,
    rate: float | None,
    task: TaskName,
) -> Stages:
    """For whole takes, with their trigger, and stretched to their usual length unless another is wanted."""
    (word_bits, scales), lengths = words, clips.lengths
    free = finest_bits(max(window.length, wanted.stretch, MOST_MEANS), word_bits)
    free |= _PLAIN_BITS | {"tapered": min(max(word_bits, _USUAL_WORD_BITS) - 1, free["tapered"])}
    events = draft_events(wanted, window, rate, lengths, free["log"], is_relative=task == "classify")
    draft, some = draft_stages(wanted, 2, scales, free, events), clips.some(_MOST_TRIGGERED)
    rows, ends = draft.words(clips.rows(some))[0], lengths[some].cumsum()
    if not events.edges:
        deviations = np.mean([each.std(axis=0) for each in np.split(rows, ends[:-1])], axis=0)
        draft = replace(draft, events=with_motion(events, deviations, lengths))
    assert draft.hearing
    events, usual = with_trigger(draft, *draft.hearing.slow_takes(rows, ends - lengths[some], ends))
    wanted = replace(wanted, stretch=wanted.stretch or usual)
    return draft_stages(wanted, wanted.stretch, scales, free, events)


def _logs(stages: Stages, words: NDArray[Any]) -> NDArray[np.int64]:
    """The features that are logarithms, with a row for each window."""
    are_logs = [source.feature.unit == "log" for source in stages.sources]
    return np.asarray(stages.unscaled(words)[:, are_logs])


def _fewest_bits(finest: Stages, most: dict[str, int], clips: Clips) -> dict[str, int]:
    """With which rounding is lost in the difference between one window and the next that shares no row."""
    length, order = finest.length, np.argsort(clips.firsts)
    count = min(max(_MOST_TRIED_WORDS // (2 * length * len(clips.fill)), 8), _MOST_PAIRS, len(clips))
    firsts = order[np.linspace(0, len(clips) - 1, count).astype(np.intp)]
    seconds = order[clips.firsts[order].searchsorted(clips.ends[firsts]) % len(clips)]
    words = clips.windows(finest, np.append(firsts, seconds))

    def logs(free: dict[str, int]) -> NDArray[np.float64]:
        return _logs(draft_stages(finest.features, length, finest.scales, free), words) / 2.0 ** free["log"]

    exact = logs(most)
    noise = np.maximum(np.median(np.abs(exact[:count] - exact[count:]), axis=0), _LEAST_NOISE)

    def fewest(names: tuple[str, ...], least: int) -> dict[str, int]:
        def is_enough(bits: int) -> bool:
            errors = logs(most | dict.fromkeys(names, bits)) - exact
            return rms(errors.std(axis=0) / noise) <= _SHARE_OF_NOISE

        return dict.fromkeys(names, least + bisect_left(range(least, most[names[0]]), True, key=is_enough))

    free = most | fewest(("log",), 1)
    if finest.features.bands:
        free |= fewest(("taper", "cosines"), 6)
        free["tapered"] = min(fewest(("tapered",), 4)["tapered"] + LOUDER_BITS, most["tapered"])
    return free
