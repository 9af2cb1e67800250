"""Seeded random scenes for a sensor core: signals at any pace, pins, back-pressure, packets and resets."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from oselm.host.program.alarms import LEAST_SAMPLES
from oselm.host.program.events import EventRoutines
from oselm.host.program.safeguards import MOST_COUNT, Watch
from oselm.host.protocol.packets import (
    BATCHES,
    COUNT_SHIFT,
    SET_COUNT_FIELDS,
    WORD_BITS,
    WORD_MASK,
    Request,
    SensorRequest,
    frame_word,
    packed,
)
from oselm.model.numbers import quantise
from oselm.model.program.sensor import Sensor
from oselm.model.tasks.samples import Excerpt
from oselm.rtl.sensor.ports import SensorPorts
from oselm.rtl.sensor.top import SensorNetlist
from oselm.tb.plan import Exchange, Scene, SensorPlan
from oselm.tb.sensor.signals import (
    between_pauses,
    broken,
    event_rows,
    lively,
    made_up,
    made_up_take,
    made_up_window,
    trigger_rows,
)
from oselm.tb.traffic import FAULTS, Traffic

#: The most rows that a take spends between two windows. A longer hop gets takes of one window.
_LONGEST_HOP = 1 << 14
_BESIDE_A_ROW = "s_row_tdata", "s_row_tuser", "s_row_tlast", "listen"
#: Gives so many rows, and any scaled targets.
Source = Callable[[int], tuple[Any, Any]]


def default_windows(netlist: SensorNetlist) -> int:
    """About how many windows a run has: fewer for a slow sensor."""
    return min(max(300_000 // netlist.window_cycles, 30), 200)


class SensorTraffic(Traffic):
    """Makes the plan of `oselm sim --sensor`. With an `excerpt`, half of the takes are real."""

    def __init__(self, sensor: Sensor, excerpt: Excerpt | None, seed: int) -> None:
        super().__init__(sensor.design, None, seed)
        self._sensor, self._excerpt, self._ports = sensor, excerpt, SensorPorts(sensor)
        self.netlist, self.plan = SensorNetlist(sensor), SensorPlan(seed=seed, scenes=[])
        self._pins = [name for name in ("learn", "commission", "restore") if name in self._ports.inputs]
        self._guards = sensor.rules.guards
        self._changes: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._now = self._windows = 0
        #: Of an event design: whether the last take has had no TLAST, and the cycle of the last event's end.
        self._is_open, self._event_at = False, 0

    def scenes(self, windows: int) -> SensorPlan:
        """Each kind of scene once, and then at random until the rows have made about so many windows."""
        self.alone(4)
        if self._design.detects:  # with few windows, it only gets as far as its first thresholds
            steady = self._guards.steady
            is_whole = windows - self._windows >= steady + 2 * LEAST_SAMPLES
            self.commissioning(steady if is_whole else LEAST_SAMPLES, pulse=self._random.random() < 0.5)
            self.restored()
        kinds: list[Callable[[], None]] = [
            self.hurried,
            self.stalled,
            self.hosted,
            self.cut_short,
            self.steered,
            self.biased,
        ]
        if self._sensor.rules.watch:
            kinds.append(partial(self.failing, windows // 8))
        if self.netlist.hearing:
            kinds.append(self.queued)
        self._random.shuffle(kinds)
        for kind in kinds:
            kind()
        while self._windows < windows:
            self._random.choice([*kinds, self.hosted, self.steered])()
        self.alone(1)
        return self.plan

    def alone(self, windows: int) -> None:
        """At the highest rate, learning, with no host."""
        self._begin(learn=1, after=self.netlist.restore_cycles)
        for count in (windows - windows // 2, windows // 2):
            self._take(count, self.netlist.row_cycles, labelled=True)
        self._finish("alone", paced=True, closing=[], wait=2 * self.netlist.window_cycles)

    def commissioning(self, windows: int, *, pulse: bool) -> None:
        """So many windows of a working sensor, after a pulse or with the pin held; and then two more."""
        self._begin(after=self.netlist.restore_cycles)
        self._set(commission=1)
        if pulse:
            self._changes[self._now + 1]["commission"] = 0
        for _ in range(0, windows, 4):
            self._take(4, self.netlist.row_cycles, source=self._lively)
        self._set(commission=0)
        self._take(2, self.netlist.row_cycles, source=self._lively)
        self._finish("commissioning", paced=True)

    def restored(self) -> None:
        """A pulse of `restore`, which also ends any commissioning."""
        self._begin()
        self._set(restore=1)
        self._now += 2
        self._finish("restored", wait=self.netlist.restore_cycles)

    def failing(self, most: int) -> None:
        """A sensor that breaks and works again, while it learns. No take has over `most` windows, or 2."""
        rng, watch = self._random, self._guards.watch or Watch()

        def source(rows: int) -> tuple[Any, Any]:
            words, t = self._lively(rows)
            return broken(rng, words, watch.flat), t

        self._begin(learn=1)
        for _ in range(1 if watch.frozen else 3):
            streak = rng.choice([watch.frozen, *filter(None, watch.stuck)])
            self._take(max(min(streak + 2, most), 2), self.netlist.row_cycles, labelled=True, source=source)
        self._take(1, self.netlist.row_cycles, labelled=True, source=self._lively)
        self._finish("failing")

    def biased(self) -> None:
        """A host sets counts near their limits. Then comes a run of one label, and a window of some more."""
        rng, count = self._random, len(self._sensor.counts)
        self._begin(learn=1)
        positions = rng.sample(range(count), min(count, 12))
        sent = [
            self._set_count(positions[0], -rng.randint(1, MOST_COUNT)),
            self._own(SensorRequest.READ_COUNTS),
        ]
        sent += [self._set_count(position, self._count_at(position)) for position in positions]
        packets = [(0, each) for each in sent]
        self._now += 20 * len(packets) + 5 * count
        for windows in (4, *[1] * min(len(self._guards.allowances), 3)):
            self._take(windows, self.netlist.row_cycles, labelled=True, source=self._lively)
        self._finish("biased", packets=packets)

    def hurried(self) -> None:
        """Rows that come too fast, and then some that do not."""
        self._begin(learn=self._random.getrandbits(1))
        fast = max(self.netlist.row_cycles // 4, 1)
        for gap in (1, self._sensor.channels, fast, self.netlist.row_cycles):
            self._take(self._random.randint(1, 3), gap, jitter=self._random.random() < 0.5)
        self._finish("hurried")

    def stalled(self) -> None:
        """A sink of decisions that takes its time."""
        self._signal(4)
        self._toggle("m_decision_tready", 8)
        self._finish("stalled", packets=self._packets(1))

    def queued(self) -> None:
        """Short events that pile up behind a decision which is not taken, until rows are lost."""
        rng, gap, window = self._random, self.netlist.row_cycles, self._sensor.window
        self._begin(learn=1)
        self._changes[0]["m_decision_tready"] = 0
        for number in range(rng.randint(3, 5)):
            words, t = self._words(window.length + rng.randrange(4 * window.hop))
            self._event_take(words, self._label(t, True), gap, False, set(), listen=False, ends=True)
            self._now += self.netlist.window_cycles if number == 0 else window.hop * gap
            self._windows += 1
        for name in self._pins:
            self._toggle(name, 0 if name == "restore" else 4)
        self._finish("queued")

    def steered(self) -> None:
        """Pins at any time."""
        self._signal(6)
        for name in self._pins:
            self._toggle(name, 2 if name == "restore" else 6)
        if self.netlist.hearing:
            self._flip_listen(6)
        self._finish("steered")
        if self._design.detects and self._random.random() < 0.7:
            self.restored()

    def hosted(self) -> None:
        """Packets of every kind in between."""
        self._signal(3)
        self._toggle("restore", self._random.choice((0, 0, 2)))
        self._finish("hosted", packets=self._packets(8), **self._pauses())

    def cut_short(self) -> None:
        """A reset at any time."""
        rng = self._random
        self._signal(2)
        self._toggle("m_decision_tready", 4)
        at = rng.randint(1, self._now + self.netlist.window_cycles)
        packets = self._packets(rng.choice((0, 3)))
        self._changes = defaultdict(
            dict, {cycle: each for cycle, each in self._changes.items() if cycle < at}
        )
        self._now = at
        self._finish(
            "cut short", packets=packets, reset_at=at, reset_cycles=rng.choice((1, 1, 3)), **self._pauses()
        )

    def _begin(self, learn: int = 0, after: int = 0) -> None:
        self._changes, self._now = defaultdict(dict), 0
        self._set(**self._at_rest() | {"learn": learn})
        self._now, self._event_at = after + 1, -self.netlist.window_cycles

    def _at_rest(self) -> dict[str, int]:
        return {**dict.fromkeys(self._pins, 0), "m_decision_tready": 1, **self._noise()}

    def _noise(self) -> dict[str, int]:
        """The stream of rows while it is not valid."""
        inputs = self._ports.inputs
        noise = {name: self._random.getrandbits(inputs[name]) for name in _BESIDE_A_ROW if name in inputs}
        return noise | {"s_row_tvalid": 0}

    def _set(self, **values: int) -> None:
        self._changes[self._now].update(values)

    def _finish(self, name: str, **options: Any) -> None:
        self._set(**self._at_rest())
        layout, netlist, stages = self.planner.layout, self.netlist, self._sensor.front_end.stages
        words = layout.span(("P", "beta")) + len(layout.counters) + 3 * stages.length * stages.columns
        words += len(self._sensor.counts)
        timeout = 8 * netlist.window_cycles + 2 * netlist.restore_cycles + 40 * words + self._now + 1000
        # A window may go after one packet, but not after two.
        reads = Request.IDENTIFY, Request.READ_STATE, Request.READ_COUNTERS, Request.CLEAR_COUNTERS
        closing = [
            *map(self.planner.request, reads),
            *map(self._own, (SensorRequest.READ_COUNTS, SensorRequest.READ_SENSOR)),
        ]
        changes = sorted(self._changes.items())
        defaults = {"closing": closing, "wait": netlist.hearing.latency if netlist.hearing else 0}
        self.plan.scenes.append(Scene(name=name, changes=changes, timeout=timeout, **{**defaults, **options}))

    def _signal(self, windows: int) -> None:
        """Takes at about the highest rate."""
        self._begin(learn=self._random.random() < 0.8)
        while windows > 0:
            count = self._random.randint(0, 3)
            self._take(count, self.netlist.row_cycles, jitter=True)
            windows -= count

    def _toggle(self, name: str, count: int) -> None:
        """Change an input so many times during the scene so far. Some changes last for one cycle."""
        rng, level = self._random, self._changes[0][name]
        times = {rng.randrange(1, self._now) for _ in range(count)}
        for cycle in sorted(
            times | {cycle + 1 for cycle in times if rng.random() < 0.3 and cycle + 1 < self._now}
        ):
            self._changes[cycle][name] = level = 1 - level

    def _flip_listen(self, count: int) -> None:
        """Invert `listen` beside the rows of the scene so far, from one to the next of so many."""
        rows = [values for _, values in sorted(self._changes.items()) if values.get("s_row_tvalid")]
        places = sorted(self._random.randrange(len(rows) + 1) for _ in range(count))
        for first, end in zip(places[::2], places[1::2], strict=False):
            for values in rows[first:end]:
                values["listen"] ^= 1

    def _take(
        self,
        windows: int,
        gap: int,
        *,
        jitter: bool = False,
        labelled: bool = False,
        source: Source | None = None,
    ) -> None:
        """The rows of so many windows and some more, which end in a TLAST, a new label, or neither.

        The events of a `source` are marked by hand.
        """
        if hearing := self._sensor.front_end.stages.hearing:
            self._events(hearing, windows, gap, jitter, labelled, source)
            return
        rng, (length, hop) = self._random, (self._sensor.window.length, self._sensor.window.hop)
        if hop > _LONGEST_HOP and windows > 1:
            for _ in range(windows):
                self._take(1, gap, jitter=jitter, labelled=labelled, source=source)
            return
        spare = rng.randrange(min(hop, length))
        count = length + (windows - 1) * hop + spare if windows else rng.randint(1, length)
        words, t = (source or self._words)(count)
        label, ends = self._label(t, labelled), rng.random() < 0.7 or hop > length
        for number, row in enumerate(words.tolist(), 1):
            if self._design.task == "regress" and rng.random() < 0.3:
                label = self._label(None, labelled)
            self._row(row, label, gap, jitter, s_row_tlast=int(ends and number == count))
        self._windows += windows

    def _row(self, words: list[int], label: int, gap: int, jitter: bool, **flags: int) -> None:
        labels = {"s_row_tuser": label} if self._ports.label else {}
        self._set(s_row_tdata=packed(self._ports.row, words), s_row_tvalid=1, **labels, **flags)
        self._changes[self._now + 1].update(self._noise())
        self._now += self._random.randint(max(gap // 2, 1), 2 * gap) if jitter else gap

    def _events(
        self,
        hearing: EventRoutines,
        count: int,
        gap: int,
        jitter: bool,
        labelled: bool,
        source: Source | None,
    ) -> None:
        """Takes with so many events or more, by hand or for the trigger. With none, it is under a frame."""
        rng, wanted = self._random, self._windows + count
        if self._is_open and not jitter:
            self._event_take(self._words(1)[0], 0, gap, False, {0}, listen=rng.random() < 0.5, ends=True)
        if not count:
            words = self._words(rng.randint(1, max(hearing.events.frame - 1, 1)))[0]
            self._event_take(words, self._label(None, labelled), gap, jitter, set(), listen=False, ends=True)
        while self._windows < wanted:
            listen = not source and rng.random() < 0.5
            rows = hearing.events.frame + rng.randint(3, 11) * hearing.events.hop
            words, t = source(rows) if source else self._event_words(hearing, listen)
            firing, ends = trigger_rows(hearing, words) if listen else set(), not jitter or rng.random() < 0.8
            if firing and rng.random() < 0.3:  # the take ends while the trigger is at work
                words = words[: max(firing) + 1 + rng.randrange(hearing.events.hop)]
            self._windows += len(firing) if listen else 1
            firing.add(len(words) - 1)
            self._event_take(words, self._label(t, labelled), gap, jitter, firing, listen=listen, ends=ends)

    def _event_words(self, hearing: EventRoutines, listen: bool) -> tuple[Any, Any]:
        """The rows of a take, and any scaled targets."""
        rng, events, excerpt = self._random, hearing.events, self._excerpt
        sizes = hearing.channels, self._sensor.front_end.word_bits
        if excerpt and rng.random() < 0.5:
            chosen = rng.randrange(len(excerpt.t))
            words, t = excerpt.rows(chosen).astype(np.int64), excerpt.t[chosen]
        elif listen and rng.random() < 0.5:
            return made_up_take(rng, events, *sizes, rng.randint(1, 2)), None
        else:
            words, t = made_up(rng, event_rows(rng, events), *sizes), None
        return between_pauses(events, words) if listen else words, t

    def _event_take(
        self, words: Any, label: int, gap: int, jitter: bool, firing: set[int], *, listen: bool, ends: bool
    ) -> None:
        """Only a frame after a row that is `firing` needs the whole `gap`, so the other rows come sooner.

        Unless the gap is too short anyway, such a row waits until the last event has had its time.
        """
        rng, netlist, slow_until = self._random, self.netlist, 0
        assert netlist.hearing
        quick = min(gap, netlist.gap_for(netlist.hearing.frame_cycles))
        for number, row in enumerate(words.tolist()):
            if number in firing:
                if gap >= netlist.row_cycles:
                    self._now = max(self._now, self._event_at + netlist.window_cycles // (4 if jitter else 1))
                self._event_at, slow_until = self._now, number + self._sensor.window.hop
            # TUSER counts only beside the row that ends an event.
            own = self._label(None, True) if number not in firing and rng.random() < 0.1 else label
            last = ends and number + 1 == len(words)
            flags = {
                "s_row_tlast": int(last),
                "listen": int(listen != (last and jitter and rng.random() < 0.2)),
            }
            self._row(
                row, own, gap if number < slow_until else quick, jitter and rng.random() < 0.02, **flags
            )
        self._now = max(self._now, self._event_at + (self._sensor.window.hop - 1) * (gap - quick) + gap)
        self._is_open = not ends

    def _words(self, rows: int) -> tuple[Any, Any]:
        """Rows, and any scaled targets. A real window is played round and round."""
        if self._excerpt is None or self._random.random() < 0.5:
            return made_up(self._random, rows, self._sensor.channels, self._sensor.front_end.word_bits), None
        chosen = self._random.randrange(len(self._excerpt.t))
        return np.resize(self._excerpt.rows(chosen), (rows, self._sensor.channels)), self._excerpt.t[chosen]

    def _lively(self, rows: int) -> tuple[Any, Any]:
        """Those of a sensor that works: real windows one after another, if there are any."""
        rng, excerpt, parts = self._random, self._excerpt, list[Any]()
        if excerpt is None:
            return lively(rng, rows, self._sensor.channels, self._sensor.front_end.word_bits), None
        while sum(map(len, parts)) < rows:
            parts.append(excerpt.rows(chosen := rng.randrange(len(excerpt.t))))
        return np.vstack(parts)[:rows].astype(np.int64), excerpt.t[chosen]

    def _window_words(self) -> list[int]:
        """A window as a host sends it. A real take is stretched first."""
        rng, stages = self._random, self._sensor.front_end.stages
        if self._excerpt is None or rng.random() < 0.5:
            window = made_up_window(rng, stages)
        else:
            rows = self._excerpt.rows(rng.randrange(len(self._excerpt.t)))
            window = stages.windows(rows, np.array([0]), np.array([len(rows)]))
        return [int(word) & WORD_MASK for word in window.flat]

    def _label(self, t: Any, labelled: bool) -> int:
        """A row's TUSER: that of some targets, or any bits."""
        rng, fields = self._random, self._ports.label
        if not fields:
            return 0
        if t is None:
            values = [
                rng.getrandbits(each.bits) >> (rng.random() < 0.7 and each.bits > 2) for each in fields[1:]
            ]
        elif self._design.task == "classify":
            values = [t.argmax()]
        else:
            values = quantise(t.clip(0, 1), self._design.formats["t"].fraction_bits).tolist()
        return packed(fields, [labelled or rng.random() < 0.8, *values])

    def _own(self, request: SensorRequest, count: int = 0, payload: Any = ()) -> Exchange:
        return Exchange(name=request.name, words=[frame_word(request, count), *payload])

    def _set_count(self, position: int, value: int) -> Exchange:
        return self._own(SensorRequest.SET_COUNT, packed(SET_COUNT_FIELDS, [value, position]))

    def _count_at(self, position: int) -> int:
        """A count near 0 or its allowance, or of any size and sign."""
        rng, allowances = self._random, self._guards.allowances or (0,)
        near = min(max(allowances[position % len(allowances)] - rng.randrange(3), 0), MOST_COUNT)
        wild = rng.randint(~MOST_COUNT, MOST_COUNT) >> rng.randrange(8)
        is_lean = position > 0 and position + 1 == len(self._sensor.counts)
        return wild if is_lean else rng.choice((0, 1, near, near, near, wild))

    def _packets(self, count: int) -> list[tuple[int, Exchange]]:
        """At random times, some of them back to back."""
        times = sorted(self._random.randrange(self._now) for _ in range(count // 2 + 1))
        return sorted(
            ((self._random.choice(times), self.packet()) for _ in range(count)), key=lambda each: each[0]
        )

    def packet(self) -> Exchange:
        """Any request, which may be malformed."""
        rng, detects = self._random, self._design.detects
        codes: list[Any] = [*BATCHES, Request.LOAD_STATE, Request.READ_STATE, *[SensorRequest.FEATURES] * 3]
        own = [*SensorRequest][1:]
        codes += [Request.SET_THRESHOLD, *own, *own] if detects else own
        exchange = self.request(rng.choice(codes))
        if rng.random() < 0.1:
            exchange.words[0] |= 1 << rng.randrange(
                4, WORD_BITS if exchange.words[0] >> COUNT_SHIFT == 0 else COUNT_SHIFT
            )
            exchange.name += " (unknown)"
        return self._spoil(exchange, rng.choice(FAULTS)) if rng.random() < 0.3 else exchange

    def request(self, code: Request | SensorRequest) -> Exchange:
        """A well-formed one. Only a detector's sensor knows the two of the alarm."""
        rng, design = self._random, self._design
        if code in BATCHES:
            return self._batch(Request(code), rng.randint(0, 2))
        if code == SensorRequest.FEATURES:
            count = rng.choice((0, 1, 1, 2, 3))
            words = [word for _ in range(count) for word in self._window_words()]
            if words and rng.random() < 0.3:
                words[rng.randrange(len(words))] = rng.getrandbits(WORD_BITS)
            return self._own(SensorRequest.FEATURES, count, words)
        if code == SensorRequest.SET_COUNT:
            position = rng.randrange(len(self._sensor.counts) + 1)
            beyond = rng.getrandbits(SET_COUNT_FIELDS[1].bits) if rng.random() < 0.2 else 0
            return self._set_count(position | beyond, self._count_at(position))
        payload: list[int] = []
        if code in (Request.LOAD_STATE, SensorRequest.LOAD_WITH_ALARM):
            state = rng.choice((design.initial_state(), self._sensor.state))
            payload = self.planner.request(Request.LOAD_STATE, *state).words[1:]
        elif code in (Request.SET_THRESHOLD, SensorRequest.SET_ALARM) and design.detects:
            raw = rng.choice(
                (self._values("threshold", "outside")[0], self._sensor.threshold >> rng.randrange(8), 0)
            )
            payload = self._threshold(raw).words[1:]
        return Exchange(name=code.name, words=[frame_word(code), *payload])
