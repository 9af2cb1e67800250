"""The cocotb bench of a sensor core: drives its streams and pins, and logs what comes out."""

import os
import random
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import Event as Trigger
from cocotb.triggers import First, RisingEdge, Timer
from cocotb.utils import get_sim_time
from cocotb_bus.drivers import BusDriver
from cocotb_bus.monitors import BusMonitor

from oselm.host.protocol.packets import FULL_KEEP
from oselm.tb.bench import PERIOD_NS
from oselm.tb.plan import (
    HELD,
    OUTCOME_FILE,
    PLAN_FILE,
    PROGRESS_FILE,
    RUN_FOLDER,
    BenchLog,
    Event,
    Exchange,
    Scene,
    SensorPlan,
)


def _now() -> int:
    """The cycle of this rising edge, or else of the last."""
    return int(get_sim_time("ns")) // PERIOD_NS


async def _before(cycle: int) -> None:
    """Until the middle of the cycle that ends in this edge, unless that is past."""
    if (left := cycle * PERIOD_NS - PERIOD_NS // 2 - int(get_sim_time("ns"))) > 0:
        await Timer(left, "ns")


class _Source(BusDriver):  # type: ignore[misc]
    """Sends a host's packets, with pauses in which its other signals are noise."""

    _signals = ("tdata", "tkeep", "tlast", "tvalid", "tready")

    def __init__(self, dut: Any, draw: random.Random) -> None:
        super().__init__(dut, "s_axis", dut.aclk, case_insensitive=False)
        self._draw, self.idle = draw, 0.0
        self.rest()

    def rest(self) -> None:
        bus, draw = self.bus, self._draw
        bus.tvalid.value, bus.tlast.value = 0, draw.getrandbits(1)
        bus.tdata.value, bus.tkeep.value = draw.getrandbits(64), draw.choice((FULL_KEEP, 0))

    async def _driver_send(self, transaction: Exchange, sync: bool = True) -> None:
        bus = self.bus
        for place, word in enumerate(transaction.words):
            while self._draw.random() < self.idle:
                self.rest()
                await RisingEdge(self.clock)
            bus.tvalid.value, bus.tdata.value = 1, word
            bus.tkeep.value, bus.tlast.value = (
                transaction.keeps.get(place, FULL_KEEP),
                place + 1 == len(transaction.words),
            )
            await RisingEdge(self.clock)
            while not bus.tready.value:
                await RisingEdge(bus.tready)
                await RisingEdge(self.clock)
        self.rest()


class _Sink(BusMonitor):  # type: ignore[misc]
    """Takes an output stream, whose words must stay until they are taken. With a `draw` it drives TREADY."""

    _signals = ("tdata", "tvalid", "tready")
    _optional_signals = ("tkeep", "tlast", "tuser")

    def __init__(self, bench: "Bench", name: str, draw: random.Random | None = None) -> None:
        self._bench, self._draw, self.stall = bench, draw, 0.0
        super().__init__(bench.dut, name, bench.dut.aclk, callback=bench.note, case_insensitive=False)

    async def _monitor_recv(self) -> None:
        bus, bench, event, waiting = self.bus, self._bench, None, None
        roles = [getattr(bus, role) for role in ("tdata", "tuser", "tlast", "tkeep") if hasattr(bus, role)]
        while True:
            await RisingEdge(self.clock)
            word = [int(each.value) for each in roles] if bus.tvalid.value else None
            if waiting not in (None, word):
                bench.fail(f"a word of {self.name} changed before it was taken")
            if word and event is None:
                event = Event(cycle=_now(), kind="response" if self._draw else "decision", held=bench.held())
                if not self._draw:  # it counts even if a reset comes before it is taken
                    self._recv(event.model_copy(update={"values": word}))
            waiting = None if bus.tready.value else word
            if word and event and not waiting:
                event.values.append(word[0])
                if self._draw and word[2] != FULL_KEEP:
                    bench.fail("TKEEP is not all ones")
                if self._draw and word[1]:
                    self._recv(event)
                event = event if self._draw and not word[1] else None
            if not bench.dut.aresetn.value:
                if event and self._draw:
                    self._recv(event.model_copy(update={"fault": "cut short"}))
                event = waiting = None
            if self._draw:
                bus.tready.value = self._draw.random() >= self.stall
            if word is None:
                await First(
                    RisingEdge(bus.tvalid), RisingEdge(bench.dut.aresetn), bench.dut.aresetn.falling_edge
                )


class Bench:
    """Drives one sensor. Every wait for it is bounded."""

    def __init__(self, dut: Any, seed: int) -> None:
        self.dut, self.log, self._owed, self._answered = dut, BenchLog(), 0, Trigger()
        self._held = {name: getattr(dut, name) for name in HELD if hasattr(dut, name)}
        self._source, self._sink = (
            _Source(dut, random.Random(seed)),
            _Sink(self, "m_axis", random.Random(seed + 1)),
        )
        self._decisions = _Sink(self, "m_decision")
        cocotb.start_soon(self._watch_losses())
        cocotb.start_soon(self._watch_restores())

    def held(self) -> dict[str, int]:
        """The pins that hold a decision."""
        return {name: int(pin.value) for name, pin in self._held.items()}

    def note(self, event: Event) -> None:
        """Add to the log."""
        self.log.events.append(event)
        if event.kind == "response":
            self._owed -= 1
            self._answered.set()

    def fail(self, fault: str) -> None:
        """Log a broken rule."""
        self.note(Event(cycle=_now(), kind="fault", fault=fault))

    async def _watch_losses(self) -> None:
        while True:
            await RisingEdge(self.dut.aclk)
            if self.dut.row_lost.value:
                self.note(Event(cycle=_now(), kind="lost"))
            else:
                await RisingEdge(self.dut.row_lost)

    async def _watch_restores(self) -> None:
        while True:
            await RisingEdge(self.dut.restoring)
            self.note(Event(cycle=_now() + 1, kind="restoring"))

    async def _change(self, scene: Scene, start: int) -> None:
        for cycle, values in scene.changes:
            await _before(start + cycle)
            for name, value in values.items():
                getattr(self.dut, name).value = value

    async def _send(self, packets: list[tuple[int, Exchange]]) -> None:
        for cycle, exchange in packets:
            await _before(cycle)
            self._owed += 1
            await self._source.send(exchange)
        while self._owed > 0:
            self._answered.clear()
            await self._answered.wait()

    async def _ask(self, packets: list[tuple[int, Exchange]], timeout: int) -> bool:
        """Whether all were answered in time."""
        if packets:
            task, end = (
                cocotb.start_soon(self._send(packets)),
                max(packets[-1][0], _now()) + timeout * len(packets),
            )
            await First(task.complete, Timer((end - _now()) * PERIOD_NS, "ns"))
            if not task.done():
                self.fail(f"a packet got no whole response in {timeout} cycles")
            return task.done()
        return True

    async def _events_taken_up(self, timeout: int) -> None:
        if (pin := getattr(self.dut, "event_pending", None)) is not None and pin.value:
            await First(pin.falling_edge, Timer(timeout * PERIOD_NS, "ns"))
            if pin.value:
                self.fail(f"an event was still pending after {timeout} cycles")

    async def play(self, scene: Scene) -> bool:
        """From between two edges to between two others. False if the sensor stopped answering."""
        start, dut = _now() + 1, self.dut
        self.note(Event(cycle=start, kind="start"))
        self._source.idle, self._sink.stall = scene.idle, scene.stall
        changing = cocotb.start_soon(self._change(scene, start))
        packets = [(start + cycle, exchange) for cycle, exchange in scene.packets]
        if scene.reset_at is None:
            if not await self._ask(packets, scene.timeout):
                return False
            await changing
            await _before(_now() + scene.wait + 2)
            await self._events_taken_up(scene.timeout)
            if not await self._ask([(0, each) for each in scene.closing], scene.timeout):
                return False
        else:
            sending = cocotb.start_soon(self._send(packets))
            await _before(start + scene.reset_at)
            await Timer(1, "ns")
            sending.cancel()
            self._source.rest()
            dut.aresetn.value = 0
            await _before(start + scene.reset_at + scene.reset_cycles)
            dut.aresetn.value, self._owed = 1, 0
        if scene.reset_at is None:
            await _before(_now() + 2)
        if not dut.s_row_tready.value:
            self.fail("s_row_tready is low")
        self.note(Event(cycle=_now(), kind="end", held=self.held()))
        return True


@cocotb.test()
async def plays_the_scenes(dut: Any) -> None:
    """The run starts from power-up, with no reset."""
    folder = Path(os.environ[RUN_FOLDER])
    plan = SensorPlan.model_validate_json((folder / PLAN_FILE).read_bytes())
    for name, value in {"aclk": 0, "aresetn": 1, "m_axis_tready": 1, **plan.scenes[0].changes[0][1]}.items():
        getattr(dut, name).value = value
    bench = Bench(dut, plan.seed)
    try:
        await Timer(PERIOD_NS // 2, "ns")
        Clock(dut.aclk, PERIOD_NS, "ns", impl="gpi").start(start_high=False)
        for number, scene in enumerate(plan.scenes, 1):
            if not await bench.play(scene):
                break
            (folder / PROGRESS_FILE).write_text(str(number), encoding="utf-8")
    finally:
        (folder / OUTCOME_FILE).write_text(bench.log.model_dump_json(), encoding="utf-8")
    assert any(event.kind == "decision" for event in bench.log.events), "the sensor decided nothing"
