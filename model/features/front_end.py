"""A front end as `design.json` holds it, and the way from fraction bits and ranges to a whole one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, field_serializer, model_validator

from oselm.host.inputs.windows import MAX_WINDOW
from oselm.host.program.events import Events
from oselm.host.program.features import LEAST_BAND_ROWS, STATISTICS, FeatureSet, Picks
from oselm.host.program.operations import MOST_MIXED, TAPS, Hartley, KernelCount, Span, transform_size
from oselm.host.program.stages import Stages
from oselm.model.numbers import Format, quantise

MOST_WORD_BITS = 24
#: A factor or a feature has at most 32 bits, and a sum 64, which NumPy and a microcontroller can hold.
_MOST_FACTOR_BITS, _MOST_SUM_BITS = 32, 64
#: The most fraction bits of the variables that follow from no other.
_FINEST = {"word": MOST_WORD_BITS - 1, "taper": 16, "cosines": 16, "tapered": 32, "log": 8, "scaled": 48}
#: The significant bits of the least gain. A range comes out wider than asked by at most its last one.
_GAIN_BITS = 8
_MOST_LEVEL_BITS, MOST_WEIGHT, MOST_INERTIA = 16, 255, 9

_Factor = Annotated[int, Field(gt=-(1 << _MOST_FACTOR_BITS - 1), lt=1 << _MOST_FACTOR_BITS - 1)]


class FrontEnd(BaseModel):
    """The fields of `Stages`, with whole formats. A sensor word is a fraction, in the format s1.N."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    length: Annotated[int, Field(ge=1, le=MAX_WINDOW)]
    features: FeatureSet
    formats: dict[str, Format]
    scales: tuple[Annotated[FiniteFloat, Field(gt=0)], ...]
    taper: tuple[_Factor, ...] = ()
    cosines: tuple[_Factor, ...] = ()
    offsets: tuple[_Factor, ...]
    gains: tuple[Annotated[_Factor, Field(gt=0)], ...]
    events: Events | None = None
    picks: Picks | None = None

    @field_serializer("features")
    def _stored_features(self, features: FeatureSet) -> dict[str, Any]:
        return features.stored()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        try:
            self._check_constants()
            self._check_traced()
        except KeyError as key:
            raise ValueError(f"the format of {key} is missing") from None
        return self

    def _check_constants(self) -> None:
        """All that must hold before it can be traced."""
        features, length, channels = self.features, self.length, len(self.scales)
        if not ((features.kinds or features.keep) and channels) or features.problem(length, channels):
            raise ValueError(f"a window of {length} rows cannot have the features {str(features)!r}")
        if features.stretch != (length if self.events else 0) or (features.frame_bands and not self.events):
            raise ValueError("events must be stretched to the window's length, and only they have frames")
        if self.events:
            _check_events(self.events, features, channels)
        if features.keep != len(self.picks or ()):
            raise ValueError("the picks must be as many as the features keep")
        if self.picks:
            _check_picks(self.picks, length, channels * (features.frame_bands or 1), bool(self.events))
        if not features.inputs(length, channels) == len(self.offsets) == len(self.gains):
            raise ValueError("offsets and gains must have one value per feature of each channel")
        for name, fmt in self.formats.items():
            if fmt.signed_width > _MOST_SUM_BITS or fmt.fraction_bits > _FINEST.get(name, _MOST_SUM_BITS):
                raise ValueError(f"the format {fmt} of {name} has more bits than a front end takes")
        rows = _transformed_rows(features, length, self.events)
        tables = (rows, transform_size(rows) // 4 + 1) if rows else (0, 0)
        if (len(self.taper), len(self.cosines)) != tables:
            raise ValueError("bands need a taper for each row, and the cosines of a quarter of a wave")
        if rows:
            if (self.cosines[0], self.cosines[-1]) != (1 << self.formats["cosines"].fraction_bits, 0):
                raise ValueError("the cosines must run from 1 to 0")
            if max(map(abs, self.cosines)) > self.cosines[0]:
                raise ValueError("no cosine may pass 1")

    def _check_traced(self) -> None:
        stages = self.stages
        wanted = {name: each.fraction_bits for name, each in stages.variables().items()}
        for name in sorted({*stages.fraction_bits, *wanted}):
            if stages.fraction_bits.get(name) != wanted.get(name):
                raise ValueError(
                    f"the format of {name!r} is missing, unknown, or has the wrong fraction bits"
                )
        for routine in stages.all_routines:
            for value, name in routine.names.items():
                is_feature = routine in stages.routines and value in routine.outputs.values()
                is_factor = is_feature or isinstance(value, Hartley)
                most = _MOST_FACTOR_BITS if isinstance(value, KernelCount) else _MOST_SUM_BITS
                if value.working_bits > most or (is_factor and value.bits > _MOST_FACTOR_BITS):
                    raise ValueError(f"{name} needs more bits than a front end takes")

    @property
    def word_bits(self) -> int:
        """The width of a sensor word."""
        return self.formats["word"].fraction_bits + 1

    @property
    def stages(self) -> Stages:
        """Its constants, and the routines that are traced from them."""
        bits = tuple((name, fmt.fraction_bits) for name, fmt in self.formats.items())
        tables = self.scales, self.taper, self.cosines, self.offsets, self.gains
        return _stages(self.length, self.features, bits, *tables, self.events, self.picks)


def _check_events(events: Events, features: FeatureSet, channels: int) -> None:
    if not (1 <= events.hop <= events.frame <= MAX_WINDOW and features.stretch > 1):
        raise ValueError("frames must leave out no row, and an event must be stretched to two rows or more")
    if not max(2 * events.block, events.lead + 2, events.hang, events.least) <= events.longest <= MAX_WINDOW:
        raise ValueError("the longest event must hold the trigger's counts")
    if min(events.lead, events.hang - 1, events.least - 1) < 0 or not 1 <= events.inertia <= MOST_INERTIA:
        raise ValueError("a count of the trigger is out of range")
    levels = events.silence, events.rise - 1, events.trim, events.depth
    if not 0 <= min(levels) <= max(levels) < 1 << _MOST_LEVEL_BITS:
        raise ValueError("a level of the events is no logarithm")
    if len(events.edges) != features.frame_bands:
        raise ValueError("a frame must have an edge for each band")
    if events.edges:
        is_sound = (
            events.frame >= LEAST_BAND_ROWS and events.trim > 0 and not (events.block or events.weights)
        )
    else:
        is_weighted = len(events.weights) == channels and all(
            0 <= own <= MOST_WEIGHT for own in events.weights
        )
        is_sound = is_weighted and events.block > 0 and not (events.trim or events.depth)
    if not is_sound:
        raise ValueError("frames of bands need a trim, and any others a block and a weight for each channel")


def _check_picks(picks: Picks, length: int, channels: int, has_events: bool) -> None:
    order = [STATISTICS.index(part.statistic) for part in picks.parts]
    for statistic, channel, first, end in picks.parts:
        is_known = has_events and channel == channels if statistic == "duration" else 0 <= channel < channels
        if not (is_known and 0 <= first < end <= length and order == sorted(order)):
            raise ValueError("the parts must lie in the window, in the order of their statistics")
    if len(picks.shifts) != (channels if picks.kernels else 0) or not {*picks.shifts} <= {
        *range(MOST_WORD_BITS)
    }:
        raise ValueError("kernels need a shift for each channel")
    for kernel in picks.kernels:
        has_channels = 0 < len(kernel.channels) <= MOST_MIXED and {*kernel.channels} <= {*range(channels)}
        has_taps = (
            len({*kernel.heavy} & {*range(TAPS)}) == len(kernel.heavy)
            and 0 < (TAPS - 1) * kernel.gap < length
        )
        if not (has_channels and has_taps and abs(kernel.bias) < 1 << _MOST_FACTOR_BITS - 1):
            raise ValueError("each kernel must have channels of the window, and taps that fit it")


def _transformed_rows(features: FeatureSet, length: int, events: Events | None) -> int:
    """The rows that go into its transform, or 0 if it has none."""
    if events and events.edges:
        return events.frame
    return length if features.bands else 0


@lru_cache(maxsize=16)
def _stages(length: int, features: FeatureSet, bits: tuple[tuple[str, int], ...], *tables: Any) -> Stages:
    """One object for equal fields, so that its routines are traced once."""
    return Stages(length, features, dict(bits), *tables)


def finest_bits(length: int, word_bits: int) -> dict[str, int]:
    """The most fraction bits that the tables, the transform and the logarithms may have."""
    # The last pass needs a bit for each doubling, and two more.
    tapered = _MOST_FACTOR_BITS - 1 - transform_size(length).bit_length()
    return {**_FINEST, "word": word_bits - 1, "tapered": tapered}


def draft_stages(
    features: FeatureSet,
    length: int,
    scales: Sequence[float],
    bits: Mapping[str, int],
    events: Events | None = None,
) -> Stages:
    """A front end with a Hann taper, and as yet no picks and no scaling."""
    taper = cosines = list[int]()
    if rows := _transformed_rows(features, length, events):
        size = transform_size(rows)
        taper = quantise(np.hanning(rows + 1)[:-1], bits["taper"]).tolist()
        cosines = quantise(np.cos(2 * np.pi / size * np.arange(size // 4 + 1)), bits["cosines"]).tolist()
    return Stages(length, features, bits, scales, taper, cosines, (), (), events)


def with_picks(draft: Stages, picks: Picks) -> Stages:
    """A draft that keeps these features of the pool."""
    return replace(draft, features=replace(draft.features, keep=len(picks)), picks=picks)


def sized_front_end(draft: Stages, ranges: Sequence[Span]) -> FrontEnd:
    """With each input scaled from its range of raw features to [0, 1], and the fewest integer bits."""
    widths = [max(high - low, 1) for low, high in ranges]
    point = max(widths).bit_length() + _GAIN_BITS - 1
    gains = [min((1 << point) // width, (1 << _MOST_FACTOR_BITS - 1) - 1) for width in widths]
    bits = {**draft.fraction_bits, "scaled": point}
    stages = replace(draft, fraction_bits=bits, offsets=[low for low, _ in ranges], gains=gains)
    formats = {name: Format.covering(*span, count) for name, (count, span) in stages.variables().items()}
    return FrontEnd(
        **{name: getattr(stages, name) for name in FrontEnd.model_fields if name != "formats"},
        formats=formats,
    )
