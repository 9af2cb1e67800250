"""Play a plan on the Verilog of a sensor, replay its log on the golden sensor, and compare.

Timing decides which rows are lost, and whether a packet comes before a window. The log tells both. Each loss
and each restore must have a cause, and all that follows from them must be exact.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

from oselm.host.protocol.packets import SENSOR_COUNTERS, Request, SensorRequest, unpacked
from oselm.model.program.sensor import Sensor
from oselm.rtl.sensor.intake import LATENCY
from oselm.rtl.sensor.ports import COMMISSIONING, LEARNED
from oselm.rtl.sensor.top import SensorNetlist
from oselm.tb.plan import BenchLog, Event, Exchange, Scene, SensorPlan
from oselm.tb.sensor.reference import MOST_COUNTED, Decision, ReferenceSensor, WholeWindow
from oselm.tb.simulators import LOG_FILE, play

_MAX_PROBLEMS = 10
#: Within a cycle, the inputs of the cycle that is `LATENCY` earlier come after the outputs.
_OUTPUTS, _INPUTS, _END = range(3)


@dataclass
class Judgement:
    """`seen` counts what happened, and `counts` adds up the core's counters and the golden front end's."""

    decisions: list[Decision] = field(default_factory=list)
    words_checked: int = 0
    mismatches: int = 0
    problems: list[str] = field(default_factory=list)
    seen: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)


class _Judge:
    def __init__(self, sensor: Sensor, counts_from: int) -> None:
        self._reference, self.found = ReferenceSensor(sensor), Judgement()
        self._inputs, self._name = Counter[str](), ""
        self._hearing = SensorNetlist(sensor).hearing if sensor.front_end.events else None
        self._begin()
        self._reference.counts.update(dict.fromkeys(SENSOR_COUNTERS, counts_from))

    def _begin(self) -> None:
        self._reference.reset()
        self._windows, self._pins = deque[tuple[int, WholeWindow]](), Counter[str]()
        self._held, self._last_row = Counter[str](), -(1 << 30)
        #: The last cycle that may have given an event design's intake a job, or let it go on with one.
        self._last_job, self._has_frame = self._last_row, False
        #: The cycle since which a restore is due.
        self._restore_due: int | None = 0

    def fail(self, problem: str, words: int = 1) -> None:
        self.found.mismatches += words
        if len(self.found.problems) < _MAX_PROBLEMS:
            self.found.problems.append(f"{self._name}: {problem}")

    def scene(self, scene: Scene, start: int, events: list[Event]) -> None:
        self._name, self._paced = scene.name, scene.paced
        self._packets = deque([*(exchange for _, exchange in scene.packets), *scene.closing])
        self._lost = {event.cycle for event in events if event.kind == "lost"}
        self._lost_before = self._reference.counts["rows.lost"]
        self._all_lost = self._lost_before + len(self._lost)
        end = None if scene.reset_at is None else start + scene.reset_at
        steps: list[tuple[int, int, Event | Counter[str]]] = [
            (event.cycle, _END if event.kind == "end" else _OUTPUTS, event) for event in events
        ]
        steps += [(start + cycle + LATENCY, _INPUTS, inputs) for cycle, inputs in self._cycles(scene)]
        for cycle, _, step in sorted(steps, key=lambda each: each[:2]):
            if isinstance(step, Event):
                self._output(step, scene)
            elif end is None or cycle <= end:
                self._input(cycle, step)

    def _cycles(self, scene: Scene) -> Iterator[tuple[int, Counter[str]]]:
        """The inputs of each cycle in which any changes, or a row is valid."""
        for (cycle, values), following in zip_longest(scene.changes, scene.changes[1:]):
            dict.update(self._inputs, values)
            until = following[0] if following and self._inputs["s_row_tvalid"] else cycle + 1
            yield from ((each, self._inputs.copy()) for each in range(cycle, until))

    def _input(self, cycle: int, inputs: Counter[str]) -> None:
        reference, label = self._reference, inputs["s_row_tuser"]
        if inputs["restore"] > self._pins["restore"] and self._restore_due is None:
            self._restore_due = cycle
        if inputs["commission"] > self._pins["commission"]:
            reference.commission_rises()
        self._pins = inputs
        if not inputs["s_row_tvalid"]:
            return
        self.found.seen["rows"] += 1
        last, *pins = (bool(inputs[name]) for name in ("s_row_tlast", "learn", "commission", "listen"))
        completes, is_lost = reference.completes(label), cycle in self._lost
        if is_lost:
            self._lost.remove(cycle)
            is_early = cycle - self._last_row < reference.sensor.channels
            if self._paced or not (is_early or (completes and self._may_be_busy(cycle))):
                self.fail(f"the row of cycle {cycle - LATENCY} was lost, though it did not come too soon")
            reference.lose_row(last)
            self.found.seen["rows lost"] += 1
        else:
            self._last_row, windows = cycle, reference.take_row(inputs["s_row_tdata"], label, last, *pins)
            self._windows.extend((cycle, window) for window in windows)
            self.found.seen["heard"] += len(windows) if inputs["listen"] else 0
            self._has_frame |= completes
        if self._has_frame and (completes or last or is_lost):
            self._last_job, self._has_frame = cycle, not (last or is_lost)

    def _may_be_busy(self, cycle: int) -> bool:
        """Whether the intake may have had no room for another window, or for another frame."""
        if self._hearing is None:
            return bool(self._windows)
        return len(self._windows) > 1 or cycle - self._last_job < self._hearing.event_cycles

    def _output(self, event: Event, scene: Scene) -> None:
        if event.kind == "decision":
            self._decision(event)
        elif event.kind == "response":
            self._response(event)
        elif event.kind == "restoring":
            self._restoring(event)
        elif event.kind == "end":
            self._end(event, scene)
        elif event.kind == "fault":
            self.fail(event.fault)

    def _restoring(self, event: Event) -> None:
        if self._restore_due is None:
            self.fail(f"it restored its state in cycle {event.cycle}, with no cause")
        self._restore_due = None
        self._reference.restore()
        self.found.seen["restores"] += 1

    def _has_state(self) -> None:
        if not self._reference.core.loaded:
            self.fail("it went on with no state")
            self._reference.restore()

    def _decision(self, event: Event) -> None:
        if not self._windows:
            self.fail(f"a decision in cycle {event.cycle} that no window asked for")
            return
        self._has_state()
        cycle, window = self._windows.popleft()
        if self._windows:
            self._last_job = max(self._last_job, event.cycle)
        if self._restore_due is not None and self._restore_due <= cycle:
            self.fail(f"the window of cycle {cycle} went before a restore that was due")
        rules = self._reference.rules
        was_open, wanted = rules.site is not None, self._reference.decide(window)
        got = Decision(unpacked(self._reference.ports.decision, event.values[0]), event.values[1])
        if got != wanted:
            self.fail(f"the window of cycle {cycle}: sensor {got}, model {wanted}")
        pins = {
            "decided_class": wanted.fields[0],
            "alarm": wanted.fields[0],
            "commissioning": wanted.marks >= COMMISSIONING,
            "failed": self._reference.verdict.failed,
        }
        self._held = Counter({**pins, "decided": 1})
        self._compare_pins(event)
        self.found.decisions.append(got)
        self.found.seen.update({"learned": got.marks & LEARNED, "commissioned": got.marks // COMMISSIONING})
        self.found.seen["failed"] += self._reference.verdict.failed
        self.found.seen["waiting for a class"] += bool(rules.awaited())
        self.found.seen["commissionings ended"] += was_open and rules.site is None

    def _compare_pins(self, event: Event) -> None:
        for name, value in event.held.items():
            if value != self._held[name]:
                self.fail(
                    f"in cycle {event.cycle} the pin {name} is {value}, and not {int(self._held[name])}"
                )

    def _response(self, event: Event) -> None:
        if not self._packets:
            self.fail(f"a response of {len(event.values)} words that nothing asked for")
            return
        self._has_state()
        exchange, got = self._packets.popleft(), event.values
        wanted = self._reference.respond(exchange.words, exchange.keeps)
        if not self._reference.core.loaded:
            self._restore_due = 0
        if exchange.words == [SensorRequest.READ_SENSOR] and len(wanted) > 1 and got:
            # Rows are lost while the response is on its way. That of a scene's end has them all.
            least = wanted[0] if not self._packets else min(self._lost_before, wanted[0])
            wanted[0] = min(max(got[0], least), self._all_lost, MOST_COUNTED)
        self._compare(exchange, got, wanted[: len(got)] if event.fault else wanted)
        if exchange.name == Request.READ_COUNTERS.name:
            self.found.counts.update(dict(zip(self._reference.core.layout.counters, got[:-1], strict=False)))
        self.found.seen["packets"] += 1

    def _compare(self, exchange: Exchange, got: list[int], wanted: list[int]) -> None:
        self.found.words_checked += len(wanted)
        if wrong := [(at, *pair) for at, pair in enumerate(zip_longest(got, wanted)) if pair[0] != pair[1]]:
            sensor, model = ("nothing" if word is None else f"{word:#x}" for word in wrong[0][1:])
            self.fail(f"{exchange.name}, word {wrong[0][0]}: sensor {sensor}, model {model}", len(wrong))

    def _end(self, event: Event, scene: Scene) -> None:
        if scene.reset_at is not None:
            self._begin()
            self.found.seen["resets"] += 1
        elif self._windows or self._restore_due is not None:
            self.fail(
                f"{len(self._windows)} windows were not decided"
                if self._windows
                else "it did not restore its state"
            )
        if self._lost:
            self.fail(f"a row was lost in cycle {min(self._lost)}, where none came")
        self._compare_pins(event)

    def conclude(self) -> Judgement:
        self.found.counts += self._reference.front_end.counts
        return self.found


def judge(sensor: Sensor, plan: SensorPlan, log: BenchLog) -> Judgement:
    """The run is good if and only if there are no `problems`."""
    judging, events = _Judge(sensor, plan.counts_from), sorted(log.events, key=lambda event: event.cycle)
    starts = [event.cycle for event in events if event.kind == "start"]
    for scene, start, following in zip(plan.scenes, starts, [*starts[1:], None], strict=False):
        own = [event for event in events if start <= event.cycle < (following or events[-1].cycle + 1)]
        judging.scene(scene, start, own)
    if sum(event.kind == "end" for event in events) < len(plan.scenes) and not judging.found.problems:
        judging.fail("the bench broke off")
    return judging.conclude()


def run_scenes(
    sensor: Sensor, plan: SensorPlan, verilog: bytes, simulator: str, folder: Path, **options: Any
) -> Judgement:
    """`options` are those of `play`. The run is good if and only if there are no `problems`."""
    passed, written = play(
        "oselm.tb.sensor.bench", plan, verilog, simulator, folder, top=sensor.top, **options
    )
    found = judge(sensor, plan, BenchLog.model_validate_json(written))
    if not (passed or found.problems):
        found.problems.append(f"the bench broke off; see {folder / LOG_FILE}")
    return found
