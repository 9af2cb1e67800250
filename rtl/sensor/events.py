"""The way in for the rows of an event design: frames, slow rows, the trigger, and the stretched window.

It has a machine of its own, so it goes on hearing while the sensor decides the last event. Its two jobs are
a frame, and the end of a take. Either may end an event, and then lasts until that is in the window. So an
event is never dropped for want of room: it holds up the next frame, whose last row is lost.
"""

from myhdl import always, always_comb, block

from oselm.host.program.operations import signed_bits
from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.counters import stride
from oselm.rtl.blocks.signals import Logic, Sig, flag, index, like
from oselm.rtl.netlist.arrays import Memory
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire
from oselm.rtl.sensor.intake import LATENCY, Intake, Rows, risen, sampled
from oselm.rtl.sensor.machine import Machine, Settled
from oselm.rtl.sensor.registers import Registers
from oselm.rtl.sensor.steps import Moment, between, exactly, merged, next_cycle
from oselm.rtl.sensor.units import SlowRing, WindowPort

#: From a frame or an end that comes, or from a job that is done, to the start of the next job.
_CHANGE_CYCLES = 2
#: From the end of an event to `event_pending`, plus the way in of a row that was sent just before it rose.
_PIN_CYCLES = 2 + LATENCY


class EventIntake(Intake):
    """No row is lost if frames come `event_cycles` apart, and each event finds the window free.

    A frame that ends no event and no take needs only `frame_cycles`. From a source that stands still while
    `event_pending` is high, frames may come `warning_cycles` apart.
    """

    def __init__(self, net: Pipeline, sensor: Sensor, ports: dict[str, Sig]) -> None:
        super().__init__(net.named("event"), ports)
        net, stages, hearing = self._net, sensor.front_end.stages, sensor.front_end.stages.hearing
        assert hearing
        self._routines, self._closes = hearing, net.name("closing", flag())
        frame_start, end_start, done = self._jobs(sensor)
        frame = WindowPort(net.named("frame_word"), hearing.events.frame, hearing.channels, self._rows.read)
        self._ring = SlowRing(net.named("slow"), hearing, frame_start)
        self._machine = Machine(net, "hearing", hearing.routines, frame, self._ring)
        word = Format(True, signed_bits(*stages.window.word.span), 0)
        self._window = Memory(net.named("stretched"), "stretched", hearing.rows * hearing.columns, fmt=word)

        heard, closed = self._trigger(frame_start, end_start)
        self._known = net.either("trigger_known", [heard.step.done, closed.step.done])
        ends = net.name("end_fires", net.both(closed.outputs["fires"], self._end_counts))
        fires = self._of_job("job_fires", heard.outputs["fires"], ends)
        fired = net.name("event_ends", net.both(self._known, fires))
        ages = {
            name: net.at(
                Wire(net.choose(name, [(None, heard.outputs[name]), (self._closes, closed.outputs[name])])), 1
            )
            for name in ("oldest", "newest")
        }
        stretch_cycles = self._stretch(fired, ages)
        net.place(
            gates.either, self._whole, net.name("no_event", net.both(self._known, fires, invert=True)), done
        )

        self.frame_cycles = _CHANGE_CYCLES + heard.step.cycles + 1
        take_cycles = self.frame_cycles + _CHANGE_CYCLES + closed.step.cycles
        self.event_cycles, self.warning_cycles = take_cycles + stretch_cycles, take_cycles + 2 * _PIN_CYCLES
        self.latency = LATENCY + self.event_cycles
        frame.build()
        self._ring.build()
        sections = {
            "event": "The jobs, the trigger's states, and what came with an event's last row",
            "frame_word": "The word of the frame that is read",
            "slow": "The last slow rows",
            "stretched": "The window",
        }
        self._machine.build(
            f"Makes a slow row of each frame, finds events, and stretches each to {hearing.rows} rows.",
            f"{self.frame_cycles} cycles a frame, and at most {self.event_cycles} if an event ends with it",
            sections,
        )

    def _jobs(self, sensor: Sensor) -> tuple[Sig, Sig, Sig]:
        """The pulses that start a frame's job and an end's, and the one that must end either."""
        net = self._net
        frame_start, end_start, done, hears, is_busy = (
            net.name(name, flag()) for name in ("frame_start", "end_start", "job_done", "hearing", "has_job")
        )
        self._is_frame, self._ends, counts = (
            net.name(name, flag()) for name in ("frame_whole", "take_ends", "may_fire")
        )
        self._rows = rows = Rows(net, sensor, self._ports, is_busy, self._is_frame)
        listen = net.at(Wire(self._ports["listen"]), 2)
        marks = rows.valid, rows.last, rows.stored, self._is_frame, listen
        net.place(take_watcher, net.clk, net.rst_n, *marks, self._ends, counts)
        self._end_counts = sampled(net, "end_may_fire", self._ends, counts)
        frame_waits = between(
            net, "frame_waiting", self._is_frame, net.name("frame_heard", net.both(done, hears))
        )
        end_waits = between(
            net, "end_waiting", self._ends, net.name("take_closed", net.both(done, self._closes))
        )
        net.place(gates.either, frame_waits, end_waits, is_busy)
        jobs = frame_waits, end_waits, done, frame_start, end_start, hears, self._closes
        net.place(dispatcher, net.clk, net.rst_n, *jobs)
        return frame_start, end_start, done

    def _trigger(self, frame_start: Sig, end_start: Sig) -> tuple[Settled, Settled]:
        """Run the routines of a frame up to `hear`, and `close` at an end."""
        net, machine, routines = self._net, self._machine, self._routines
        states = Registers(net, [*routines.hear.states, *routines.close.states])
        listens = self._beside("listen", net.at(Wire(self._ports["listen"]), 2))
        words, _, step = machine.stream(routines.frame, Moment(frame_start, 0), {})
        step = Moment(next_cycle(net, "slow_row_stored", step.done), step.cycles + 1)
        level = machine.settle(routines.level, step, states.signals, "slow")
        if routines.width > routines.slow_channels:
            self._ring.write([*words, (Wire(level.step.done), Wire(level.outputs["level"]))])
        else:
            self._ring.write(words)
        given = {**states.signals, **level.outputs}
        heard = machine.settle(routines.hear, level.step, {**given, "listen": listens[0]}, "heard")
        closed = machine.settle(
            routines.close, Moment(end_start, 0), {**given, "listen": listens[1]}, "closed"
        )
        for each in (heard, closed):
            for name, new in each.updates.items():
                states.load(name, each.ready, new)
        states.build(lambda _: net.rst_n)
        return heard, closed

    def _stretch(self, fired: Sig, given: dict[str, Sig]) -> int:
        """Once the window is free, fill it with the event of the `given` ages. Returns the cycles."""
        net, machine, routines = self._net, self._machine, self._routines
        start = net.name("window_is_claimed", flag())
        is_due = between(net, "event_due", fired, start)
        net.place(gates.both, is_due, self.waiting, start, invert=True)
        is_open = between(net, "event_on_its_way", fired, self._whole)
        pending = net.either("event_is_pending", [is_open, self.waiting])
        net.place(gates.flag_delay, net.clk, net.rst_n, pending, self._ports["event_pending"])

        step = Moment(start, 1)
        if routines.trim:
            trimmed = machine.settle(routines.trim, step, given, "trimmed")
            step, given = trimmed.step, given | trimmed.outputs
        words, _, step = machine.stream(routines.stretch, step, given)
        net.place(gates.flag_delay, net.clk, net.rst_n, step.done, self._whole)

        net, rows, columns = self._window.net, routines.rows, routines.columns
        valid, word = merged(net, "stretched_word", words)
        row = net.cursor("stretched_row", valid.signal, rows)
        last = net.where("stretched_column_ends", valid, net.equals(row, rows - 1))
        place = net.name("stretched_place", index(self._window.depth))
        moves = {"step": columns, "jump": 1 - (rows - 1) * columns}
        net.place(stride, net.clk, net.rst_n, valid.signal, last.signal, self._whole, place, **moves)
        self._window.write(valid.signal, place, exactly(net, word, self._window.format.width).signal)
        return step.cycles + 1

    def _beside(self, name: str, source: Sig, at_end: Sig = None) -> tuple[Sig, Sig]:
        """What a signal was beside the last frame, and beside the last end. Each holds through its job."""
        return (
            sampled(self._net, f"frame_{name}", self._is_frame, source),
            sampled(self._net, f"end_{name}", self._ends, source if at_end is None else at_end),
        )

    def _of_job(self, name: str, of_frame: Sig, of_end: Sig) -> Sig:
        chosen = self._net.shared(gates.choose, (self._closes, of_end, of_frame), like(of_frame))
        return self._net.name(name, chosen)

    def _carried(self, name: str, source: Sig) -> Sig:
        return self._of_job(f"job_{name}", *self._beside(name, source))

    def _carried_pulse(self, name: str, pulse: Sig) -> Sig:
        net, is_frame = self._net, self._is_frame
        came = risen(net, f"row_{name}", pulse, net.either("job_comes", [is_frame, self._ends]))
        # A row that ends both a frame and its take gives it to the frame.
        alone = net.name(f"row_{name}_alone", net.both(came, is_frame, invert=True))
        of_job = self._of_job(f"job_{name}", *self._beside(name, came, alone))
        return net.name(f"known_{name}", net.both(self._known, of_job))

    def read(self, offset: Wire) -> Wire:
        word = self._window.read_registered(offset)
        self._window.build()
        return word


