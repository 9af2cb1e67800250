"""Traffic that leaves nothing to chance, for a core and for a sensor."""

import re
from collections.abc import Callable, Iterator
from itertools import count, product
from typing import Any

import numpy as np

from oselm.host.program.alarms import LEAST_SAMPLES
from oselm.host.program.safeguards import MOST_COUNT
from oselm.host.protocol.packets import (
    BATCHES,
    COUNT_SHIFT,
    COUNTER_BITS,
    FULL_KEEP,
    WORD_BITS,
    WORD_MASK,
    Layout,
    Request,
    SensorRequest,
    Status,
    frame_word,
    packed,
)
from oselm.model.algorithms.updates import State
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import fast_model
from oselm.model.program.sensor import Sensor
from oselm.rtl.shell.control import Phase
from oselm.tb.plan import Exchange, SensorPlan
from oselm.tb.reference import Planner
from oselm.tb.sensor.reference import ReferenceSensor, WholeWindow
from oselm.tb.sensor.traffic import SensorTraffic
from oselm.tb.traffic import Traffic
from scripts.rigs.designs import possible_counters

# A core: every request, error, stall and phase of a reset, crossed

#: The names of the control's phases, by their code.
PHASES: tuple[str, ...] = tuple(phase.name for phase in Phase)
#: Stands for every header whose code is no request.
UNKNOWN = 0
NEARLY_FULL = (1 << COUNTER_BITS) - 2
_TRIES, _SCALED_STATES, _EDGES = 10, 120, 6


def outcomes(layout: Layout) -> Iterator[tuple[int, Status]]:
    """Each request, with each status that docs/protocol.md allows for it."""
    yield from product([UNKNOWN], (Status.UNKNOWN_REQUEST, Status.PARTIAL_WORD))
    for request in layout.requests:
        possible = {
            Status.UNKNOWN_REQUEST: request not in BATCHES,  # by a count
            Status.EARLY_LAST: bool(layout.record(request)),
            Status.NO_STATE: request in (*BATCHES, Request.READ_STATE),
        }
        yield from ((request, status) for status in Status if possible.get(status, True))


def phases(layout: Layout, request: int, status: Status) -> list[str]:
    """The phases in which a request can have this status so far."""
    good = status == Status.OK
    possible = {
        "HEADER": False,
        "PAYLOAD": good and bool(layout.record(request)),
        "DISCARD": status not in (Status.OK, Status.EARLY_LAST),
        "REPLY": good and request in (Request.IDENTIFY, Request.READ_STATE, Request.READ_COUNTERS),
    }
    return [phase for phase in PHASES if possible.get(phase, True)]


def can_idle(layout: Layout, request: int, status: Status) -> bool:
    """Whether the request can have a second word, before which the source could pause."""
    if status == Status.EARLY_LAST:
        return request in BATCHES or layout.span(layout.record(request)) > 1
    return status != Status.OK or bool(layout.record(request))


def with_full_counters(verilog: str) -> str:
    """A core whose counters start one short of their maximum, which no run could reach from zero."""
    changed, count = re.subn(
        rf"(reg \[{COUNTER_BITS}:0\] \w+_count = )0;",
        rf"\g<1>{COUNTER_BITS}'d{NEARLY_FULL};",
        verilog,
    )
    if not count:
        raise ValueError("the Verilog declares no counter")
    return changed


def _edge(result: Callable[[int], object], low: int, high: int) -> tuple[int, int]:
    """Two neighbours with unlike results, if those of the ends are unlike."""
    first = result(low)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if result(middle) == first else (low, middle)
    return low, high


