"""A signal's training windows or takes, as they are and as a device might meet them instead.

Those are a little changed, or have a fault, or are cut out of noise by the trigger.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from oselm.data.columns.features import Feature
from oselm.data.columns.inputs import channels
from oselm.data.columns.reader import Names
from oselm.data.table import Numbers
from oselm.host.inputs.windows import changes
from oselm.host.program.events import SETTLING, Listener
from oselm.host.program.stages import Stages
from oselm.model.numbers import Floats, Ints

#: A small change: the factors of gain and speed, up or down; and the shift of a level, in deviations.
GAIN, SPEED, SHIFT = 1.4, 1.04, 0.25
#: The same for a take, whose pace also varies by up to this share along it.
_TAKE_GAIN, _TAKE_SHIFT, _WARP = 1.15, 0.1, 0.16
_TAPS = 6
#: The noise around a take lies so many dB below it. Under frames of bands it may be this far from white.
_NOISE_DB, _MOST_COLOUR = (15, 35), 0.95
#: A made-up fault has the signal's own deviation, times a power of 2 between these.
_FAULT_EXPONENTS = -3, 0
_MOST_KNOCKS, _RINGING = 16, 0.1
_BATCH_VALUES, _TAKE_VALUES, _WINDOWS_FOR_DEVIATION = 1 << 16, 1 << 20, 256

#: From windows by row and channel, and each channel's deviation, which is 0 for one of categories.
Change = Callable[[Floats, Floats, np.random.Generator], Floats]


@dataclass(frozen=True)
class Clips:
    """The samples that run from the `firsts` to just before the `ends` of a signal, in the user's units."""

    features: Sequence[Feature]
    fill: Sequence[float]
    firsts: Numbers
    ends: Numbers

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def lengths(self) -> Numbers:
        """The rows of each."""
        return self.ends - self.firsts

    def rows(self, numbers: Numbers) -> Floats:
        """Some of them, one below the other."""
        lengths = self.lengths[numbers]
        rows = np.arange(lengths.sum()) + np.repeat(self.ends[numbers] - lengths.cumsum(), lengths)
        return channels(self.features, self.fill, rows)

    def takes(self, numbers: Numbers) -> list[Floats]:
        """Some of them, each by row and channel."""
        return np.split(self.rows(numbers), self.lengths[numbers].cumsum()[:-1])

    def some(self, most: int) -> Numbers:
        """Up to so many of them, evenly spread."""
        return np.arange(0, len(self), len(self) // most + 1)

    @cached_property
    def deviations(self) -> Floats:
        """Of each channel; 0 for one of categories."""
        some = self.rows(self.some(_WINDOWS_FOR_DEVIATION))
        unit = np.abs(some).max(axis=0).clip(1e-300)  # squares could overflow
        is_number = [
            not isinstance(each, Names)
            for each in self.features
            for _ in (each.values if isinstance(each, Names) else [each])
        ]
        return np.asarray((some / unit).std(axis=0) * unit * is_number)

    def _groups(self, stages: Stages, numbers: Numbers) -> Iterator[Numbers]:
        """Some of them, a few at a time."""
        values = self.lengths[numbers] * len(self.fill)
        if stages.events:
            return iter(np.split(numbers, changes(values.cumsum() // _TAKE_VALUES)))
        step = max(_BATCH_VALUES // int(values[0]), 1)
        return (numbers[first : first + step] for first in range(0, len(numbers), step))

    def windows(
        self,
        stages: Stages,
        numbers: Numbers,
        change: Change | None = None,
        rng: np.random.Generator | None = None,
    ) -> Ints:
        """The windows of words that a front end makes of some of them, after any change."""
        found = []
        for some in self._groups(stages, numbers):
            rows, lengths = self.rows(some), self.lengths[some]
            if change and rng and stages.events:
                takes = np.split(rows, lengths.cumsum()[:-1])
                rows = np.vstack([change(take[None], self.deviations, rng)[0] for take in takes])
            elif change and rng:
                rows = change(rows.reshape(len(some), -1, len(self.fill)), self.deviations, rng).reshape(
                    rows.shape
                )
            found.append(stages.windows(stages.words(rows)[0], lengths.cumsum() - lengths, lengths.cumsum()))
        return np.concatenate(found)

    def heard(
        self, stages: Stages, numbers: Numbers, change: Change | None, rng: np.random.Generator
    ) -> Ints:
        """The windows of some takes, after any change, as the trigger cuts each out of a noisy rest."""
        found = []
        for some in self._groups(stages, numbers):
            takes = self.takes(some)
            if change:
                takes = [change(take[None], self.deviations, rng)[0] for take in takes]
            found.append(_heard(stages, takes, self.deviations > 0, rng))
        return np.concatenate(found)


def _heard(
    stages: Stages, takes: Sequence[Floats], is_number: NDArray[np.bool_], rng: np.random.Generator
) -> Ints:
    """A take in which the trigger finds nothing keeps its own ends, and one that it splits is joined."""
    from scipy.signal import lfilter  # slow to import

    hearing, events = stages.hearing, stages.events
    assert hearing and events
    before, after = 2 * events.block + events.lead + 3 * SETTLING, 2 * events.block + events.hang + 2
    noisy = []
    for take in takes:
        rest = ((before * events.hop, after * events.hop), (0, 0))
        rows = np.pad(take, rest, "mean") if events.edges else np.pad(take, rest, "edge")
        words, colour = stages.words(take)[0], rng.uniform(0, _MOST_COLOUR) if events.edges else 0.0
        noise = lfilter([np.sqrt(1 - colour**2)], [1, -colour], rng.normal(size=rows.shape), axis=0)
        size = words.std(axis=0) / stages.scales * is_number * 10 ** (-rng.uniform(*_NOISE_DB) / 20)
        noisy.append(stages.words(rows + size * noise)[0])
    lengths = np.array([len(each) for each in noisy])
    counts = events.frames_in(lengths)
    firsts = counts.cumsum() - counts
    seen = np.arange(counts.sum()) - np.repeat(firsts, counts)
    slow = hearing.slow_rows(
        np.vstack(noisy), np.repeat(lengths.cumsum() - lengths, counts) + seen * events.hop
    )
    spans = []
    for take, levels in zip(
        takes, np.split(hearing.levels(slow, np.arange(len(slow)), seen), firsts[1:]), strict=True
    ):
        listener = Listener(hearing)
        own = listener.hear(levels) + listener.close() or [
            (before * events.hop, before * events.hop + len(take))
        ]
        spans.append((own[0][0], own[-1][1]))
    starts, ends = np.transpose(spans)
    counts = events.frames_in(ends - starts)
    return np.asarray(hearing.stretched(slow, firsts + starts // events.hop + counts, counts))


def small_change(stages: Stages) -> Change:
    """The one that suits a front end."""
    if stages.events is None:
        return changed
    return _changed_sound if stages.events.edges else _changed_motion


def _changed_sound(takes: Floats, deviations: Floats, rng: np.random.Generator) -> Floats:
    """Faster or slower, which moves its pitch. It stays as long as it was, and begins where it did."""
    from scipy.signal import resample_poly  # slow to import

    mean, (up, down) = takes.mean(axis=1, keepdims=True), rng.permutation([25, 26])
    waves = resample_poly(takes - mean, up, down, axis=1)[:, : takes.shape[1]]
    waves = np.pad(waves, ((0, 0), (0, takes.shape[1] - waves.shape[1]), (0, 0)))
    return np.where(deviations > 0, mean + waves * _TAKE_GAIN ** rng.uniform(-1, 1), takes)


def _changed_motion(takes: Floats, deviations: Floats, rng: np.random.Generator) -> Floats:
    """Larger or smaller about a shifted level, and at an uneven pace between the same ends."""
    (take,), waves = takes, np.pi * np.arange(1, 3)
    shares = np.linspace(0, 1, len(take))
    places = shares + np.sin(np.outer(shares, waves)) @ (rng.uniform(-_WARP, _WARP, len(waves)) / waves)
    mean = take.mean(axis=0)
    moved = np.column_stack([np.interp(places, shares, each) for each in (take - mean).T])
    shift = _TAKE_SHIFT * deviations * rng.normal(size=len(mean))
    return np.where(deviations > 0, mean + shift + moved * _TAKE_GAIN ** rng.uniform(-1, 1), takes)


def changed(windows: Floats, deviations: Floats, rng: np.random.Generator) -> Floats:
    """The windows made louder or quieter about a shifted level, and faster or slower.

    No row beyond one is read.
    """
    count, _, channels = windows.shape
    mean = windows.mean(axis=1, keepdims=True)
    waves, is_faster = windows - mean, rng.random(count) < 0.5
    for own, speed in ((is_faster, SPEED), (~is_faster, 1 / SPEED)):
        waves[own] = _at_speed(waves[own], speed)
    gains, shifts = GAIN ** rng.choice((-1.0, 1.0), (count, 1, 1)), rng.normal(size=(count, 1, channels))
    return np.where(deviations > 0, mean + SHIFT * shifts * deviations + gains * waves, windows)


def _at_speed(waves: Floats, speed: float) -> Floats:
    """The waves resampled by Lanczos' filter, with each window mirrored at its ends."""
    length, found = waves.shape[1], np.zeros_like(waves)
    places = (np.arange(length) - length / 2) * speed + length / 2
    for tap in range(1 - _TAPS, _TAPS + 1):
        rows = np.floor(places).astype(np.intp) + tap
        weights = np.sinc(places - rows) * np.sinc((places - rows) / _TAPS)
        found += weights[:, None] * waves[:, np.minimum(rows % (2 * length), -(rows + 1) % (2 * length))]
    return found


def faulty(windows: Floats, deviations: Floats, rng: np.random.Generator) -> Floats:
    """The windows, each with a new tone, knocks that ring, a hiss, or a shift of its level."""
    count, length, channels = windows.shape
    rows, kinds = np.arange(length), rng.integers(4, size=(count, 1))
    pitch, phase, knocks = rng.random((3, count, 1))
    tone = np.sin(np.pi * (pitch * rows + 2 * phase))
    knock = tone * np.exp(-((phase + _MOST_KNOCKS**knocks * rows / length) % 1) / _RINGING)
    fault = np.choose(kinds, [tone, knock, rng.normal(size=tone.shape), np.ones_like(tone)])
    fault /= np.sqrt((fault**2).mean(axis=1, keepdims=True)).clip(1e-9)
    sizes = 2 ** rng.uniform(*_FAULT_EXPONENTS, (count, 1, 1)) * rng.normal(size=(count, 1, channels))
    found: Floats = windows + fault[..., None] * sizes * deviations
    return found
