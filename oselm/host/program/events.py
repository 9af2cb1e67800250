"""From a take or an event of any length to a window of a fixed one, stated once. See docs/events.md.

Each frame of rows gives one *slow row*, and a device keeps the last few of those. After each, it runs
`level` and `hear`. At the end of a take it runs `close`. If either `fires`, the event is the slow rows with
the ages from `oldest` down to `newest`. Any `trim` narrows those, and `stretch` makes the window.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Iterator, Tuple

import numpy as np

from .features import Block, Channel
from .operations import (
    Constant,
    Index,
    Input,
    Log,
    Lookup,
    Need,
    Past,
    Register,
    Routine,
    Span,
    Towards,
    Turn,
    Value,
    choice,
    greatest,
    larger,
    least,
    smaller,
    total,
    within,
)
from .scans import Scan

#: A place between two slow rows has so many fraction bits.
PLACE_BITS = 8
#: The trigger's running means have so many more fraction bits than a level.
GUARD_BITS = 8
#: When the level drops, the floor moves by at least 2**-2 of the way.
DROPPING = 2
#: No event begins until so many levels have gone into the floor.
SETTLING = 4
#: The words that NumPy works on together. They stay in the processor's cache.
BATCH_WORDS = 1 << 15


@dataclass(frozen=True)
class Events:
    """The constants of an event design. Counts are in slow rows, and levels are raw logarithms.

    A `frame` of rows begins every `hop`. It gives the bands that end at the bins `edges`, or else its mean.
    A device keeps `longest` slow rows. With bands, the ends that lie `trim` below the event's peak are
    dropped; and if there is a `depth`, words count from that peak, and stop so far below it. Without bands,
    a level compares the last `block` rows with those before, and the channels have these `weights`.

    The trigger takes a level below `silence` for that. An event begins `rise` above the floor, and ends after
    `hang` calm rows. A row half as far above the floor is not calm if it follows within `lead` rows. So many
    are kept at each end. An event is dropped unless `least` rows passed the rise. The floor moves by
    2**-`inertia` of the way to each level.
    """

    frame: int
    hop: int
    longest: int
    edges: Tuple[int, ...] = ()  # noqa: UP006  # pydantic reads these
    trim: int = 0
    depth: int = 0
    block: int = 0
    weights: Tuple[int, ...] = ()  # noqa: UP006
    silence: int = 0
    rise: int = 1
    hang: int = 1
    lead: int = 0
    least: int = 1
    inertia: int = 5

    @property
    def most_rows(self) -> int:
        """The rows of the signal in the longest event."""
        return (self.longest - 1) * self.hop + self.frame

    def frames_in(self, rows: Any) -> Any:
        """The slow rows that takes of so many rows give."""
        return np.maximum((rows - self.frame) // self.hop + 1, 0)


class EventRoutines:
    """The routines of an event design, from a `frame` of so many `channels` to a window of so many `rows`.

    A slow row has `slow_channels` words. With bands its level follows them, so that it is `width` words wide.
    The window has `columns`: those channels, and with `has_duration` the logarithm of the event's slow rows.
    """

    def __init__(self, events: Events, frame: Block, channels: int, rows: int, *, has_duration: bool) -> None:
        self.events, self.channels, self.rows, self._block = events, channels, rows, frame
        self.slow_channels = channels * (len(events.edges) or 1)
        self.width = self.slow_channels + (1 if events.edges else 0)
        self.columns = self.slow_channels + (1 if has_duration else 0)
        self._log_bits = frame.fraction_bits["log"]
        self._most_seen = max(events.longest, 2 * events.block + (1 << events.inertia))

    @cached_property
    def frame(self) -> Routine:
        """A turn for each channel. The outputs of all turns, in order, are the words of a slow row."""
        channel = Channel(self._block, Turn(self.channels).called("channel"))
        if self.events.edges:
            slow = channel.log_bands
        else:
            slow = channel.words if self.events.frame == 1 else channel.mean
        return Routine("frame", {"slow": slow}, turns=self.channels)

    @cached_property
    def slow_word(self) -> Need:
        """What a word of a slow row holds."""
        point = self._log_bits if self.events.edges else self._block.word.fraction_bits
        return Need(point, self.frame.outputs["slow"].span)

    def _past(self, ages: Value, channels: Value, name: str) -> Value:
        return Past(ages, channels, self.events.longest, self.slow_word.span).called(name)

    @cached_property
    def level(self) -> Routine:
        """How loud the newest slow row is. `seen` is that register, as it is before `hear`."""
        events, count = self.events, self.slow_channels
        if events.edges:
            level = greatest(self._past(Constant(0), Index(count), "band"))
            return Routine("level", {"level": level.kept("level", self._log_bits)})
        index, seen = Index(events.block * count), Input("seen", (0, self._most_seen))
        ages = Lookup("level_ages", [at // count for at in range(index.length)], index)
        channels = Lookup("level_channels", [at % count for at in range(index.length)], index)
        new = self._past(smaller(ages, seen).called("new_age"), channels, "new_word")
        old = self._past(smaller(ages + events.block, seen).called("old_age"), channels, "old_word")
        change = abs((new - old).called("change")).called("distance")
        weights = Lookup("level_weights", events.weights * events.block, index)
        motion = total(change * weights).kept("motion", self.slow_word.fraction_bits)
        level = self._block.log("log_motion", motion) * 2
        return Routine("level", {"level": level.kept("level", self._log_bits)})

    @cached_property
    def _states(self) -> tuple[Register, Register, Register, Register]:
        """The slow rows of this take; those of any open event; its last calm ones; and its loud ones."""
        events = self.events
        ends = {"seen": self._most_seen, "open_rows": events.longest, "calm_rows": events.hang}
        seen, length, calm = (Register(name, (0, most)) for name, most in ends.items())
        return seen, length, calm, Register("loud_rows", (0, events.least))

    def _ages(self, length: Value, calm: Value) -> dict[str, Value]:
        """Of an event of so many slow rows, the last of which are `calm`."""
        oldest = larger(length - 1, 0).called("first_age")
        return {"oldest": oldest, "newest": within(calm - self.events.lead, 0, oldest)}

    @cached_property
    def hear(self) -> Routine:
        """The trigger's step, from the `level`. It finds events only while the input `listen` is high.

        `floor` is the running mean of the levels outside events, and `excess` that of how far they lie above
        it. So an unsteady noise raises the threshold. The first level of a take replaces both.
        """
        events, bits, (seen, length, calm, loud) = self.events, self._log_bits, self._states
        given = Input("level", self.level.outputs["level"].span)
        level = (larger(given, events.silence).called("audible") << GUARD_BITS).called("fine_level")
        floor, excess = (
            Register(name, (0, level.span[1])).kept(name, bits + GUARD_BITS) for name in ("floor", "excess")
        )
        rise = ((excess << 2) + (events.rise << GUARD_BITS)).kept("rise", bits + GUARD_BITS)
        above = (level - floor).called("above_floor")
        is_loud, is_faint = (above > rise).called("is_loud"), (above > rise >> 1).called("is_faint")
        is_tail = (is_faint & (calm < events.lead + 1).called("is_near")).called("is_tail")

        listen, heard = Input("listen"), larger(seen - 2 * events.block, 0).called("heard")
        may_begin = ((heard >= SETTLING).called("has_settled") & is_loud).called("may_begin")
        was_open = (length > 0).called("was_open")
        is_open = (listen & (was_open | may_begin).called("goes_on")).called("is_open")
        before = choice(was_open, length, smaller(seen, events.lead).called("lead")).called("rows_before")
        rows = smaller(before + 1, events.longest).called("event_rows")
        calms = choice((is_loud | is_tail).called("sounds"), 0, smaller(calm + 1, events.hang)).called(
            "calms"
        )
        louds = choice(is_loud, smaller(loud + 1, events.least), loud).called("louds")
        is_full = (is_open & (rows >= events.longest).called("fills")).called("is_full")
        is_over = (is_full | (calms >= events.hang).called("has_faded")).called("is_over")
        stays = (is_open & (~is_over).called("is_not_over")).called("stays_open")
        ends = (is_open & is_over).called("ends")
        fires = ends & (louds >= events.least).called("is_long_enough")

        halvings = smaller(Log(heard + 1, 0).called("halvings_so_far"), events.inertia).called("halvings")
        drops = (above < -rise).called("drops")
        pace = choice(drops, smaller(halvings, DROPPING), halvings).called("pace")
        beyond = choice((halvings > 0).called("has_floor"), larger(above, 0), 0).called("beyond_floor")
        held = choice(is_full, level, floor).called("held_floor")
        updates = {
            seen: smaller(seen + 1, self._most_seen),
            length: choice(stays, rows, 0),
            calm: choice(stays, calms, 0),
            loud: choice(stays, louds, 0),
            floor: choice(is_open, held, Towards(floor, level, pace)),
            excess: choice(is_open, excess, Towards(excess, beyond, halvings)),
        }
        return Routine("hear", {"fires": fires, **self._ages(rows, calms)}, updates)

    @cached_property
    def close(self) -> Routine:
        """The end of a take. With `listen` that ends any open event, and otherwise the take is the event."""
        events, listen, (seen, length, calm, loud) = self.events, Input("listen"), self._states
        was_found = (listen & (loud >= events.least).called("was_long_enough")).called("was_found")
        was_marked = ((~listen).called("is_by_hand") & (seen > 0).called("has_rows")).called("was_marked")
        rows = choice(listen, length, smaller(seen, events.longest)).called("closed_rows")
        ages = self._ages(rows, choice(listen, calm, 0).called("closed_calms"))
        cleared = {state: Constant(0) for state in self._states}
        return Routine("close", {"fires": was_found | was_marked, **ages}, cleared)

    @cached_property
    def listening(self) -> Scan:
        """`hear`, level by level."""
        return Scan([self.hear], ["level"], ["fires", "oldest", "newest"])

    @cached_property
    def closing(self) -> Scan:
        """`close`, in the same way."""
        return Scan([self.close], ["listen"], ["fires", "oldest", "newest"])

    def _ends(self) -> tuple[Input, Input]:
        ages = 0, self.events.longest - 1
        return Input("newest", ages), Input("oldest", ages)

    @cached_property
    def trim(self) -> Routine | None:
        """With bands: the event's `peak` level, and its ages without the quiet ends."""
        if not self.events.edges:
            return None
        ages = within(Index(self.events.longest), *self._ends()).called("age")
        levels = self._past(ages, Constant(self.slow_channels), "row_level")
        peak = greatest(levels).called("peak")
        is_kept = (levels > (peak - self.events.trim).called("quiet")).called("is_kept")
        oldest = greatest(choice(is_kept, ages, 0).called("old_candidate"))
        newest = least(choice(is_kept, ages, self.events.longest - 1).called("new_candidate"))
        return Routine("trim", {"peak": peak, "oldest": oldest, "newest": newest})

    @cached_property
    def stretch(self) -> Routine:
        """A turn for each column of the window, which runs from the event's oldest row to its newest."""
        events, (point, (low, high)), (newest, oldest) = self.events, self.slow_word, self._ends()
        turn = Turn(self.columns).called("column")
        channel = smaller(turn, self.slow_channels - 1).called("channel")
        steps = larger(oldest - newest, 0).called("steps")
        # With so many more bits the last row falls on the newest, and an event of as many rows is unchanged.
        finer = (self.rows * events.longest).bit_length() + 1
        stride = (steps * ((1 << PLACE_BITS + finer) // (self.rows - 1))).called("stride")
        place = Index(self.rows).times(stride, finer).kept("place", PLACE_BITS)
        whole = (place >> PLACE_BITS).called("whole")
        share = within(place - (whole << PLACE_BITS), 0, (1 << PLACE_BITS) - 1).called("share")
        age = larger(oldest - whole, 0).called("age")
        early = self._past(age, channel, "early")
        late = self._past(larger(age - 1, 0).called("next_age"), channel, "late")
        moved = (late - early).called("slope").times(share, PLACE_BITS).called("moved")
        word = within((early + moved).called("between"), low, high)
        if events.depth:
            word = within((word - Input("peak", (low, high))).called("relative"), -events.depth, 0)
        if self.columns > self.slow_channels:
            duration = self._block.log("duration", (steps + 1).called("count"))
            word = choice((turn < self.slow_channels).called("is_channel"), word, duration)
        return Routine("stretch", {"stretched": word.kept("stretched", point)}, turns=self.columns)

    @property
    def routines(self) -> list[Routine]:
        """All of them, in the order in which a device runs them."""
        return [
            each for each in (self.frame, self.level, self.hear, self.close, self.trim, self.stretch) if each
        ]

    @property
    def window_word(self) -> Need:
        """What a word of the window holds."""
        return Need(self.slow_word.fraction_bits, self.stretch.outputs["stretched"].span)

    def slow_rows(self, words: Any, starts: Any) -> Any:
        """A row of `width` words for the frame at each start. Its level is there only with bands."""
        frame, found = self.events.frame, np.zeros((len(starts), self.width), np.int32)
        if frame == 1:
            return words[starts]
        for some in batches(len(starts), frame * self.channels):
            frames = words[starts[some, None] + np.arange(frame)]
            slow = self.frame.run({"frame": frames}, (len(frames), self.channels))["slow"]
            by_frame = slow.reshape(-1, len(frames), self.channels).transpose(1, 2, 0)
            found[some, : self.slow_channels] = by_frame.reshape(len(frames), -1)
        if self.events.edges:
            found[:, -1] = self.levels(found, np.arange(len(found)), np.zeros(len(found), np.intp))
        return found

    def levels(self, slow: Any, now: Any, seen: Any) -> Any:
        """The level of the slow rows at the places `now`, each of which follows so many of its take."""
        found, seen = np.zeros(len(now), np.int64), np.minimum(seen, self._most_seen)
        for some in batches(len(now), self.slow_channels * max(self.events.block, 1)):
            given = {"past": slow, "now": now[some], "seen": seen[some]}
            found[some] = self.level.run(given, now[some].shape)["level"]
        return found

    def spans(self, slow: Any, ends: Any, counts: Any) -> dict[str, Any]:
        """What `stretch` takes of the events that are the last so many slow rows before each end."""
        found = {
            "now": ends - 1,
            "newest": np.zeros_like(ends),
            "oldest": np.minimum(counts, self.events.longest) - 1,
        }
        if self.trim is None:
            return found
        parts = [
            self.trim.run(
                {"past": slow, **{name: each[some] for name, each in found.items()}}, ends[some].shape
            )
            for some in batches(len(ends), self.events.longest)
        ]
        return {
            **found,
            **{name: np.concatenate([each[name] for each in parts]) for name in self.trim.outputs},
        }

    def stretched(self, slow: Any, ends: Any, counts: Any) -> Any:
        """The windows of such events, by event, row and column. Each has a slow row or more."""
        found = np.empty((len(ends), self.rows, self.columns), np.int32)
        spans = self.spans(slow, ends, counts) if len(ends) else {}
        for some in batches(len(ends), self.rows * self.columns):
            given = {"past": slow, **{name: each[some, None] for name, each in spans.items()}}
            found[some] = self.stretch.run(given, (len(ends[some]), self.columns))["stretched"].swapaxes(0, 1)
        return found

    def slow_takes(self, words: Any, firsts: Any, ends: Any) -> tuple[Any, Any, Any]:
        """The slow rows that a device keeps of some takes; and for each take their end and their count."""
        every = self.events.frames_in(ends - firsts)
        counts = np.minimum(every, self.events.longest)
        after = np.cumsum(counts)
        numbers = np.arange(counts.sum()) + np.repeat(every - after, counts)
        return self.slow_rows(words, np.repeat(firsts, counts) + numbers * self.events.hop), after, counts

    def windows(self, words: Any, firsts: Any, ends: Any) -> Any:
        """The window of each take that is marked by hand, from the row `first` to just before its end."""
        return self.stretched(*self.slow_takes(words, firsts, ends))


class Listener:
    """The trigger, on one take that comes in pieces. It gives each event's first row, and the row after it.

    `EventRoutines.windows` makes of those rows just what a device does.
    """

    def __init__(self, routines: EventRoutines) -> None:
        self._routines, self._events = routines, routines.events
        self._state: dict[str, Any] = {each.name: 0 for each in routines.hear.states}
        self._words = np.zeros((0, routines.channels), np.int32)
        self._slow = np.zeros((0, routines.width), np.int32)
        self._count = self._skip = 0

    @property
    def reach(self) -> int:
        """No event that is still to come begins before this row."""
        return max(self._count - self._events.longest, 0) * self._events.hop

    def feed(self, words: Any, *, listen: bool = True) -> list[Span]:
        """The events that these rows complete. Without `listen` it only follows the floor."""
        events, words = self._events, np.concatenate([self._words, words])
        count = int(events.frames_in(len(words) - self._skip))
        new = self._routines.slow_rows(words, self._skip + np.arange(count) * events.hop)
        used = self._skip + count * events.hop
        self._words, self._skip = words[used:], max(used - len(words), 0)
        slow, numbers = np.concatenate([self._slow, new]), np.arange(count)
        levels = self._routines.levels(slow, len(self._slow) + numbers, self._count + numbers)
        self._slow = slow[max(len(slow) - 2 * events.block, 0) :]
        return self.hear(levels, listen=listen)

    def hear(self, levels: Any, *, listen: bool = True) -> list[Span]:
        """The same, from the levels of further slow rows."""
        if not len(levels):
            return []
        self._state["listen"] = listen
        found = self._routines.listening.run({"level": levels.tolist()}, self._state)
        first, self._count = self._count, self._count + len(levels)
        return [self._rows(first + at, *ages) for at, (fires, *ages) in enumerate(found) if fires]

    def close(self, *, listen: bool = True) -> list[Span]:
        """Any event that the take's end completes. Without `listen` that is the take itself."""
        ((fires, *ages),) = self._routines.closing.run({"listen": [listen]}, self._state)
        return [self._rows(self._count - 1, *ages)] if fires else []

    def _rows(self, now: int, oldest: int, newest: int) -> Span:
        return (now - oldest) * self._events.hop, (now - newest) * self._events.hop + self._events.frame


def batches(count: int, words: int) -> Iterator[slice]:
    """Slices of so many samples, each of which takes so many words."""
    step = max(BATCH_WORDS // words, 1)
    return (slice(first, first + step) for first in range(0, count, step))
