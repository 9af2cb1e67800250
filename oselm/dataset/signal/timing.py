"""What a clock says of a signal: the order of its rows, where it jumps, and how far apart its rows lie."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.clocks import Clock
from oselm.dataset.signal.takes import Signal
from oselm.dataset.tables.stretches import Numbers
from oselm.host.inputs.windows import changes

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
    """With a new take at each jump of the clock, and with the step of each take."""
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