@block
def take_watcher(
    clk: Sig, rst_n: Sig, valid: Sig, last: Sig, stored: Sig, whole: Sig, listen: Sig, ends: Sig, counts: Sig
) -> Logic:
    """`ends` pulses when a TLAST or a lost row ends a take that has a frame. It fires only if it `counts`.

    A lost row drops the trigger's open event. By hand it drops all rows up to the next TLAST.
    """
    has_frame, has_hole, is_over = flag(), flag(), flag()

    @always_comb
    def judge() -> None:
        is_over.next = valid and (last or not stored)
        counts.next = stored and (listen or not has_hole)

    @always_comb
    def tell() -> None:
        ends.next = is_over and (has_frame or whole)

    @always(clk.posedge)
    def follow() -> None:
        has_frame.next = rst_n and not is_over and (has_frame or whole)
        has_hole.next = rst_n and not (valid and last) and (has_hole or is_over)

    return judge, tell, follow


@block
def dispatcher(
    clk: Sig,
    rst_n: Sig,
    frame_waits: Sig,
    end_waits: Sig,
    done: Sig,
    frame_start: Sig,
    end_start: Sig,
    hears: Sig,
    closes: Sig,
) -> Logic:
    """Starts one job at a time. No frame comes while an end waits, so of two the frame is the older."""

    @always(clk.posedge)
    def choose() -> None:
        idle = bool(rst_n and not (hears or closes))
        takes_frame = bool(idle and frame_waits)
        takes_end = bool(idle and end_waits and not frame_waits)
        frame_start.next = takes_frame
        end_start.next = takes_end
        hears.next = rst_n and (takes_frame or (hears and not done))
        closes.next = rst_n and (takes_end or (closes and not done))

    return choose
