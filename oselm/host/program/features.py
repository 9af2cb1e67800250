"""Each kind of feature, stated once. docs/features.md lists them.

A kind that is computed whole is a function from one `Channel`, or from each pair of them, to some
`Feature`s. Parts and kernels form a pool instead, of which a design keeps only its `Picks`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Callable, Literal, Mapping, NamedTuple, Sequence, Tuple

from .operations import (
    TAPS,
    Column,
    Energies,
    Hartley,
    Index,
    Kernel,
    KernelCount,
    Log,
    Lookup,
    Need,
    Turn,
    Value,
    choice,
    greatest,
    larger,
    least,
    total,
    transform_size,
    within,
)

LEAST_BAND_ROWS = 4
#: A machine may be louder or quieter by so many bits of amplitude, and keep its range and its precision.
LOUDER_BITS = 2
_MOST_DEFAULT_BANDS, _BINS_OF_A_BAND = 64, 4


class Block(NamedTuple):
    """The rows that features are taken of: a window, or a frame of an event. `source` says which.

    Its words are the variable `variable`, and are as `word` says. `lasts` has the last bin of each band.
    """

    source: str
    length: int
    variable: str
    word: Need
    fraction_bits: Mapping[str, int]
    taper: Sequence[int]
    cosines: Sequence[int]
    lasts: Sequence[int]

    def column(self, number: Value, name: str) -> Value:
        """The words of a channel."""
        words = Column(number, self.length, self.word.span, self.source)
        return words.called(name).kept(self.variable, self.word.fraction_bits)

    def reciprocal(self, count: int) -> tuple[int, int]:
        """1 / count, for a mean of up to all its rows: a factor, and the shift that follows it."""
        shift = self.fraction_bits["word"] + self.length.bit_length()
        return (2 * (1 << shift) + count) // (2 * count), shift

    def log(self, name: str, value: Value) -> Value:
        """The logarithm of a value, in the precision of the design."""
        bits = self.fraction_bits["log"]
        return Log(value, bits).called(name).kept("log", bits)


class Channel:
    """One channel of a block, and what several features need of it. Each of those is computed once."""

    def __init__(self, block: Block, number: Value, prefix: str = "") -> None:
        self.block, self._prefix, self._point = block, prefix, block.word.fraction_bits
        self.words = block.column(number, f"{prefix}word")

    @cached_property
    def mean(self) -> Value:
        """The sum of the words, times 1 / length in as many bits as a word has."""
        summed = self._kept(total(self.words), "sum", self._point)
        return self._kept(summed.times(*self.block.reciprocal(self.block.length)), "mean", self._point)

    @cached_property
    def centred(self) -> Value:
        """The words less their mean."""
        return self._kept(self.words - self.mean, "centred", self._point)

    @cached_property
    def log_power(self) -> Value:
        """The logarithm of the sum of the squares about the mean."""
        return self.log("power", self._kept(total(self.centred * self.centred), "power", 2 * self._point))

    @cached_property
    def log_bands(self) -> Value:
        """The logarithm of the energy of each band."""
        block, bits = self.block, self.block.fraction_bits
        taper = Lookup("taper", block.taper, Index(block.length)).kept("taper", bits["taper"])
        tapered = self.centred.times(taper, self._point + bits["taper"] - bits["tapered"])
        bins = Hartley(tapered.kept("tapered", bits["tapered"]), block.cosines, bits["tapered"]).called(
            "bins"
        )
        return self.log("energy", Energies(bins, block.lasts).kept("energy", 2 * bits["tapered"]))

    def log(self, name: str, value: Value) -> Value:
        """The logarithm of a value that has this name."""
        return self.block.log(f"{self._prefix}log_{name}", value)

    def _kept(self, value: Value, variable: str, fraction_bits: int) -> Value:
        variable = f"frame_{variable}" if self.block.source == "frame" else variable
        return value.called(self._prefix + variable).kept(variable, fraction_bits)


class Feature(NamedTuple):
    """A scalar is one input of the core, and a vector one for each element, numbered from `first` on.

    Its `unit` is that of the block's words, of a logarithm, or of a count. The range of a logarithm passes
    what the training rows gave by so much `room` at each end.
    """

    label: str
    value: Value
    unit: Literal["word", "log", "count"] = "word"
    room: int = 2 * LOUDER_BITS
    first: int = 0


def _raw(channel: Channel) -> list[Feature]:
    return [Feature("row", channel.words)]


def _stats(channel: Channel) -> list[Feature]:
    mean, power = channel.mean, channel.log_power
    low, high = least(channel.words), greatest(channel.words)
    peak = larger((high - mean).called("above_mean"), (mean - low).called("below_mean"))
    crest = channel.log("peak", larger(peak, 0).called("peak")) * 2 - power
    return [
        Feature("level", mean),
        Feature("least", low),
        Feature("greatest", high),
        Feature("power", power, "log"),
        Feature("crest", crest.kept("crest", channel.block.fraction_bits["log"]), "log", room=1),
    ]


def _bands(channel: Channel) -> list[Feature]:
    return [Feature("band", channel.log_bands, "log", first=1)]


def _correlation(first: Channel, second: Channel) -> list[Feature]:
    """Pearson's r, as 8 + log₂ r² with the sign of r. That needs no division. It is 0 where |r| < 1/16."""
    point, bits = first.block.word.fraction_bits, first.block.fraction_bits["log"]
    covariance = total(first.centred * second.centred).kept("covariance", 2 * point)
    square = first.log("covariance", abs(covariance)) * 2 - first.log_power - second.log_power
    size = larger(square + (8 << bits), 0).called("strength")
    signed = choice(covariance < 0, -size, choice(covariance > 0, size, 0))
    return [Feature("correlation", signed.kept("correlation", bits), "log", room=1)]