class Directed(Traffic):
    """Makes a plan for the Verilog of `with_full_counters`."""

    def __init__(self, design: Design, seed: int) -> None:
        super().__init__(design, None, seed, wild_states=True)
        self._target = 1 << 32

    def cross(self, *, every_cycle: bool = False) -> Planner:
        """Plan the run. With `every_cycle`, batches are also reset in each of their cycles."""
        planner = self.planner
        counts = planner.reference.model.counts
        counts.update(dict.fromkeys(planner.layout.counters, NEARLY_FULL))
        self._fire_counters(NEARLY_FULL + 2)
        self._fire_counters(1)
        self._every_magnitude()
        for request, status in outcomes(planner.layout):
            self._stalls(request, status)
            self._resets(request, status)
        cut_short = self._batch(Request.TRAIN, 1)
        cut_short.keeps = {len(cut_short.words) - 1: 0}  # in the packet's very last word
        planner.send(planner.load_initial(), cut_short)
        for hold in (0, 9):
            planner.send(reset_after=3, hold=hold)
        for request in (Request.TRAIN, Request.PREDICT) if every_cycle else ():
            for cycle in range(1, planner.core.cycles(request, 2)):
                planner.send(self._wild_load())
                planner.send(self._batch(request, 2), reset_after=cycle)
                self._recover()
        self._edges_of_rounding()
        planner.send(planner.load_initial())
        planner.read_back()
        return planner

    def _fire_counters(self, least: int) -> None:
        planner, counts = self.planner, self.planner.reference.model.counts
        for _ in range(3000):
            if all(counts[name] >= least for name in possible_counters(self._design)):
                break
            thresholds = (
                [self._threshold(self._values("threshold", "outside")[0])] if self._design.detects else []
            )
            planner.send(
                self._wild_load(),
                *thresholds,
                *(self._batch(request, 2) for request in (Request.PREDICT, Request.TRAIN)),
            )
        planner.read_back()

    def _every_magnitude(self) -> None:
        """Single steps from states between the tame and the wild, where no saturation hides the top bits."""
        planner, draw = self.planner, self._random
        if self._design.detects:
            planner.send(self._threshold(self._design.port_range("threshold")[1]))
        for _ in range(_SCALED_STATES):
            state = (
                np.array(self._values(name, "random"), object) >> draw.randrange(4) for name in ("P", "beta")
            )
            planner.send(
                planner.request(Request.LOAD_STATE, *state),
                self._batch(Request.TRAIN, 1, ("random",)),
                planner.request(Request.READ_STATE),
            )

    def _edges_of_rounding(self) -> None:
        """Results that one LSB of beta or of P changes, which show even the lowest bits of its products."""
        for edge in (self._edge_of_beta, self._edge_of_p):
            for _ in range(_EDGES):
                edge()

    def _edge_of_beta(self) -> None:
        planner, model, (_, hidden, m) = self.planner, fast_model(self._design), self._design.shape
        P, beta, x = (np.array(self._values(name, "random"), object) for name in ("P", "beta", "x"))
        state = State(P.reshape(hidden, hidden), beta.reshape(hidden, m) >> 3)
        place = self._random.randrange(hidden), self._random.randrange(m)

        def outputs(word: int) -> object:
            state.beta[place] = word
            model.load(state)
            return model.predict(x[None]).tolist()

        for word in _edge(outputs, *self._design.port_range("beta")):
            state.beta[place] = word
            planner.send(
                planner.request(Request.LOAD_STATE, *state), planner.request(Request.PREDICT, x[None])
            )

    def _edge_of_p(self) -> None:
        """P reaches the next beta only through the rounded g."""
        planner, model, (_, hidden, m) = self.planner, fast_model(self._design), self._design.shape
        P, beta = (np.array(self._values(name, "random"), object) >> 3 for name in ("P", "beta"))
        P = P.reshape(hidden, hidden)
        state, pair = State(P + P.T, beta.reshape(hidden, m)), self._random.sample(range(hidden), 2)
        names = "x" if self._design.detects else "xt"
        sample = [np.array([self._values(name, "random")], object) for name in names]

        def learned(word: int) -> object:
            state.P[pair, pair[::-1]] = word
            model.load(state)
            model.train(*sample)
            return model.state.beta.tolist()

        for word in _edge(learned, *self._design.port_range("P")):
            state.P[pair, pair[::-1]] = word
            planner.send(
                planner.request(Request.LOAD_STATE, *state),
                planner.request(Request.TRAIN, *sample),
                planner.request(Request.READ_STATE),
            )

    def _packet(self, request: int, status: Status) -> Exchange:
        """A request of several words, where it can be, that will get this status. Sets up the state."""
        planner, filler = self.planner, [frame_word(Request.IDENTIFY)] * 6
        if status == Status.NO_STATE and planner.reference.loaded:
            planner.send(Exchange(name="a broken load", words=[frame_word(Request.LOAD_STATE)]))
        elif status != Status.NO_STATE and not planner.reference.loaded:
            planner.send(planner.load_initial())
        if request == UNKNOWN or status == Status.UNKNOWN_REQUEST:
            exchange = Exchange(
                name="",
                words=[
                    frame_word(request or 16 + self._random.choice(list(Request)), int(request != UNKNOWN))
                ],
            )
        elif request in BATCHES:
            exchange = self._batch(Request(request), 2)
        elif request == Request.LOAD_STATE:
            exchange = planner.load_initial()
        elif request == Request.SET_THRESHOLD:
            exchange = planner.request(Request.SET_THRESHOLD, np.array([3]))
        else:
            exchange = planner.request(Request(request))
        if status == Status.EARLY_LAST:
            del exchange.words[-1]
        elif status != Status.OK:
            exchange.keeps = {len(exchange.words) - 1: FULL_KEEP - 1} if status == Status.PARTIAL_WORD else {}
            exchange.words += filler
        exchange.name = f"request {request}, for status {status.name}"
        return exchange

    def _stalls(self, request: int, status: Status) -> None:
        wait = self.planner.core.cycles(Request.TRAIN, 2) if request in BATCHES else 60
        for idle, held in product((False, True), repeat=2):
            packet = self._packet(request, status)
            self.planner.send(packet, hold=wait + 4 * len(packet.words) if held else 0, gap=idle)

    def _resets(self, request: int, status: Status) -> None:
        planner = self.planner
        longest = planner.core.cycles(Request.TRAIN, 2) + 400
        answers = status != Status.NO_STATE and planner.layout.response_words(request, 1) > 1
        for phase in phases(planner.layout, request, status):
            # Behind outputs that a sink never takes, the last phases would never come.
            held = [{"stall": 0.6}] * _TRIES if answers and phase == "TRAILER" else [{"hold": longest}]
            stalls: list[dict[str, Any]] = [{}, *held]
            for stall in stalls:
                planner.send(
                    self._packet(request, status),
                    reset_after=longest,
                    reset_phase=PHASES.index(phase),
                    **stall,
                )
                self._recover()

    def _recover(self) -> None:
        """At once after a reset, what was left in a pipeline would spoil the answers."""
        planner = self.planner
        batches = (self._batch(request, 1, ("random",)) for request in (Request.TRAIN, Request.PREDICT))
        planner.send(
            planner.load_initial(),
            *batches,
            *map(planner.request, (Request.READ_STATE, Request.READ_COUNTERS)),
        )


