"""From a table's columns to a signal, for a new design and for later files alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.clocks import Clock
from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.reader import Names
from oselm.dataset.signal.rates import furthest_from, resampled, take_rates, usual_rate
from oselm.dataset.signal.takes import Signal, by_groups, by_labels, stretches_of, without_long_gaps
from oselm.dataset.signal.timing import clock_order, timed
from oselm.dataset.tables.account import Uses
from oselm.dataset.tables.stretches import grouped_order
from oselm.dataset.tables.table import Table
from oselm.host.inputs.windows import changes
from oselm.model.design.encoding import Recorded
from oselm.support.errors import DataError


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


def assembled(
    channels: Channels, wanted: float | None, design: Recorded | None = None
) -> tuple[Signal, Uses]:
    """The takes that windows are cut from, at the `wanted` rate or else at their own.

    For a new design differing rates are refused. For an existing one, a rate that is not its own gets a note.
    """
    table, clock = channels.table, channels.clock
    signal, times = channels.in_order(together=True)
    signal, uses = by_labels(signal), Uses()
    if clock and times is not None:
        signal, uses["clock"] = timed(signal, times), clock.name
    signal = without_long_gaps(signal, [*channels.features], table.source)
    rates = take_rates(table, signal, clock and clock.unit)
    has_no_unit = clock is not None and np.isnan(rates).all()
    if has_no_unit and design is None:
        _check_steps(channels, signal)
    if wanted:
        signal, others = resampled(signal, rates, wanted, table.source)
        rates = np.full(len(rates), wanted)
        if others:
            uses["resampled"] = others
    if (rate := wanted or usual_rate(signal, rates)) is None:
        return signal, uses
    uses["rate"] = rate
    if design is None:
        check_rates(table, signal, rates, rate, "give --rate HZ, which resamples them all to one")
        return signal, uses
    cure = f"give --rate {design.rate or 0:g}, which resamples it"
    return signal.noted(*other_rate(table, signal, rates, design.rate, cure)), uses


def other_rate(
    table: Table, signal: Signal, rates: NDArray[np.float64], own: float | None, cure: str
) -> list[str]:
    """A note on a take that does not have a design's `own` rate."""
    if own is None or (take := furthest_from(signal, rates, own)) is None:
        return []
    return [
        f"{table.file_names()[signal.files[take]]} has {rates[take]:.5g} Hz, and the design {own:g} Hz, "
        "so its "
        f"samples mean something else; {cure}"
    ]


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