class _Kind(NamedTuple):
    """Its function takes so many `channels`, of a window of `least_rows` or more.

    `inputs` tells how many that gives, from the set of features and the window's length.
    """

    trace: Callable[..., list[Feature]]
    inputs: Callable[[FeatureSet, int], int]
    channels: int = 1
    least_rows: int = 1


#: The kinds that are computed whole. Each has a field of its name in `FeatureSet`.
KINDS = {
    "raw": _Kind(_raw, lambda _, length: length),
    "stats": _Kind(_stats, lambda *_: 5),
    "bands": _Kind(_bands, lambda features, _: features.bands, least_rows=LEAST_BAND_ROWS),
    "correlation": _Kind(_correlation, lambda *_: 1, channels=2, least_rows=3),
}

# The pool

Statistic = Literal["level", "power", "least", "greatest", "duration"]
#: In the order of the inputs.
STATISTICS: tuple[Statistic, ...] = ("level", "power", "least", "greatest", "duration")
#: The kinds of the pool, and the rows that a window needs for each.
POOLED = {"parts": 2, "kernels": TAPS}


class Part(NamedTuple):
    """A statistic of one channel, from the row `first` to just before `end`.

    An event's `duration` stands in every row of a column after its channels.
    """

    statistic: Statistic
    channel: int
    first: int
    end: int


@dataclass(frozen=True)
class Picks:
    """What a design keeps of the pool. Its parts are in the order of `STATISTICS`.

    Before a kernel adds channels, each loses as many low bits as its entry of `shifts` says.
    """

    parts: Tuple[Part, ...] = ()  # noqa: UP006  # pydantic reads these
    kernels: Tuple[Kernel, ...] = ()  # noqa: UP006
    shifts: Tuple[int, ...] = ()  # noqa: UP006

    def __len__(self) -> int:
        return len(self.parts) + len(self.kernels)

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Picks:
        """From the lists that JSON has."""
        kernels = (Kernel(tuple(own), tuple(heavy), *rest) for own, heavy, *rest in stored["kernels"])
        return cls(tuple(Part(*each) for each in stored["parts"]), tuple(kernels), tuple(stored["shifts"]))

    def only(self, places: Sequence[int]) -> Picks:
        """Those at some rising places, counted through the parts and then the kernels."""
        parts = tuple(self.parts[at] for at in places if at < len(self.parts))
        kernels = tuple(self.kernels[at - len(self.parts)] for at in places[len(parts) :])
        return Picks(parts, kernels, self.shifts if kernels else ())