# A sensor: each request with each fault, and each edge of a rule

_WITH_COUNT = *BATCHES, SensorRequest.FEATURES
_OF_THE_ALARM = SensorRequest.SET_ALARM, SensorRequest.LOAD_WITH_ALARM
_RESETS, _WINDOWS, _RULE_SCENES = 24, 120, 16


class DirectedSensor(SensorTraffic):
    """Makes a plan for the Verilog of `with_full_counters`. It ends in random scenes."""

    def __init__(self, sensor: Sensor, seed: int) -> None:
        super().__init__(sensor, None, seed)
        #: The least gap between rows at which a lone window or event is whole.
        self._soonest = self.netlist.row_cycles if self.netlist.hearing else sensor.channels

    def cross(self) -> SensorPlan:
        """Plan the run."""
        self.plan.counts_from = NEARLY_FULL
        self.alone(6)
        self._begin(learn=1)
        for _ in range(12):
            self._take(1, self.netlist.row_cycles, labelled=True, source=self._lively)
        self._finish("enough are learned to fill their counter", paced=True)
        if self._design.detects:
            self.commissioning(16, pulse=True)
        self.hurried()
        self._restores()
        self._resets()
        for code in (*Request, *SensorRequest):
            self._faults(code)
        self._crowded()
        if self._sensor.front_end.picks:
            self._brief_jobs()
        self._at_the_clamps()
        self._at_the_counts()
        self._hosted_failure()
        self.interrupted_streak()
        self.restored()
        for _ in range(_RULE_SCENES):
            self.biased()
            self.failing(_WINDOWS)
        if self._design.detects:
            self._at_the_alarm()
            for pulse in (False, True):
                self.commissioning((8 if pulse else 1) * self._guards.steady + 4, pulse=pulse)
            self._troubled_site()
            if self._sensor.rules.in_takes:
                self.interrupted_alarm()
            self._loads_within_commissioning()
            self._commission_behind_a_window()
        return self.scenes(self._windows + _WINDOWS)

    def _restores(self) -> None:
        """One after another, while rows come too fast, and then one that a reset cuts short."""
        self._begin()
        self._take(6, 1)
        self._now += 2 * self.netlist.restore_cycles
        for cycle in range(1, self._now - 1, 7):
            self._changes[cycle]["restore"] = cycle // 7 % 2
        self._finish("restores")
        self._begin()
        self._set(restore=1)
        self._now += 8
        self._set(restore=0)
        self._changes[self._now + 4]["restore"] = 1
        self._take(1, self._soonest)
        self._take(6, 1)
        self._now += 6
        self._finish("rows and a restore within a restore")
        self._begin()
        self._take(1, self._soonest)
        self._now += self.netlist.window_cycles // 4
        self._set(restore=1)
        self._now += 2
        self._finish("a restore within a window")
        self._begin()
        self._now += 10
        self._set(restore=1)
        self._now += 2
        self._finish("a restore within a packet", packets=[(0, self.request(Request.READ_STATE))])
        self._begin()
        self._set(restore=1)
        self._now += self.netlist.restore_cycles // 2
        self._finish("a reset within a restore", reset_at=self._now)

    def _resets(self) -> None:
        """Spread over a window's job, and then over a host's."""
        for number in range(_RESETS):
            self._begin(learn=1, after=self.netlist.restore_cycles if number else 0)
            self._take(1, self._soonest, labelled=True)
            packets = [(0, self.request(SensorRequest.FEATURES)), (0, self.request(Request.READ_STATE))]
            self._now += self.netlist.window_cycles * number // _RESETS
            self._finish("reset", packets=packets if number % 3 == 1 else [], reset_at=self._now, stall=0.5)
        # A reset leaves the transform's counters as they are, and the next whole window must not care.
        step = 16 if self.netlist.hearing else 4
        for cycle in range(0, self.netlist.window_cycles, step) if self._sensor.front_end.cosines else ():
            self._begin(after=self.netlist.restore_cycles)
            self._take(1, self._soonest)
            self._now += self.netlist.window_cycles
            self._take(1, self._soonest)
            self._now += cycle + 1
            self._finish("a reset within a transform", reset_at=self._now)

    def _faults(self, code: Request | SensorRequest) -> None:
        """Each is followed by a window that is learned, and by a reading of what it may change."""
        drawn = (self.request(code) for _ in count())
        good = next(each for each in drawn if code not in _WITH_COUNT or each.words[0] >> COUNT_SHIFT == 2)
        if code == SensorRequest.SET_COUNT:
            good = self._set_count(0, MOST_COUNT // 3)
        words, last = good.words, len(good.words) - 1
        variants = [
            (words, {}),
            ([*words, 0], {}),
            ([*words, 0, 1, 2], {}),
            (words[:1], {}),
            (words, {0: FULL_KEEP - 1}),
        ]
        variants += [([words[0] ^ 1 << bit, *words[1:]], {}) for bit in (4, COUNT_SHIFT - 1, COUNT_SHIFT, 63)]
        variants += [(words[:end], {}) for end in sorted({2, last // 2 + 1, last}) if last > 1]
        variants += [(words, {place: 0}) for place in sorted({1, last}) if last]
        variants += [([frame_word(code), *rest], {}) for rest in ([], [0]) if code == SensorRequest.FEATURES]
        self._begin(learn=1)
        packets = []
        for sent, keeps in variants:
            packets += [(self._now, Exchange(name=code.name, words=sent, keeps=keeps))]
            packets += [(self._now, self._own(SensorRequest.READ_SENSOR))]
            if code == SensorRequest.SET_COUNT:
                packets += [
                    (self._now, self._own(SensorRequest.READ_COUNTS)),
                    (self._now, self._set_count(0, 1)),
                ]
            if code in (Request.LOAD_STATE, Request.SET_THRESHOLD, *_OF_THE_ALARM):
                self._take(1, self.netlist.row_cycles, labelled=True)
                packets += [
                    (self._now, self._batch(Request.TRAIN, 1)),
                    (self._now, self.request(Request.READ_STATE)),
                ]
        self._now += 1
        self._finish(f"faults of {code.name}", packets=packets, idle=0.3, stall=0.3)

    def _crowded(self) -> None:
        """Windows and packets that are both always due."""
        self._begin(learn=1)
        for _ in range(12):
            self._take(2, max(self.netlist.row_cycles // 3, self._sensor.channels), labelled=True)
        self._toggle("m_decision_tready", 6)
        self._finish("crowded", packets=[(0, self.request(Request.READ_STATE)) for _ in range(12)], stall=0.8)

    def _brief_jobs(self) -> None:
        """Beside the pool's features, restores and packets are too brief to meet anything by chance."""
        for period in (7, self.netlist.restore_cycles):
            self._begin()
            self._take(2, self._soonest)
            self._now += self.netlist.window_cycles
            for cycle in range(1, self._now - 1, period):
                self._changes[cycle]["restore"] = cycle // period % 2
            self._finish("windows among restores")
        self._begin(after=self.netlist.restore_cycles)
        packets = [(self._now, self.request(Request.READ_STATE))] * 4
        self._take(6, 1)
        self._finish("rows within packets", packets=packets, stall=0.9)
        self._begin()
        self._changes[0]["m_decision_tready"] = 0
        self._take(1, self._soonest)
        self._now += 2 * self.netlist.window_cycles
        packets = [(self._now, self.request(Request.READ_STATE))]
        self._now += 10
        self._finish("a reset within a packet, while a decision waits", packets=packets, reset_at=self._now)
        if self.netlist.hearing:
            self._begin()
            for words in self._words(self._sensor.window.length)[0].tolist():
                self._row(words, 0, self._sensor.channels, False, s_row_tlast=0)
            self._now += self.netlist.hearing.frame_cycles // 2
            self._finish("a reset within a frame", reset_at=self._now)

    def _at_the_clamps(self) -> None:
        """A host's words, and a detector's thresholds, at both ends of their formats and beyond."""

        def edges(low: int, high: int, bits: int) -> list[int]:
            top = 1 << bits - 1
            return [-top, 3 * low - 2, low - 1, low, -1, high, high + 1, 2 * high + 2, top - 1]

        self._begin()
        packets = []
        for edge in edges(*self._sensor.front_end.stages.window.word.span, WORD_BITS):
            words = self._window_words()
            words[len(words) // 2] = edge & WORD_MASK
            packets.append(self._own(SensorRequest.FEATURES, 1, words))
        if self._design.detects:
            layout = self.planner.layout
            for edge in edges(*self._design.port_range("threshold"), layout.words["threshold"] * WORD_BITS):
                packets.append(self._own(SensorRequest.SET_ALARM, 0, layout.pack("threshold", [edge])))
                packets.append(self._own(SensorRequest.READ_SENSOR))
        self._finish("at the clamps", packets=[(0, each) for each in packets])

    def _at_the_counts(self) -> None:
        """Each at both ends of its word and around 0, with a window after it; and positions beyond them."""
        size, read = len(self._sensor.counts), self._own(SensorRequest.READ_COUNTS)
        for value in (~MOST_COUNT, -1, 1, MOST_COUNT - 1, MOST_COUNT):
            self._begin(learn=1)
            packets = [each for at in range(size) for each in (self._set_count(at, value), read)]
            self._now += (40 + 8 * size) * size
            self._take(2, self.netlist.row_cycles, labelled=True, source=self._lively)
            self._finish("at the counts", packets=[(0, each) for each in packets])
        self._begin()
        beyond = size, size + 1, *(1 << bit for bit in range(size.bit_length(), 16)), (1 << 16) - 1
        self._finish("beyond the counts", packets=[(0, self._set_count(at, 5)) for at in beyond])

    def _hosted_failure(self) -> None:
        """A host's windows, which fail or not, come between the sensor's and while a decision waits."""
        stages = self._sensor.front_end.stages
        still = self._own(SensorRequest.FEATURES, 1, [0] * (stages.length * stages.columns))
        for source in (self._lively, lambda rows: (self._lively(rows)[0] * 0, None)):
            self._begin(learn=1)
            self._changes[0]["m_decision_tready"] = 0
            self._take(1, self._soonest, labelled=True, source=source)
            self._now += self.netlist.window_cycles
            packets = [(self._now, each) for each in (*[still] * 6, self.request(SensorRequest.FEATURES))]
            self._now += 10 * self.netlist.window_cycles
            self._set(m_decision_tready=1)
            self._take(2, self.netlist.row_cycles, labelled=True, source=source)
            self._finish("a host's window fails", packets=packets)

    def interrupted_streak(self) -> None:
        """Rows that stand still across a restore, which begins their streaks anew."""
        watch = self._guards.watch
        for _ in range(4) if watch and any(watch.stuck) else ():  # an input that is clamped has no streak
            row = self._lively(1)[0]

            def still(rows: int, row: Any = row) -> tuple[Any, Any]:
                return row.repeat(rows, axis=0), None

            for _ in range(2):
                self._begin()
                self._take(4, self.netlist.row_cycles, source=still)
                self._finish("a streak is interrupted")
                self.restored()

    def _site_signals(self) -> tuple[dict[str, Any], int, int]:
        """The rows of a dead sensor; and of many that work, those with the least and the greatest score.

        Also gives those two scores.
        """
        window, scores = self._sensor.window, {}
        rows = window.length + (8 * window.hop if self.netlist.hearing else 0)
        signals = [self._lively(rows)[0] * 3 >> number % 6 for number in range(24)]
        for number, words in enumerate(signals):
            reference = ReferenceSensor(self._sensor)
            whole = self._sensor.front_end.stages.windows(words, np.array([0]), np.array([rows]))[0].tolist()
            score = reference.decide(WholeWindow(whole, 0, False, False, False, True)).fields[1]
            if not reference.verdict.failed:
                scores[score] = number
        return (
            {
                "quiet": signals[scores[min(scores)]],
                "wild": signals[scores[max(scores)]],
                "dead": signals[0] * 0,
            },
            min(scores),
            max(scores),
        )

    def _troubled_site(self) -> None:
        """A steady signal with dead and wild windows in it. Then alarms that begin and end."""
        gap, delay, (signals, least, greatest) = (
            self.netlist.row_cycles,
            self._guards.delay,
            self._site_signals(),
        )
        hop, channels = self._sensor.window.hop, self._sensor.channels

        def play(*runs: tuple[str, int]) -> None:
            """So many windows of each kind in turn, in one take unless they are events."""
            if self.netlist.hearing and len(runs) > 1:
                for run in runs:
                    play(run)
                return

            def source(rows: int) -> tuple[Any, Any]:
                parts = [np.resize(signals[kind], (windows * hop, channels)) for kind, windows in runs[:-1]]
                last = signals[runs[-1][0]]
                if self.netlist.hearing:
                    return last, None
                return np.vstack([*parts, np.resize(last, (rows, channels))])[:rows], None

            self._take(sum(windows for _, windows in runs), gap, source=source)

        self.restored()
        self._begin(learn=1)
        self._set(commission=1)
        play(("quiet", 5), ("dead", 6), ("quiet", 80), ("wild", 10), ("quiet", 40))
        self._set(commission=0)
        play(("quiet", 8))
        self._finish("a troubled site", paced=True)
        self.restored()
        self._set_alarm(least + (greatest - least) // 8)
        self._begin()
        for first in range(4):
            play(("quiet", first * delay + 1), ("wild", 2 * delay), ("quiet", 3 * delay))
            play(("wild", 2))
        self._finish("alarms at a site", paced=True)

    def interrupted_alarm(self) -> None:
        """Scores that raise the alarm only as they last. A lost row, and then a TLAST, begin that anew."""
        (signals, _, greatest), window = self._site_signals(), self._sensor.window
        lasting = window.length + 3 * self._guards.delay * window.hop
        self.restored()
        self._set_alarm(3 * greatest // 4)
        self._begin()
        for rows, gap, ends in (
            (lasting, 0, 0),
            (2 * window.hop + 1, 1, 0),
            (lasting, 0, 1),
            (lasting, 0, 1),
        ):
            for number, row in enumerate(
                np.resize(signals["wild"], (rows, self._sensor.channels)).tolist(), 1
            ):
                self._row(row, 0, gap or self.netlist.row_cycles, False, s_row_tlast=ends * (number == rows))
            self._now += 2 * self.netlist.window_cycles
        self._finish("an alarm is interrupted")

    def _set_alarm(self, raw: int) -> None:
        self._begin()
        words = self.planner.layout.pack("threshold", [raw])
        self._finish("set the alarm", packets=[(0, self._own(SensorRequest.SET_ALARM, 0, words))])

    def _at_the_alarm(self) -> None:
        """A score that equals the threshold, and one that is an LSB above it."""
        reference, rows = ReferenceSensor(self._sensor), self._words(self._sensor.window.length)[0]
        window = self._sensor.front_end.stages.windows(rows, np.array([0]), np.array([len(rows)]))
        score = reference.core.model.predict(reference.features(window.tolist())).item()
        by_hand = {"listen": 0} if self.netlist.hearing else {}
        load = self.planner.request(Request.LOAD_STATE, *self._sensor.state).words[1:]
        for excess in (0, 1):
            self._begin()
            packets = [
                (0, self._threshold(score - excess)),
                (0, self._own(SensorRequest.LOAD_WITH_ALARM, 0, load)),
            ]
            self._finish("set the alarm", packets=packets)
            self._begin(learn=1)
            self._set(s_row_tvalid=1, s_row_tlast=1)
            self._changes[self._now + 1].update(self._noise())
            for number, row in enumerate(rows.tolist(), 1):
                self._now += 2 * self.netlist.row_cycles
                self._set(
                    s_row_tvalid=1,
                    s_row_tlast=int(number == len(rows)),
                    s_row_tdata=packed(self._ports.row, row),
                    **by_hand,
                )
                self._changes[self._now + 1].update(self._noise())
            self._now += 2
            self._finish("at the alarm")

    def _loads_within_commissioning(self) -> None:
        """A new state ends it, unless the pin is still high."""
        for is_held in (0, 1):
            self._begin()
            self._set(commission=1)
            self._take(3, self.netlist.row_cycles)
            self._set(commission=is_held)
            packets = [(self._now, self.request(Request.LOAD_STATE))]
            for _ in range(LEAST_SAMPLES // 4 + 1 if is_held else 1):
                self._take(4, 2 * self.netlist.row_cycles, source=self._lively)
                packets.append((self._now, self._own(SensorRequest.READ_SENSOR)))
            self._finish("a load within commissioning", packets=packets)

    def _commission_behind_a_window(self) -> None:
        """The pin rises for the next window, at any time. The one that is being decided must not heed it."""
        for cycle in range(0, self.netlist.window_cycles, 16):
            self._begin(after=self.netlist.restore_cycles)
            self._take(1, self._soonest)
            self._now += 4 + cycle
            self._set(commission=1)
            self._take(1, self._soonest)
            self._now += 2 * self.netlist.window_cycles
            self._finish("commission behind a window", reset_at=self._now)
