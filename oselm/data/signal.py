"""From a table's columns to a signal at one rate, for a new design and for later files alike."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.data.account import Uses
from oselm.data.columns.clocks import Clock
from oselm.data.columns.features import Feature
from oselm.data.columns.reader import Names
from oselm.data.table import Numbers, Table, check_size, grouped_order
from oselm.data.takes import Signal, by_groups, by_labels, clock_order, stretches_of, timed, without_long_gaps
from oselm.host.inputs.rows import bare_name
from oselm.host.inputs.windows import changes
from oselm.model.design.encoding import Recorded
from oselm.options.reading import FileOptions
from oselm.support.errors import DataError

# Rates: whether takes agree on one, and resampling.

#: Rates that differ by less than this share are one, as the clocks of cheap sensors differ so.
TOLERANCE = 0.05
#: A take that is nearer than this to the rate that is wanted is not resampled.
_NEAR = 0.002
#: A shorter take says too little of its rate to be held against the others.
_LEAST_ROWS = 16
_SHORT_TOLERANCE = 0.5
_MOST_PHASES, _MOST_FACTOR = 500, 10_000


def take_rates(table: Table, signal: Signal, unit: float | None) -> NDArray[np.float64]:
    """Each take's rate in Hz, as its file states it, or else by its clock; NaN if neither tells."""
    stated = np.array(table.rates or [None] * len(table.file_names()), dtype=float)[signal.files]
    return np.where(np.isnan(stated), 1 / (signal.steps * (unit or math.nan)), stated)


def usual_rate(signal: Signal, rates: NDArray[np.float64]) -> float | None:
    """The median rate of a signal's rows, if any has one."""
    order = np.argsort(rates)[: np.count_nonzero(~np.isnan(rates))]
    if not len(order):
        return None
    rows = np.cumsum((signal.ends - signal.firsts)[order])
    return float(f"{rates[order[rows.searchsorted(rows[-1] / 2)]]:.5g}")


def furthest_from(signal: Signal, rates: NDArray[np.float64], rate: float) -> int | None:
    """The take whose rate differs most from this one, if any differs."""
    lengths = signal.ends - signal.firsts
    is_long = lengths >= min(_LEAST_ROWS, lengths.max())
    distances = np.where(is_long, np.nan_to_num(np.abs(np.log(rates / rate))), 0)
    return int(distances.argmax()) if distances.max() > math.log1p(TOLERANCE) else None


def is_near(rate: float, other: float) -> bool:
    """Whether two rates count as one."""
    return abs(math.log(rate / other)) <= math.log1p(TOLERANCE)


def off_rate(signal: Signal, rates: NDArray[np.float64], rate: float) -> NDArray[np.bool_]:
    """The takes that surely have another rate. A short one's clock must differ by more to tell that."""
    lengths = signal.ends - signal.firsts
    tolerances = np.where(lengths >= min(_LEAST_ROWS, lengths.max()), TOLERANCE, _SHORT_TOLERANCE)
    return np.asarray(np.abs(np.log(rates / rate)) > np.log1p(tolerances))


def resampled(
    signal: Signal, rates: NDArray[np.float64], rate: float, source: str
) -> tuple[Signal, list[float]]:
    """Each take at this rate, and the rates of those that had another. One of no known rate stays as it is.

    Numbers pass a polyphase low-pass filter. Names and labels are those of the nearest row.
    """
    gains = np.where(
        np.abs(np.nan_to_num(rate / rates, nan=1) - 1) < _NEAR, 1, np.nan_to_num(rate / rates, nan=1)
    )
    if (gains == 1).all():
        return signal, []
    if (far := np.maximum(gains, 1 / gains)).max() > _MOST_FACTOR:
        raise DataError(
            f"{rate:g} Hz is over {_MOST_FACTOR:,} times from the {rates[far.argmax()]:g} Hz of {source}; "
            "design with a nearer --rate"
        )
    ratios = [
        Fraction(gain).limit_denominator(_MOST_PHASES)
        if gain >= 1
        else 1 / Fraction(1 / gain).limit_denominator(_MOST_PHASES)
        for gain in gains.tolist()
    ]
    spans = [*zip(signal.firsts.tolist(), signal.ends.tolist(), ratios, strict=True)]
    lengths = np.array([math.ceil((end - first) * ratio) for first, end, ratio in spans])
    check_size(source, int(lengths.sum()), 0, len(signal.features))

    def nearest(values: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([_nearest(values[first:end], ratio) for first, end, ratio in spans])

    features: list[Feature] = [
        Names(feature.values, nearest(feature.codes))
        if isinstance(feature, Names)
        else np.concatenate([_filtered(feature[first:end], ratio) for first, end, ratio in spans])
        for feature in signal.features
    ]
    labels = None if signal.labels is None else nearest(signal.labels)
    firsts, count = np.cumsum(lengths) - lengths, int(lengths.sum())
    others = sorted({float(f"{each:.3g}") for each in rates[gains != 1]})
    origins = signal.in_table(
        np.concatenate([first + _places(end - first, ratio) for first, end, ratio in spans])
    )
    return replace(
        signal, features=features, labels=labels, firsts=firsts, count=count, origins=origins
    ), others


def _nearest(values: NDArray[Any], ratio: Fraction) -> NDArray[Any]:
    if (values == values[0]).all():  # as a take's class is
        return np.repeat(values[:1], math.ceil(len(values) * ratio), axis=0)
    return np.asarray(values[_places(len(values), ratio)])


def _places(count: int, ratio: Fraction) -> Numbers:
    """For each row of a take that is resampled, the nearest of the so many that it had."""
    return np.rint(np.arange(math.ceil(count * ratio)) / float(ratio)).astype(np.intp).clip(0, count - 1)


def _filtered(values: NDArray[Any], ratio: Fraction) -> NDArray[np.float64]:
    from scipy.signal import resample_poly  # slow to import

    missing = np.isnan(values)
    if ratio == 1 or missing.all() or len(values) < 2:
        return _nearest(values, ratio).astype(float) if ratio != 1 else values
    values = values.astype(float)
    if missing.any():  # the filter would spread them
        values[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing])
    # The filter's phases differ slightly in gain, which would turn an offset such as gravity into a tone.
    mean = values.mean()
    return np.asarray(resample_poly(values - mean, ratio.numerator, ratio.denominator, padtype="edge") + mean)