def part_feature(block: Block, parts: Sequence[Part], turn: Turn) -> Feature:
    """A turn for each of some parts that share their statistic. The rows outside a part are masked."""
    (statistic, *_), (_, channels, firsts, ends) = parts[0], zip(*parts)
    (point, (low, high)), index = block.word, Index(block.length)
    words = block.column(Lookup(f"{statistic}_channel", channels, turn), "word")
    has_begun = ~(index < Lookup(f"{statistic}_first", firsts, turn)).called("is_early")
    is_inside = has_begun.called("has_begun") & (index < Lookup(f"{statistic}_end", ends, turn)).called(
        "lasts"
    )

    def masked(values: Value, outside: int, name: str) -> Value:
        return choice(is_inside.called("is_inside"), values, outside).called(name)

    if statistic == "least":
        return Feature(statistic, least(masked(words, high, "own")))
    if statistic in ("greatest", "duration"):
        return Feature(
            statistic, greatest(masked(words, low, "own")), "word" if statistic == "greatest" else "log"
        )
    factors, shifts = zip(*(block.reciprocal(each.end - each.first) for each in parts))
    summed = total(masked(words, 0, "own")).kept("sum", point)
    mean = summed.times(Lookup(f"{statistic}_reciprocal", factors, turn), shifts[0]).called("quotient")
    mean = within(mean, low, high).kept("mean", point)
    if statistic == "level":
        return Feature(statistic, mean)
    centred = masked((words - mean).kept("centred", point), 0, "own_centred")
    return Feature(
        statistic, block.log("log_power", total(centred * centred).kept("power", 2 * point)), "log"
    )


def kernel_feature(block: Block, picks: Picks, turn: Turn) -> Feature:
    """A turn for each kernel."""
    count = KernelCount(turn, picks.kernels, picks.shifts, block.length, block.word)
    return Feature("kernel", count.kept("count", 0), "count")


@dataclass(frozen=True)
class FeatureSet:
    """Which kinds a front end has, how many `bands`, and how many features it is to `keep` of the pool.

    An event may become frames of so many `mel` bands, or of so many equal ones, which are `frames`. It is
    brought to as many rows as `stretch` says.
    """

    raw: bool = False
    stats: bool = False
    bands: int = 0
    correlation: bool = False
    parts: bool = False
    kernels: bool = False
    keep: int = 0
    mel: int = 0
    frames: int = 0
    stretch: int = 0

    def __str__(self) -> str:
        """As --features spells it."""
        given = {name: getattr(self, name) for name in ("mel", "frames", "stretch", *KINDS, *POOLED, "keep")}
        return ",".join(name if own is True else f"{name}:{own}" for name, own in given.items() if own)

    @property
    def kinds(self) -> list[str]:
        """The names of the kinds that it has and computes whole."""
        return [name for name in KINDS if getattr(self, name)]

    @property
    def is_pooled(self) -> bool:
        """Whether it has a kind that is pruned."""
        return self.parts or self.kernels

    @property
    def frame_bands(self) -> int:
        """The bands that each channel gives a frame, or 0."""
        return self.mel or self.frames

    def stored(self) -> dict[str, Any]:
        """Its fields for JSON. The first three kinds always stand there, as a design's hash covers that."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: own for at, (name, own) in enumerate(given.items()) if at < 3 or own}

    def problem(self, length: int, channels: int | None = None) -> str | None:
        """Why a window of this many rows, and of any given `channels`, cannot have these features."""
        cure = "a longer stretch:N" if self.stretch else "a longer --window"
        for name, rows in {**{name: kind.least_rows for name, kind in KINDS.items()}, **POOLED}.items():
            if getattr(self, name) and length < rows:
                return f"--features {name} needs {rows} rows or more; give {cure}"
        for name in self.kinds:
            if channels is not None and channels * (self.frame_bands or 1) < KINDS[name].channels:
                return f"--features {name} needs {KINDS[name].channels} channels or more; leave it out"
        if sum(map(bool, (self.bands, self.mel, self.frames))) > 1:
            return "--features takes one of bands, mel and frames, as a front end has one transform"
        bins = transform_size(length) // 2
        if not 0 <= self.bands <= bins:
            return (
                f"a window of {length:,} rows has {bins:,} bins, too few for --features bands:{self.bands}; "
                f"give fewer bands, or {cure}"
            )
        return None

    def inputs(self, length: int, channels: int) -> int:
        """How many the core gets. Nothing is traced for this, so far too many can be refused at once."""
        kinds, slow = [KINDS[name] for name in self.kinds], channels * (self.frame_bands or 1)
        return self.keep + sum(kind.inputs(self, length) * math.comb(slow, kind.channels) for kind in kinds)


def default_bands(length: int) -> int:
    """One for every four bins, within limits."""
    return min(max(transform_size(length) // 2 // _BINS_OF_A_BAND, 2), _MOST_DEFAULT_BANDS)


def equal_bands(length: int, count: int) -> list[int]:
    """The last bin of each of so many equal bands of a block."""
    return [(band + 1) * (transform_size(length) // 2) // count for band in range(count)]
