"""Dates and times, as text or as numbers, in seconds."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.reader import ColumnReader

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,:]\d+)?)?( ?[ap]m)?( ?(z|utc|gmt|[+-]\d\d(:?\d\d)?))?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/](\d\d){1,2}|\d\d?\.\d\d?\.\d{4}|\d\d\.\d\d\.\d\d"
    r"|(19|20)\d\d[-/](0[1-9]|1[0-2])"
    rf"|([a-z]{{3,9}},? )?(\d\d?[-. ]+{_MONTH}[-, ]+(\d\d){{1,2}}|{_MONTH} +\d\d?,? \d{{4}})"
)
_TIMESTAMP = re.compile(rf"({_DATE})([t_, ]+\d\d?[:.-]?\d\d.*)?|\d{{8}}t\d{{6}}z?|{_TIME}", re.IGNORECASE)
_TIME_NAME = re.compile(r"(.* )?date|(date |unix )?time|ts|epoch|day|when|(created|updated)( at)?")
#: About 1990 to 2050, as a spreadsheet's days, as YYYYMMDD, and as Unix seconds, ms, µs and ns.
#: Each has the seconds of its unit, or 0 if it has none.
_DATE_NUMBERS = {
    (32874, 55153): 86400.0,
    (19900101, 20501231): 0.0,
    **{(6e8 * 1e3**n, 2.6e9 * 1e3**n): 1e-3**n for n in range(4)},
}
_UNITS = {
    r"ns|nanos?|nanoseconds?|nsecs?": 1e-9,
    r"[uµμ]s|micros?|microseconds?|usecs?": 1e-6,
    r"ms|millis?|milliseconds?|msecs?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}
_CLOCK_NAME = re.compile(
    r"(.* )?(\w*time(stamps?)?|elapsed|epoch|clock|ticks?|zeit|date"
    r"|(milli|micro|nano)?seconds?|millis|micros|nanos)( .*)?"
    r"|ts?( \w+)?|[mun]s|secs?"
)
_SAMPLE = 1000


def is_timestamp(columns: ColumnReader, column: int) -> bool:
    """Whether a column's first cells are dates or times of day, as text."""
    cells = columns.sample(column, _SAMPLE) if isinstance(columns.table.grid.stored[column], str) else []
    return sum(_TIMESTAMP.fullmatch(cell) is not None for cell in cells) > 0.8 * len(cells)


def is_named_timestamp(name: str, values: NDArray[np.float64]) -> bool:
    """Whether the words of a column's name say so of these numbers, in whatever order they stand."""
    return name.endswith(("timestamp", "time stamp", "datetime")) or bool(
        _TIME_NAME.fullmatch(name) and unit_of_dates(values) is not None
    )


def is_clock_name(name: str) -> bool:
    """Whether the words of a column's name speak of time."""
    return _CLOCK_NAME.fullmatch(name) is not None


def unit_of_dates(values: NDArray[np.float64]) -> float | None:
    """None unless all these numbers could be dates."""
    least, greatest = values.min(), values.max()
    return next(
        (unit for (low, high), unit in _DATE_NUMBERS.items() if low <= least < greatest <= high), None
    )


def unit_of_clock(name: str, values: NDArray[np.float64]) -> float | None:
    """The seconds of one count, as a clock's name or its size tell. A time with fractions is in seconds."""
    named = [unit for pattern, unit in _UNITS.items() for word in name.split() if re.fullmatch(pattern, word)]
    if named:
        return named[0]
    unit = unit_of_dates(values)
    if unit and (unit <= 1 or "date" in name.split()):
        return unit
    return 1.0 if is_clock_name(name) and (values % 1 != 0).any() and not unit else None


def is_dated(cells: Sequence[str]) -> bool:
    """Whether timestamps have a date, and not a time of day alone."""
    return not re.fullmatch(_TIME, cells[0], re.IGNORECASE)


def seconds_of(cells: Sequence[str]) -> NDArray[np.float64]:
    """Timestamps in seconds, from 1970 or from midnight. NaN for a cell that is none."""
    import pandas as pd  # slow to import

    texts = pd.Series(cells).str.strip().str.replace(r"(:\d\d:\d\d)[,:](\d+)$", r"\1.\2", regex=True)
    known = [cell for cell in texts[:_SAMPLE] if _TIMESTAMP.fullmatch(cell)]
    if known and not is_dated(known):
        texts = "1970-01-01 " + texts

    def parsed(part: Any, **how: Any) -> NDArray[np.float64]:
        with warnings.catch_warnings(action="ignore"):
            try:
                times = pd.to_datetime(part, errors="coerce", utc=True, **how)
                return np.asarray((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=float)
            except (ValueError, OverflowError):
                return np.full(len(part), np.nan)

    def doubt(how: dict[str, Any]) -> tuple[int, float]:
        """With day and month the wrong way round, cells fail, or the clock leaps about."""
        found = parsed(texts[:: max(len(texts) // _SAMPLE, 1)], **how)
        return int(np.isnan(found).sum()), float(np.nansum(np.abs(np.diff(found))))

    iso: dict[str, Any] = {"format": "ISO8601"}
    ways = [iso, {"dayfirst": False}, {"dayfirst": True}] if doubt(iso)[0] else [iso]
    return parsed(texts, **min(ways, key=doubt))