# From columns to takes.

#: A clock that runs this many times as fast as the design's may count minutes for seconds.
_OTHER_UNIT = 50


class Channels(NamedTuple):
    """A table's features by their names, and for each row any label, group and time."""

    table: Table
    features: Mapping[str, Feature]
    labels: NDArray[Any] | None
    groups: Names | None
    clock: Clock | None

    def as_written(self) -> Signal:
        """The signal in the order of the files, with a take for each stretch of one group."""
        signal = stretches_of(self.table, [*self.features.values()], self.labels)
        return by_groups(signal, self.groups.codes) if self.groups else signal

    def in_order(self, *, together: bool) -> tuple[Signal, NDArray[np.float64] | None]:
        """The signal in the order of the clock, and its times.

        With `together` a file's groups come one by one.
        """
        table, clock, groups = self.table, self.clock, self.groups
        order = grouped_order(table, groups.codes) if groups and together and not table.file_groups else None
        notes = []
        if clock:
            rows = np.arange(len(table.rows)) if order is None else order
            starts = np.append(0, changes(table.file_of_rows()[rows]))
            if groups and together:
                starts = np.union1d(starts, changes(groups.codes[rows]))
            if not np.array_equal(by_clock := clock_order(clock, rows, starts), rows):
                order = by_clock
                notes.append(
                    f"rows of {table.source} are not in the order of {clock.name!r}, and were put in it"
                )
        if order is None:
            return self.as_written(), clock and clock.values
        signal = stretches_of(table, [*self.features.values()], self.labels).of_rows(order).noted(*notes)
        return by_groups(signal, groups.codes[order]) if groups else signal, clock and clock.values[order]


def _takes(channels: Channels, kept_gaps: int = 0) -> tuple[Signal, NDArray[np.float64], Uses]:
    """The takes that windows are cut from, and the rate of each."""
    table, clock = channels.table, channels.clock
    signal, times = channels.in_order(together=True)
    signal, uses = by_labels(signal), Uses()
    if clock and times is not None:
        signal, uses["clock"] = timed(signal, times), clock.name
    signal = without_long_gaps(signal, [*channels.features], table.source, kept_gaps)
    if step := usual_rate(signal, signal.steps):
        uses["step"] = step
    return signal, take_rates(table, signal, clock and clock.unit), uses


def _at_rate(signal: Signal, rates: NDArray[np.float64], rate: float, table: Table, uses: Uses) -> Signal:
    """The signal resampled to a rate, which `uses` is told."""
    signal, others = resampled(signal, rates, rate, table.source)
    uses["rate"] = rate
    if others:
        uses["resampled"] = others
    return signal


def assembled(channels: Channels, wanted: float | None) -> tuple[Signal, Uses]:
    """The takes of a new design, at the `wanted` rate or else at their own, which must then agree."""
    signal, rates, uses = _takes(channels)
    if channels.clock is not None and np.isnan(rates).all():
        _check_steps(channels, signal)
    if wanted:
        signal = _at_rate(signal, rates, wanted, channels.table, uses)
    elif rate := usual_rate(signal, rates):
        uses["rate"] = rate
        check_rates(channels.table, signal, rates, rate, "give --rate HZ, which resamples them all to one")
    return signal, uses


def recorded_timing(uses: Uses, *, resampled: bool) -> dict[str, Any]:
    """The fields of `Recorded` that say how a new design's signal was timed."""
    fields: dict[str, Any] = {"rate": uses.get("rate")}
    if resampled:
        fields |= {"resampled": True, "slowest": min([uses["rate"], *uses.get("resampled", ())])}
    if "step" in uses:
        fields |= {"clock": uses["clock"], "step": uses["step"]}
    return fields


