"""The rate of a signal: whether its takes agree on one, and their resampling to one."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.reader import Names
from oselm.dataset.signal.takes import Signal
from oselm.dataset.tables.limits import check_size
from oselm.dataset.tables.table import Table
from oselm.support.errors import DataError

#: Rates that differ by less than this share are one, as the clocks of cheap sensors differ so.
TOLERANCE = 0.05
#: A take that is nearer than this to the rate that is wanted is not resampled.
_NEAR = 0.002
#: A shorter take says too little of its rate to be held against the others.
_LEAST_ROWS = 16
_SHORT_TOLERANCE = 0.5
_MOST_PHASES, _MOST_FACTOR = 500, 10_000


def take_rates(table: Table, signal: Signal, unit: float | None) -> NDArray[np.float64]:
    """In Hz, as a take's file states it, or else by its clock; NaN if neither tells."""
    stated = np.array(table.rates or [None] * len(table.file_names()), dtype=float)[signal.files]
    return np.where(np.isnan(stated), 1 / (signal.steps * (unit or math.nan)), stated)


def usual_rate(signal: Signal, rates: NDArray[np.float64]) -> float | None:
    """That of the middle row, with the rows in the order of their rates."""
    order = np.argsort(rates)[: np.count_nonzero(~np.isnan(rates))]
    if not len(order):
        return None
    rows = np.cumsum((signal.ends - signal.firsts)[order])
    return float(f"{rates[order[rows.searchsorted(rows[-1] / 2)]]:.5g}")


def furthest_from(signal: Signal, rates: NDArray[np.float64], rate: float) -> int | None:
    """The take whose rate differs most from this one, if any differs."""
    lengths = signal.ends - signal.firsts
    distances = np.nan_to_num(np.abs(np.log(rates / rate))) * (lengths >= min(_LEAST_ROWS, lengths.max()))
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
    return replace(signal, features=features, labels=labels, firsts=firsts, count=count), others


def _nearest(values: NDArray[Any], ratio: Fraction) -> NDArray[Any]:
    count = math.ceil(len(values) * ratio)
    if (values == values[0]).all():  # as a take's class is
        return np.repeat(values[:1], count, axis=0)
    return np.asarray(
        values[np.rint(np.arange(count) / float(ratio)).astype(np.intp).clip(0, len(values) - 1)]
    )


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
