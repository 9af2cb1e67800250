"""Cut a signal into windows, each of which is one sample of the core. `oselm run` uses this very code.

A take is a stretch of the signal with no break in it. Its first window starts at its first row.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable, ClassVar, Literal, Mapping

import numpy as np

MAX_WINDOW, MAX_HOP = 8192, 10**9


@dataclass(frozen=True)
class Window:
    """`length` rows, every `hop` rows. Inputs go by row, and then by channel."""

    length: int
    hop: int

    #: Whether its inputs are its rows themselves.
    gives_rows: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not (1 <= self.length <= MAX_WINDOW and 1 <= self.hop <= MAX_HOP):
            raise ValueError(f"a window cannot have the length {self.length} and the hop {self.hop}")

    @staticmethod
    def of(fields: Mapping[str, Any]) -> Window:
        """The window that a `core.json` of any version describes."""
        if fields.get("spectrum"):
            return FloatSpectrum(**fields)
        if fields.get("take"):
            return WholeTake(**fields)
        return Window(fields["length"], fields["hop"])

    @property
    def size(self) -> int:
        """The inputs that one channel gives."""
        return self.length

    def starts(self, firsts: Any, ends: Any) -> Any:
        """The first row of each window, in takes that run from `firsts` to just before `ends`."""
        counts = np.maximum((ends - firsts - self.length) // self.hop + 1, 0)
        numbers = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(firsts, counts) + numbers * self.hop

    def inputs(self, signal: Any, starts: Any) -> Any:
        """One row for each start, from a matrix with a column per channel."""
        x = np.empty((len(starts), self.length, signal.shape[1]))
        for sample, start in zip(x, starts):
            sample[:] = signal[start : start + self.length]
        return x.reshape(len(starts), self.length * signal.shape[1])

    def channel_ends(self, lows: Any, highs: Any) -> tuple[Any, Any]:
        """The range of each channel, from the ends of the inputs. Those have a column per channel."""
        return lows.min(axis=0), highs.max(axis=0)

    def describe(self, rows: str) -> str:
        """What the inputs are, given the words for the window's rows."""
        return rows


@dataclass(frozen=True)
class FloatSpectrum(Window):
    """The window of a stored design whose inputs are amplitudes in floats. No new design gets one.

    Inputs go by bin, and then by channel. Bin 0 is the mean. The others are the amplitudes of the rest under
    a Hann taper: a sine on a bin reads as its own, but on the last bin of an even window as twice that.
    """

    spectrum: Literal[True]

    gives_rows: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length < 2:
            raise ValueError("a spectrum needs two rows or more")

    @property
    def size(self) -> int:
        return self.length // 2 + 1

    def inputs(self, signal: Any, starts: Any) -> Any:
        x = np.empty((len(starts), self.size, signal.shape[1]))
        taper = np.hanning(self.length + 1)[:-1, None]
        # One at a time, so that no rounding depends on how many windows come together.
        for sample, start in zip(x, starts):
            rows = np.array(signal[start : start + self.length], order="C").clip(-1e300, 1e300)
            mean = rows.mean(axis=0)
            sample[:] = np.abs(np.fft.rfft((rows - mean) * taper, axis=0)) * (2 / taper.sum())
            sample[0] = mean
        return x.reshape(len(starts), self.size * signal.shape[1])

    def channel_ends(self, lows: Any, highs: Any) -> tuple[Any, Any]:
        return lows[0] - highs[1:].sum(axis=0), highs.sum(axis=0)  # a signal is its mean and its sines

    def describe(self, rows: str) -> str:
        return f"the spectrum of {rows}"


@dataclass(frozen=True)
class WholeTake(Window):
    """Each take is one sample, however long. Its `length` and `hop` are those of the front end's frames."""

    take: Literal[True]

    def starts(self, firsts: Any, ends: Any) -> Any:
        return firsts[ends - firsts >= self.length]

    def describe(self, rows: str) -> str:
        return "a whole take, or an event that the trigger finds"


def changes(labels: Any) -> Any:
    """The rows whose label is not that of the row before."""
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1


class WindowCutter:
    """A signal that comes in pieces. It keeps the rows that the next window needs.

    `inputs` makes samples from rows and the starts among them.
    """

    def __init__(self, window: Window, inputs: Callable[[Any, Any], Any]) -> None:
        self.window, self._inputs = window, inputs
        self.end_take()

    def end_take(self) -> None:
        """Let the next row start a window."""
        self._kept: Any = None
        self._label: Any = None
        self._skip, self._has_begun = 0, False

    def feed(self, rows: Any, labels: Any = None) -> tuple[Any, Any, Any]:
        """The windows that these rows complete, the last row of each, and whether it begins its take.

        A change of label ends a take.
        """
        has_labels = labels is not None and len(labels) > 0
        if has_labels and labels[0] != self._label:
            self.end_take()
        kept = 0 if self._kept is None else len(self._kept)
        signal = np.vstack([self._kept, rows]) if kept else rows
        breaks = kept + changes(labels) if has_labels else np.zeros(0, dtype=np.intp)
        firsts = np.append(self._skip, breaks)
        starts = self.window.starts(firsts, np.append(breaks, len(signal)))
        following = int(firsts[-1] + self.window.hop * np.count_nonzero(starts >= firsts[-1]))
        self._kept, self._skip = signal[following:].copy(), max(following - len(signal), 0)
        self._label = labels[-1] if has_labels else self._label
        begins = np.isin(starts, firsts[1:] if self._has_begun else firsts)
        self._has_begun = following > firsts[-1] or (self._has_begun and not len(breaks))
        return self._inputs(signal, starts), starts + (self.window.length - 1 - kept), begins
