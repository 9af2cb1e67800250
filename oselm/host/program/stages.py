"""A whole front end: its constants, the routines that are traced from them, and its reading in NumPy."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from functools import cached_property
from itertools import combinations
from typing import Any, Iterator, Mapping, NamedTuple, Sequence

import numpy as np

from .events import BATCH_WORDS, EventRoutines, Events, batches
from .features import (
    KINDS,
    STATISTICS,
    Block,
    Channel,
    Feature,
    FeatureSet,
    Picks,
    equal_bands,
    kernel_feature,
    part_feature,
)
from .operations import Index, Input, Lookup, Need, Routine, Turn


class Source(NamedTuple):
    """Where an input of the core comes from: some columns of the window, and a feature of those.

    `element` is its place in a feature that is a vector. A pick from the pool has a `detail` instead.
    """

    channels: tuple[int, ...]
    feature: Feature
    element: int | None
    detail: str = ""

    @property
    def label(self) -> str:
        """Its name beside that of its channel, such as `band 3`."""
        label, first = self.feature.label, self.feature.first
        return f"{label} {self.detail}".strip() if self.element is None else f"{label} {first + self.element}"


class _Traced(NamedTuple):
    """A routine that takes a turn for each of some `groups` of channels, each with any `details`."""

    routine: Routine
    groups: Sequence[tuple[int, ...]]
    features: list[Feature]
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Stages:
    """A front end: its constants, the `fraction_bits` of its variables, and the routines that follow.

    A channel's word is its value times its entry of `scales`, rounded. `cosines` is a quarter of a wave.
    With `events`, the window is an event that was stretched to `length` rows. `offsets` and `gains` have an
    entry for each input. Inputs go channel by channel, then pair by pair, and then through the `picks`.
    """

    length: int
    features: FeatureSet
    fraction_bits: Mapping[str, int]
    scales: Sequence[float]
    taper: Sequence[int]
    cosines: Sequence[int]
    offsets: Sequence[int]
    gains: Sequence[int]
    events: Events | None = None
    picks: Picks | None = None

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Stages:
        """The front end that `stored` gave."""
        made: dict[str, Any] = {**stored, "features": FeatureSet(**stored["features"])}
        if "events" in stored:
            made["events"] = Events(**stored["events"])
        if "picks" in stored:
            made["picks"] = Picks.of(stored["picks"])
        return cls(**made)

    def stored(self) -> dict[str, Any]:
        """Its fields for JSON."""
        found = {each.name: getattr(self, each.name) for each in fields(self) if each.default is not None}
        found.update((name, asdict(own)) for name in ("events", "picks") if (own := getattr(self, name)))
        return {**found, "features": self.features.stored()}

    def _block(self, source: str, length: int, variable: str, word: Need, lasts: Sequence[int]) -> Block:
        return Block(source, length, variable, word, self.fraction_bits, self.taper, self.cosines, lasts)

    @cached_property
    def _sensor_word(self) -> Need:
        point = self.fraction_bits["word"]
        return Need(point, (-(1 << point), (1 << point) - 1))

    @cached_property
    def hearing(self) -> EventRoutines | None:
        """The routines from rows to the window, if it has events."""
        if self.events is None:
            return None
        frame = self._block("frame", self.events.frame, "word", self._sensor_word, self.events.edges)
        has_duration = any(part.statistic == "duration" for part in (self.picks or Picks()).parts)
        return EventRoutines(self.events, frame, len(self.scales), self.length, has_duration=has_duration)

    @cached_property
    def window(self) -> Block:
        """The rows that the features are taken of."""
        variable, word = (
            ("stretched", self.hearing.window_word) if self.hearing else ("word", self._sensor_word)
        )
        return self._block(
            "window", self.length, variable, word, equal_bands(self.length, self.features.bands)
        )

    @property
    def channels(self) -> int:
        """The channels of the window."""
        return self.hearing.slow_channels if self.hearing else len(self.scales)

    @property
    def columns(self) -> int:
        """The words of a row of the window: its channels, and any duration."""
        return self.hearing.columns if self.hearing else len(self.scales)

    @cached_property
    def _traced(self) -> list[_Traced]:
        kinds, traced = [KINDS[name] for name in self.features.kinds], []
        for name, prefixes in (("channel", [""]), ("pair", ["first_", "second_"])):
            own = [kind for kind in kinds if kind.channels == len(prefixes)]
            if own:
                groups = list(combinations(range(self.channels), len(prefixes)))
                turn, channels = Turn(len(groups)).called(name), []
                for prefix, numbers in zip(prefixes, zip(*groups)):
                    number = Lookup(f"{prefix}channel", numbers, turn) if prefix else turn
                    channels.append(Channel(self.window, number, prefix))
                features = [feature for kind in own for feature in kind.trace(*channels)]
                traced.append(_Traced(_routine(turn, features), groups, features))
        return traced + self._picked(self.picks) if self.picks else traced

    def _picked(self, picks: Picks) -> list[_Traced]:
        traced = []
        for statistic in STATISTICS:
            if parts := [part for part in picks.parts if part.statistic == statistic]:
                turn = Turn(len(parts)).called(f"{statistic}_part")
                features = [part_feature(self.window, parts, turn)]
                details = [f"of rows {part.first + 1} to {part.end}" for part in parts]
                traced.append(
                    _Traced(_routine(turn, features), [(part.channel,) for part in parts], features, details)
                )
        if picks.kernels:
            turn = Turn(len(picks.kernels)).called("kernel")
            features, groups = (
                [kernel_feature(self.window, picks, turn)],
                [each.channels for each in picks.kernels],
            )
            details = [str(number) for number in range(1, turn.count + 1)]
            traced.append(_Traced(_routine(turn, features), groups, features, details))
        return traced

    @property
    def routines(self) -> list[Routine]:
        """The routines from a window to the features. Their outputs come in the inputs' order."""
        return [each.routine for each in self._traced]

    @property
    def all_routines(self) -> list[Routine]:
        """Every routine from a sensor's words to x."""
        return [*(self.hearing.routines if self.hearing else ()), *self.routines, self.exact_scaling]

    @cached_property
    def sources(self) -> list[Source]:
        """One for each input."""
        return [
            Source(group, feature, element, details[turn] if details else "")
            for _, groups, features, details in self._traced
            for turn, group in enumerate(groups)
            for feature in features
            for element in (range(feature.value.length) if feature.value.length else [None])
        ]

    def scaling(self, point: int) -> Routine:
        """From the vector `feature` to the vector `x`, with so many fraction bits and not yet clamped."""
        lows, highs = zip(*(source.feature.value.span for source in self.sources))
        index = Index(len(lows))
        above = Input("feature", (lows, highs), len(lows)) - Lookup("offsets", self.offsets, index)
        gain = Lookup("gains", self.gains, index)
        scaled = above.called("above_offset").times(gain, self.fraction_bits["scaled"] - point)
        return Routine("scaling", {"x": scaled.kept("scaled", point)})

    @cached_property
    def exact_scaling(self) -> Routine:
        """The scaling before any rounding."""
        return self.scaling(self.fraction_bits["scaled"])

    def variables(self) -> dict[str, Need]:
        """What each format must hold for every possible sensor word, in the order of the stages."""
        found = {"word": self._sensor_word}
        for routine in self.all_routines:
            for name, (bits, span) in (each for value in routine.names for each in value.variables().items()):
                ends = (*span, *found[name].span) if name in found else span
                found[name] = Need(bits, (min(ends), max(ends)))
        return found

    def is_sensor_word(self, source: Source) -> bool:
        """Whether a feature is in the units of its channel, and is scaled by that channel's whole range."""
        return source.feature.unit == "word" and not (source.detail or self.features.frame_bands)

    def ends(self) -> list[tuple[float, float]]:
        """What each input is at 0 and at 1: in the user's units, as log₂ of a raw integer, or as a count."""
        found, bits = [], self.fraction_bits
        for source, offset, gain in zip(self.sources, self.offsets, self.gains):
            unit: float = 1
            if source.feature.unit == "word" and not self.features.frame_bands:
                unit = self.scales[source.channels[0]]
            elif source.feature.unit != "count":
                unit = 1 << bits["log"]
            found.append((offset / unit, (offset + (1 << bits["scaled"]) / gain) / unit))
        return found

    def channel_ends(self) -> list[tuple[float, float] | None]:
        """For each channel, the range of its features that are sensor words, or None if it has none."""
        found: list[tuple[float, float] | None] = [None] * len(self.scales)
        for source, (low, high) in zip(self.sources, self.ends()):
            if self.is_sensor_word(source):
                before = found[source.channels[0]] or (low, high)
                found[source.channels[0]] = min(low, before[0]), max(high, before[1])
        return found

    def words(self, values: Any) -> tuple[Any, Any]:
        """The nearest word to each value, and whether it lay beyond them all. Channels go last."""
        most = 1 << self.fraction_bits["word"]
        with np.errstate(over="ignore"):
            nearest = np.floor(values * np.array(self.scales) + 0.5)
        words = nearest.clip(-most, most - 1)
        return words.astype(np.int32), words != nearest

    def windows(self, words: Any, starts: Any, ends: Any = None) -> Any:
        """The windows of a signal of words, by window, row and column. Only events need their `ends`."""
        if self.hearing:
            return self.hearing.windows(words, starts, ends)
        return words[starts[:, None] + np.arange(self.length)]

    def unscaled(self, windows: Any) -> Any:
        """A row of raw features for each window of words."""
        found, done = np.empty((len(windows), len(self.sources)), np.int64), 0
        for routine in self.routines:
            count = routine.turns * sum(max(each.length, 1) for each in routine.outputs.values())
            # Kernels take their turns one by one, and any other routine all at once.
            widest = max(value.length for value in routine.names) * routine.turns or self.length // 4
            for some in batches(len(windows), widest):
                shape = len(windows[some]), routine.turns
                outputs = routine.run({"window": windows[some]}, shape).values()
                stacked = np.concatenate([each.reshape(-1, *shape) for each in outputs])
                found[some, done : done + count] = stacked.transpose(1, 2, 0).reshape(shape[0], -1)
            done += count
        return found

    def of_windows(self, windows: Any) -> Any:
        """A row of x for each window of words. Floats hold these exactly; one far out stops at -1 or 2."""
        features = self.unscaled(windows)
        unit, found = 1 << self.fraction_bits["scaled"], np.empty(features.shape)
        for some in batches(*features.shape):
            scaled = self.exact_scaling.run({"feature": features[some].T}, (len(found[some]),))["x"]
            found[some] = scaled.T.clip(-unit, 2 * unit) / unit
        return found

    def failed(self, windows: Any, watch: Routine) -> Any:
        """Which windows of words a watch of their columns finds failed."""
        found = np.zeros(len(windows), bool)
        for some in batches(len(windows), self.length * watch.turns):
            turns = watch.run({"window": windows[some]}, (len(found[some]), watch.turns))["failed"]
            found[some] = turns.any(axis=1)
        return found

    def blocks(self, signal: Any, starts: Any, ends: Any = None) -> Iterator[tuple[slice, Any]]:
        """The windows of a signal in the user's units, a few at a time. Only events need their `ends`."""
        words, step = self.words(signal)[0], max(32 * BATCH_WORDS // (self.length * self.columns), 1)
        for first in range(0, len(starts), step):
            some = slice(first, first + step)
            yield some, self.windows(words, starts[some], None if ends is None else ends[some])

    def watched(self, signal: Any, starts: Any, ends: Any, watch: Routine | None) -> tuple[Any, Any]:
        """A row of x for each of those windows, and whether any `watch` finds it failed."""
        x, failed = np.empty((len(starts), len(self.gains))), np.zeros(len(starts), bool)
        for some, windows in self.blocks(signal, starts, ends):
            x[some] = self.of_windows(windows)
            if watch:
                failed[some] = self.failed(windows, watch)
        return x, failed

    def inputs(self, signal: Any, starts: Any, ends: Any = None) -> Any:
        """Only those rows of x."""
        return self.watched(signal, starts, ends, None)[0]


def _routine(turn: Turn, features: Sequence[Feature]) -> Routine:
    return Routine(turn.name, {each.label: each.value for each in features}, turns=turn.count)
