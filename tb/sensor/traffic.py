"""Seeded random scenes for a sensor core: signals at any pace, pins, back-pressure, packets and resets."""

from collections import defaultdict
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.host.program.events import Events
from oselm.host.program.operations import transform_size
from oselm.host.program.rules import LEAST_SAMPLES
from oselm.host.protocol.packets import (
    BATCHES,
    COUNT_SHIFT,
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
from oselm.tb.traffic import FAULTS, Traffic


def made_up(draw: Random, rows: int, channels: int, bits: int) -> NDArray[np.int64]:
    """Sensor words by row and channel: full-scale squares, steps and impulses, or noise of any size."""
    time = np.arange(rows)
    low, high, size = -(1 << bits - 1), (1 << bits - 1) - 1, transform_size(rows)
    rng = np.random.default_rng(draw.getrandbits(64))

    def channel() -> NDArray[np.int64]:
        if draw.random() < 0.5:
            level = draw.choice((0, draw.randint(low, high) // 2))
            return (level + (rng.integers(low, high + 1, rows) >> draw.randrange(bits + 1))).clip(low, high)
        angles = 2 * np.pi * draw.randint(1, size) * time / size
        place = draw.randrange(rows)
        patterns = time < 0, time == place, time < place, time % 2 > 0, np.cos(angles) + np.sin(angles) > 0
        return np.where(draw.choice(patterns), *draw.sample((low, high), 2))

    return np.stack([channel() for _ in range(channels)], axis=1)


def made_up_take(draw: Random, events: Events, channels: int, bits: int, bursts: int) -> NDArray[np.int64]:
    """Faint noise with so many `bursts` of made-up rows. Some are too short for an event, or too long."""
    rng, parts = np.random.default_rng(draw.getrandbits(64)), []
    for _ in range(bursts):
        quiet = (2 * events.block + draw.randint(events.hang // 2, 2 * events.hang + 8)) * events.hop
        parts.append(rng.integers(-2, 3, (quiet + events.frame, channels)))
        most = draw.choice(
            (events.hop, events.most_rows // 2, events.most_rows // 2, 3 * events.most_rows // 2)
        )
        parts.append(made_up(draw, draw.randint(1, most), channels, bits))
    return np.vstack(parts)


#: The most rows that a take spends between two windows. A longer hop gets takes of one window.
_LONGEST_HOP = 1 << 14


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
        self._changes: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._now = self._windows = 0

    def scenes(self, windows: int) -> SensorPlan:
        """Each kind of scene once, and then at random until the rows have made about so many windows."""
        self.alone(4)
        if self._design.detects:
            self.commissioning(LEAST_SAMPLES + 2, pulse=self._random.random() < 0.5)
        kinds = [self.hurried, self.stalled, self.hosted, self.cut_short, self.steered]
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
        """By a pulse, which takes the least number of windows, or by a pin that is held."""
        self._begin(after=self.netlist.restore_cycles)
        self._set(commission=1)
        if pulse:
            self._changes[self._now + 1]["commission"] = 0
        for _ in range(0, windows, 4):
            self._take(4, self.netlist.row_cycles)
        self._set(commission=0)
        self._take(2, self.netlist.row_cycles)
        self._finish("commissioning", paced=True)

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

    def steered(self) -> None:
        """Pins at any time."""
        self._signal(6)
        for name in self._pins:
            self._toggle(name, 2 if name == "restore" else 6)
        self._finish("steered")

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
        self._now = after + 1

    def _at_rest(self) -> dict[str, int]:
        return {**dict.fromkeys(self._pins, 0), "m_decision_tready": 1, **self._noise()}

    def _noise(self) -> dict[str, int]:
        """The stream of rows while it is not valid."""
        names = [name for name in ("s_row_tdata", "s_row_tuser", "s_row_tlast") if name in self._ports.inputs]
        return {name: self._random.getrandbits(self._ports.inputs[name]) for name in names} | {
            "s_row_tvalid": 0
        }

    def _set(self, **values: int) -> None:
        self._changes[self._now].update(values)

    def _finish(self, name: str, **options: Any) -> None:
        self._set(**self._at_rest())
        layout, netlist = self.planner.layout, self.netlist
        words = (
            layout.span(("P", "beta"))
            + len(layout.counters)
            + 3 * self._sensor.window.length * self._sensor.channels
        )
        timeout = 8 * netlist.window_cycles + 2 * netlist.restore_cycles + 40 * words + self._now + 1000
        # A window may go after one packet, but not after two.
        reads = Request.IDENTIFY, Request.READ_STATE, Request.READ_COUNTERS, Request.CLEAR_COUNTERS
        closing = [*map(self.planner.request, reads), self._own(SensorRequest.READ_SENSOR)]
        changes = sorted(self._changes.items())
        self.plan.scenes.append(
            Scene(name=name, changes=changes, timeout=timeout, **{"closing": closing, **options})
        )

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

    def _take(self, windows: int, gap: int, *, jitter: bool = False, labelled: bool = False) -> None:
        """The rows of so many windows and some more, which end in a TLAST, a new label, or neither."""
        rng, (length, hop) = self._random, (self._sensor.window.length, self._sensor.window.hop)
        if hop > _LONGEST_HOP and windows > 1:
            for _ in range(windows):
                self._take(1, gap, jitter=jitter, labelled=labelled)
            return
        spare = rng.randrange(min(hop, length))
        count = length + (windows - 1) * hop + spare if windows else rng.randint(1, length)
        words, t = self._words(count)
        label, ends = self._label(t, labelled), rng.random() < 0.7 or hop > length
        for number, row in enumerate(words.tolist(), 1):
            if self._design.task == "regress" and rng.random() < 0.3:
                label = self._label(None, labelled)
            values = {
                "s_row_tdata": packed(self._ports.row, row),
                "s_row_tlast": int(ends and number == count),
            }
            self._set(**values, s_row_tvalid=1, **({"s_row_tuser": label} if self._ports.label else {}))
            self._changes[self._now + 1].update(self._noise())
            self._now += rng.randint(max(gap // 2, 1), 2 * gap) if jitter else gap
        self._windows += windows

    def _words(self, rows: int) -> tuple[Any, Any]:
        """Rows, and any scaled targets. A real window is played round and round."""
        if self._excerpt is None or self._random.random() < 0.5:
            return made_up(self._random, rows, self._sensor.channels, self._sensor.front_end.word_bits), None
        chosen = self._random.randrange(len(self._excerpt.t))
        return np.resize(self._excerpt.words[chosen], (rows, self._sensor.channels)), self._excerpt.t[chosen]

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
        """A well-formed one. Only a detector's sensor knows the last two of `SensorRequest`."""
        rng, design = self._random, self._design
        if code in BATCHES:
            return self._batch(Request(code), rng.randint(0, 2))
        if code == SensorRequest.FEATURES:
            count, length = rng.choice((0, 1, 1, 2, 3)), self._sensor.window.length
            words = [int(word) & WORD_MASK for _ in range(count) for word in self._words(length)[0].flat]
            if words and rng.random() < 0.3:
                words[rng.randrange(len(words))] = rng.getrandbits(WORD_BITS)
            return self._own(SensorRequest.FEATURES, count, words)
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