def at_design_rate(
    channels: Channels, design: Recorded, options: FileOptions, kept_gaps: int
) -> tuple[Signal, Uses]:
    """The takes of later files. One of another rate is resampled where that loses nothing, or refused.

    Runs of `kept_gaps` missing values stay in them, unless that is 0.
    """
    table, own, given = channels.table, design.rate, options.get("rate")
    signal, rates, uses = _takes(channels, kept_gaps)
    if given is None and not options.get("as_is"):
        _check_design_step(channels, signal, np.isnan(rates) | (own is None), design)
    if given is not None and (own is None or is_near(given, own)):
        return _at_rate(signal, rates, float(given), table, uses), uses
    if own is None:
        if rate := usual_rate(signal, rates):
            uses["rate"] = rate
        return signal, uses
    if given is not None:
        rates = np.where(np.isnan(rates), float(given), rates)
        if off_rate(signal, rates, given).all():
            raise DataError(
                f"--rate {given:g} is neither the design's {own:g} Hz nor the {rates[0]:.5g} Hz of "
                f"{table.source}; drop it"
            )
    differs = off_rate(signal, rates, own)
    if slowest := design.slowest if design.resampled else own:  # which a design need not know
        _check_certain(table, signal, np.where(differs, rates, np.nan), slowest, design)
    if np.isnan(rates).all() and not design.resampled:
        return signal, uses
    if not (design.resampled or differs.any()):
        uses["rate"] = usual_rate(signal, rates) or own
        return signal, uses
    return _at_rate(signal, np.where(differs | bool(design.resampled), rates, own), own, table, uses), uses


def _check_certain(
    table: Table, signal: Signal, rates: NDArray[np.float64], slowest: float, design: Recorded
) -> None:
    """Refuse a take that resampling would not make like the design's."""
    assert design.rate is not None
    cure = f"give --rate {design.rate:g} to resample it all the same"
    if (slower := off_rate(signal, rates, slowest) & (rates < slowest)).any():
        take = slower.argmax()
        why = f"so it lacks all above {rates[take] / 2:.5g} Hz; record it faster, or design again at its rate"
        if not (any(table.rates) or signal.steps[take] > 0):  # --rate has told its rate, and cannot ask too
            cure = "resample it first"
    elif (faster := rates > _OTHER_UNIT * design.rate).any() and not (design.resampled or any(table.rates)):
        take = faster.argmax()
        why = "so its clock may count another unit; name that in the header, as in 'time (ms)'"
    else:
        return
    raise DataError(
        f"{table.file_names()[signal.files[take]]} has {rates[take]:.5g} Hz, and the design "
        f"{design.rate:g} Hz, {why}, or {cure}"
    )


def _check_design_step(
    channels: Channels, signal: Signal, unrated: NDArray[np.bool_], design: Recorded
) -> None:
    """Where a rate is not known, the design's clock must move as it did. Its rate or its unit may differ."""
    clock = channels.clock
    if not (clock and design.clock and design.step and bare_name(clock.name) == bare_name(design.clock)):
        return
    if (odd := off_rate(signal, signal.steps, design.step) & unrated).any():
        take = odd.argmax()
        cure = "give its rate with --rate" if design.rate else "resample it first"
        raise DataError(
            f"{clock.name!r} moves by {signal.steps[take]:.4g} a row in "
            f"{channels.table.file_names()[signal.files[take]]}, and by {design.step:.4g} in the design's "
            f"data; {cure}, or give --as-is if only the clock's unit differs"
        )


def check_rates(table: Table, signal: Signal, rates: NDArray[np.float64], rate: float, cure: str) -> None:
    """Refuse a take that does not have this rate: a model would learn to tell the rates apart."""
    if (odd := furthest_from(signal, rates, rate)) is not None:
        names, usual = table.file_names(), int(np.nanargmin(np.abs(rates - rate)))
        raise DataError(
            f"the rates differ: {names[signal.files[odd]]} has a take at {rates[odd]:.4g} Hz, and "
            f"{names[signal.files[usual]]} one at {rates[usual]:.4g} Hz; {cure}"
        )


def _check_steps(channels: Channels, signal: Signal) -> None:
    """Refuse takes in which a clock of no known unit moves by different steps."""
    assert channels.clock
    step, names = usual_rate(signal, signal.steps), channels.table.file_names()
    if step and (odd := furthest_from(signal, signal.steps, step)) is not None:
        raise DataError(
            f"the rates differ: {channels.clock.name!r} moves by {signal.steps[odd]:.4g} a row in "
            f"{names[signal.files[odd]]}, and mostly by {step:.4g}; name its unit in the header, as in "
            "'time (ms)', and give --rate HZ; or if it is no clock, --ignore it"
        )
