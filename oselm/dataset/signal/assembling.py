"""From a table's columns to a signal, for a new design and for later files alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.clocks import Clock
from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.reader import Names
from oselm.dataset.signal.rates import furthest_from, is_near, off_rate, resampled, take_rates, usual_rate
from oselm.dataset.signal.takes import Signal, by_groups, by_labels, stretches_of, without_long_gaps
from oselm.dataset.signal.timing import clock_order, timed
from oselm.dataset.tables.account import Uses
from oselm.dataset.tables.stretches import grouped_order
from oselm.dataset.tables.table import Table
from oselm.host.inputs.headers import bare_name
from oselm.host.inputs.windows import changes
from oselm.model.design.encoding import Recorded
from oselm.options.reading import FileOptions
from oselm.support.errors import DataError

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
        """In the order of the files, with a take for each stretch of one group."""
        signal = stretches_of(self.table, [*self.features.values()], self.labels)
        return by_groups(signal, self.groups.codes) if self.groups else signal

    def in_order(self, *, together: bool) -> tuple[Signal, NDArray[np.float64] | None]:
        """In the order of the clock, and with `together` a file's groups one by one. Also the times."""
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


def _takes(channels: Channels) -> tuple[Signal, NDArray[np.float64], Uses]:
    """The takes that windows are cut from, and the rate of each."""
    table, clock = channels.table, channels.clock
    signal, times = channels.in_order(together=True)
    signal, uses = by_labels(signal), Uses()
    if clock and times is not None:
        signal, uses["clock"] = timed(signal, times), clock.name
    signal = without_long_gaps(signal, [*channels.features], table.source)
    if step := usual_rate(signal, signal.steps):
        uses["step"] = step
    return signal, take_rates(table, signal, clock and clock.unit), uses


def _at_rate(signal: Signal, rates: NDArray[np.float64], rate: float, table: Table, uses: Uses) -> Signal:
    """Resampled, which `uses` is told."""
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


def at_design_rate(channels: Channels, design: Recorded, options: FileOptions) -> tuple[Signal, Uses]:
    """The takes of later files. One of another rate is resampled where that loses nothing, or refused."""
    table, own, given = channels.table, design.rate, options.get("rate")
    signal, rates, uses = _takes(channels)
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
    # A design that was resampled before version 5 does not tell from which rates.
    if slowest := design.slowest if design.resampled else own:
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
    """The same for a clock of no known unit."""
    assert channels.clock
    step, names = usual_rate(signal, signal.steps), channels.table.file_names()
    if step and (odd := furthest_from(signal, signal.steps, step)) is not None:
        raise DataError(
            f"the rates differ: {channels.clock.name!r} moves by {signal.steps[odd]:.4g} a row in "
            f"{names[signal.files[odd]]}, and mostly by {step:.4g}; name its unit in the header, as in "
            "'time (ms)', and give --rate HZ; or if it is no clock, --ignore it"
        )
