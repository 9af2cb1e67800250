"""The samples of an event design: whole takes that a program gives, and the events in a signal."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Iterable, Iterator

import numpy as np

from ..program.events import EventRoutines, Listener
from ..program.operations import Span
from .coder import Coder

#: About the most values of a signal that are worked on together.
PIECE_VALUES = 1 << 19


@dataclass(frozen=True, eq=False)
class Event:
    """The rows of a take from `start` to just before `end`. Its `values` are those of their sensor words."""

    start: int
    end: int
    values: Any = field(repr=False)


class GivenTakes:
    """A list of takes, each of which is rows in any container or an `Event`. Each has a frame or more."""

    def __init__(self, takes: Any, coder: Coder, hearing: EventRoutines) -> None:
        self._coder, self._hearing = coder, hearing
        is_list = isinstance(takes, Iterable) and getattr(takes, "ndim", 1) in (1, 3)
        self._takes: list[Any] = list(takes) if is_list else [None]
        for number, take in enumerate(self._takes):
            if isinstance(take, Event):
                continue
            if not _has_rows(take):
                raise ValueError(
                    "this design decides on whole takes, so X must be a list of them, each with the shape "
                    f"(rows, {len(coder.features)}); give even one take in a list, or pieces of one to feed()"
                )
            if len(take) < hearing.events.frame:
                raise ValueError(f"take {number} (from 0) {too_short(len(take), hearing.events.frame)}")

    def __len__(self) -> int:
        return len(self._takes)

    @property
    def judged_rows(self) -> int:
        """The rows by which to judge their units. Events alone were judged as they came, and give 0."""
        if all(isinstance(take, Event) for take in self._takes):
            return 0
        return sum(len(take.values if isinstance(take, Event) else take) for take in self._takes)

    def piece(self, start: int, count: int) -> tuple[Any, Any]:
        """At most `count` takes from number `start` on, as one matrix of values; and where each ends."""
        takes = [*map(self._values, range(start, min(start + count, len(self))))]
        ends = np.cumsum([*map(len, takes)], dtype=np.intp)
        return np.concatenate([np.empty((0, self._hearing.channels)), *takes]), ends

    def _values(self, number: int) -> Any:
        take = self._takes[number]
        if isinstance(take, Event):
            return take.values
        try:
            return self._coder.inputs(self._coder.feature_rows(take).cells(0, len(take)))
        except ValueError as error:
            raise ValueError(f"take {number} (from 0): {error}") from None


def _has_rows(take: Any) -> bool:
    """Whether something is a table, and not just one of its rows."""
    if isinstance(take, (list, tuple)):
        return not (take and (take[0] is None or np.isscalar(take[0])))
    return getattr(take, "ndim", 0) == 2 or (isinstance(take, np.ndarray) and bool(take.dtype.names))


def too_short(rows: int, frame: int) -> str:
    """The end of a message on a take that gives no event."""
    return f"has {rows:,} rows, and an event of this design takes {frame:,} or more"


class EventCutter:
    """A signal of sensor words that comes in pieces. It keeps the rows that an event may still need.

    It finds the events that a device does: by the trigger while it `listens`, and else by hand.
    """

    def __init__(self, hearing: EventRoutines, scales: Iterable[float]) -> None:
        self._hearing, self._scales, self.listens = hearing, np.array(scales), False
        self._begin_take()

    def _begin_take(self) -> None:
        self._listener = Listener(self._hearing)
        self._words, self._first = np.zeros((0, self._hearing.channels), np.int32), 0

    @property
    def rows(self) -> int:
        """Those of this take so far."""
        return self._first + len(self._words)

    def feed(self, words: Any) -> list[Event]:
        """The events that these rows end."""
        self._words = np.concatenate([self._words, words])
        found = [*self._events(self._listener.feed(words, listen=self.listens))]
        reach = self._listener.reach
        self._words, self._first = self._words[reach - self._first :], reach
        return found

    def end_take(self) -> list[Event]:
        """Any event that the take's end completes. The next row starts a take."""
        found = [*self._events(self._listener.close(listen=self.listens))]
        self._begin_take()
        return found

    def _events(self, spans: Iterable[Span]) -> Iterator[Event]:
        for start, end in spans:
            yield Event(start, end, self._words[start - self._first : end - self._first] / self._scales)
