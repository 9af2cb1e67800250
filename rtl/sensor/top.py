"""The top level of a sensor core, and its jobs: to restore, to decide on a window, and to serve a host."""

from collections.abc import Callable, Sequence
from functools import partial

from oselm.host.program.operations import signed_bits
from oselm.host.protocol.packets import WORD_BITS, Field, Request, SensorRequest, frame_word
from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor
from oselm.rtl.blocks import bits, gates
from oselm.rtl.blocks.gates import sampler, setting
from oselm.rtl.blocks.signals import Sig, flag, like, signed, unsigned
from oselm.rtl.core import CoreNetlist
from oselm.rtl.netlist.arrays import Memory, Sweep
from oselm.rtl.netlist.costs import BitCosts, estimate
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Module, Wire
from oselm.rtl.sensor.counts import say_counts, set_count
from oselm.rtl.sensor.events import EventIntake
from oselm.rtl.sensor.host import (
    CORE_MODULE,
    HostCodes,
    HostPacket,
    Jobs,
    Route,
    arbiter,
    control,
    core,
    is_any,
    switch,
)
from oselm.rtl.sensor.intake import WindowIntake, cutter, row_writer
from oselm.rtl.sensor.kernels import chain_walker
from oselm.rtl.sensor.ports import SensorPorts
from oselm.rtl.sensor.routines import (
    Decided,
    FrontEndNetlist,
    Outputs,
    RulesNetlist,
    labelled_class,
    labelled_target,
)
from oselm.rtl.sensor.speaker import (
    Ask,
    Speaker,
    asker,
    long_sender,
    say_counters,
    say_thresholds,
    say_trailer,
    shipped,
)
from oselm.rtl.sensor.steps import Moment, between, held, next_cycle
from oselm.rtl.sensor.transform import bin_address, butterflies, sum_or_difference
from oselm.rtl.sensor.units import clamp, clamped, halver, is_less, is_other, keeper, leading_half, summer
from oselm.rtl.shell.control import AxiStream, inlet, outlet
from oselm.rtl.shell.ports import stream_layout
from oselm.rtl.shell.receiver import last_words
from oselm.rtl.verilog.writer import write_modules
from oselm.targets.target import Resources

#: From the end of a job to the start of the next.
_CHANGE_CYCLES = 2
#: Rough costs of a sensor's own blocks.
_COSTS: BitCosts = {
    asker: (5, 2.0, 1.0),
    bin_address: (-1, 1.0, 1.0),
    butterflies: (5, 9.0, 9.0),
    chain_walker: (5, 8.0, 4.5),
    clamp: (-1, 1.5, 1.0),
    cutter: (-1, 6.0, 3.0),
    halver: (-1, 1.2, 1.1),
    is_less: (1, 0.5, 0.0),
    is_other: (1, 0.35, 0.0),
    keeper: (-1, 1.2, 1.0),
    leading_half: (-1, 1.3, 1.0),
    long_sender: (3, 1.0, 1.0),
    row_writer: (4, 1.0, 1.0),
    sum_or_difference: (-1, 2.0, 1.0),
    summer: (-1, 1.0, 1.0),
}


class SensorNetlist:
    """The netlist around a design's `core`. It is quick to make, and tells the size and the speed of both.

    A window takes at most `window_cycles`, and a restore `restore_cycles`, if nothing stalls. That of an
    event counts from the row that ends it. Only an event design has a `hearing`.
    """

    def __init__(self, sensor: Sensor) -> None:
        self._sensor, self._design, self.core = sensor, sensor.design, CoreNetlist(sensor.design)
        self._layout, self._fields, self.target = (
            stream_layout(sensor.design),
            SensorPorts(sensor),
            self.core.target,
        )
        every = self._fields.inputs | self._fields.outputs
        self._ports = {
            name: unsigned(count) if count > 1 or "class" in name else flag() for name, count in every.items()
        }
        self.net = net = Pipeline(
            self._ports["aclk"], self._ports["aresetn"], sensor.design.formats, self.target
        )
        self._jobs, self._host, self._speaker = Jobs(), HostPacket(), Speaker(net)
        for prefix, group in (("", self._jobs), ("host_", self._host)):
            for name, signal in vars(group).items():
                net.name(f"{prefix}{name}", signal)
        self._deciding, self._serving = net.name("deciding", flag()), net.name("serving", flag())
        self.hearing = EventIntake(net, sensor, self._ports) if sensor.front_end.events else None
        self._intake = self.hearing or WindowIntake(net, sensor, self._ports)
        self._connect()
        self._front_end()
        restoring = self._ports["restoring"]
        new_model = net.named("verdict").either("model_is_new", [restoring, self._loaded])
        self._rules = RulesNetlist(net, sensor, restoring, new_model)
        if self._design.detects:
            self._thresholds()
        self.restore_cycles = self._restore()
        self.window_cycles = self._decide()
        self._report()
        self._rules.build()
        self._front.x.build()
        self._speaker.build()

    @property
    def row_cycles(self) -> int:
        """The fewest cycles from row to row at which none is lost, while it learns from every window.

        Events must also end `window_cycles` apart.
        """
        return self.gap_for(self.hearing.event_cycles if self.hearing else self.window_cycles)

    @property
    def patient_row_cycles(self) -> int:
        """The same for a source that stands still while an event is pending. Its events may come at will."""
        return self.gap_for(self.hearing.warning_cycles) if self.hearing else self.row_cycles

    def gap_for(self, cycles: int) -> int:
        """The cycles from row to row that leave so many for each window, or for each frame."""
        window = self._sensor.window
        return max(self._sensor.channels, -(-cycles // min(window.hop, window.length)))

    def resources(self) -> Resources:
        """An estimate of what Yosys will make of it, with the core."""
        return Resources(
            *map(
                sum,
                zip(estimate(self.net.parts, self.target, _COSTS), self.core.resources(), strict=True),
            )
        )

    def verilog(self) -> str:
        """The text of its own modules. Only `convert.to_verilog` gives the same text every time."""
        self.net.describe(*_modules(self._sensor, self.row_cycles, self.window_cycles))
        return write_modules(self.net, self._ports, self._sensor.top).replace(CORE_MODULE, self._design.top)

    def _stream(self, name: str) -> AxiStream:
        stream = AxiStream()
        for role, signal in vars(stream).items():
            setattr(stream, role, self._ports.get(f"{name}_{role}", self.net.name(f"{name}_{role}", signal)))
        return stream

    def _connect(self) -> None:
        """The streams, from the host's ports to the core, and what the sensor hears of its own responses."""
        net, jobs, route = self.net.named("switch"), self._jobs, Route()
        for name, signal in vars(route).items():
            net.name(f"route_{name}", signal)
        self._asked, told, requests, responses = map(self._stream, ("asked", "told", "to_core", "from_core"))
        net.named("inlet").place(inlet, net.clk, net.rst_n, self._stream("s_axis"), self._asked)
        net.named("outlet").place(outlet, net.clk, net.rst_n, told, self._stream("m_axis"))
        net.place(switch, self._serving, route, self._speaker.stream, self._asked, requests, responses, told)
        net.names[id(responses.tkeep)] = "unused_tkeep"  # it is always all ones
        net.named("core").place(core, net.clk, net.rst_n, requests, responses)
        ports = jobs.host_start, jobs.host_done, self._asked, requests.tready, responses, route, self._host
        net.named("host").place(control, net.clk, net.rst_n, *ports, HostCodes(net))
        broken = self._loads(route)
        net = net.named("jobs")
        net.place(arbiter, net.clk, net.rst_n, jobs, self._ports["restoring"], self._deciding, self._serving)
        net.place(gates.connect, self._asked.tvalid, jobs.host_due)
        net.place(
            gates.both, self._intake.waiting, self._ports["m_decision_tvalid"], jobs.window_due, invert=True
        )
        net.place(gates.either, self._intake.rises(self._ports["restore"]), broken, jobs.restore_asked)

        net = net.named("heard")
        heard = net.name("heard", net.both(responses.tvalid, self._serving, invert=True))
        self._answered = next_cycle(
            net, "answered", net.name("hears_trailer", net.both(heard, responses.tlast))
        )
        self._heard = next_cycle(
            net, "output_heard", net.name("hears_output", net.both(heard, responses.tlast, invert=True))
        )
        self._word = net.name("heard_bits", net.at(Wire(responses.tdata), 1))

    def _loads(self, route: Route) -> Sig:
        """Pass on a detector's own two requests as the core's. Returns the pulse of a failed load."""
        net, host, detects = self.net.named("host"), self._host, self._design.detects
        own_loads = [SensorRequest.LOAD_WITH_ALARM] if detects else []
        loads = is_any(net, "asks_to_load", host, Request.LOAD_STATE, *own_loads)
        self._sets = is_any(net, "asks_to_set", host, Request.SET_THRESHOLD, SensorRequest.SET_ALARM)
        code = net.name("asked_code", net.shared(bits.field, (self._asked.tdata,), like(route.code), low=0))
        for asks, request in (
            ((loads, Request.LOAD_STATE), (self._sets, Request.SET_THRESHOLD)) if detects else ()
        ):
            recodes = net.name(f"passes_as_{request.name.lower()}", net.both(host.heading, asks))
            inputs = recodes, net.number(request, len(code), request.name), code
            code = net.name(f"code_or_{request.name.lower()}", net.shared(gates.choose, inputs, like(code)))
        net.place(gates.connect, code, route.code)
        self._loaded = net.name("host_loaded", net.both(host.succeeded, loads))
        return net.name("load_broken", net.both(host.failed, loads))

    def _front_end(self) -> None:
        """It reads the waiting window, or that of a host, which has a memory of its own."""
        net, host, sensor = self.net.named("given"), self._host, self._sensor
        stages = sensor.front_end.stages
        count, span = stages.length * stages.columns, stages.window.word.span
        fmt = Format(True, signed_bits(*span), 0)
        word = Wire(net.shared(bits.signed_field, (self._asked.tdata,), signed(WORD_BITS), low=0))
        word = net.limited("given_word", word, fmt.width)
        if span != (fmt.minimum, fmt.maximum):
            word = clamped(net, "given_within", word, span)
        position = net.cursor(
            "given_position", host.take, count, net.name("given_counts", net.both(net.rst_n, self._serving))
        )
        net.place(gates.connect, net.equals(position, count - 1), host.window_end)
        given = Memory(net, "given", count, fmt=fmt)
        given.put(net.later(Wire(position), word.stage), word, Wire(host.take))

        def read(offset: Wire) -> Wire:
            sides = self._intake.read(offset), given.read_registered(net.later(offset))
            stage = max(side.stage for side in sides)
            own, hosts = (net.at(side, stage) for side in sides)
            given.build()
            return net.later(Wire(net.choose("word_next", [(None, own), (self._serving, hosts)]), stage))

        start = net.either("features_due", [self._jobs.window_start, host.work])
        self._front = FrontEndNetlist(self.net, sensor, start, read)
        net.place(gates.both, self._front.released, self._deciding, self._intake.released)

    def _thresholds(self) -> None:
        """A copy of the threshold that a host has given the core. The alarm may take it over."""
        net, host, fmt = self.net.named("limit"), self._host, self._design.formats["score"]
        words = last_words(net, "asked", self._asked.tdata, host.forwarded, self._layout.words["threshold"])
        given = net.clipped(
            "limit_given", Wire(words[-1]), Wire(host.forwarded), fmt.signed_width, (fmt.minimum, fmt.maximum)
        )[0]
        self._limit = net.name("limit", signed(fmt.signed_width, fmt.maximum))
        net.place(
            setting,
            net.clk,
            net.rst_n,
            net.name("limit_set", net.both(host.succeeded, self._sets)),
            given.signal,
            self._limit,
        )
        is_own = is_any(net, "asks_for_alarm", host, SensorRequest.SET_ALARM, SensorRequest.LOAD_WITH_ALARM)
        adopt = next_cycle(net, "limit_adopted", net.name("alarm_is_set", net.both(host.succeeded, is_own)))
        self._rules.states.load("threshold", adopt, self._limit)

    def _request(
        self, name: str, before: Moment, request: Request, *parts: tuple[str, int, Callable[[Ask], Wire]]
    ) -> Moment:
        """A packet to the core, and the wait for its trailer. A part is a name, a count and a source."""
        net, count = self.net.named(name), int(request in (Request.PREDICT, Request.TRAIN))
        step = self._speaker.say(
            net, f"{name}_header", before, lambda _: net.constant(frame_word(request, count))
        )
        for at, (value, size, source) in enumerate(parts, 1):
            words = self._layout.words[value]
            step = self._speaker.say(
                net, f"{name}_{value}", step, source, size, words, closes=at == len(parts)
            )
        waits = between(net, f"{name}_waits", step.done, self._answered)
        cycles = (
            self.core.cycles(request, 1) - self._layout.span(self._layout.record(request)) if count else 8
        )
        return Moment(net.name(f"{name}_answered", net.both(waits, self._answered)), step.cycles + cycles + 1)

    def _restore(self) -> int:
        net = self.net.named("restore")
        parts = (
            (name, self._layout.size(name), partial(shipped, net, self._sensor, name))
            for name in ("P", "beta")
        )
        step = self._rules.restore(Moment(self._jobs.restore_start, 0))
        step = self._request("restore", step, Request.LOAD_STATE, *parts)
        net.place(gates.connect, step.done, self._jobs.restore_done)
        return step.cycles + _CHANGE_CYCLES

    def _x(self, ask: Ask) -> Wire:
        """As the front end left it. The core clamps it, and counts that."""
        bits = self._design.formats["x"].fraction_bits + 2
        return self.net.named("x").trimmed(self._front.x.read_registered(ask.position), bits)

    def _within_one(self, net: Pipeline, name: str, x: Wire) -> Wire:
        x = self.net.named("x").trimmed(x, self._design.formats["x"].fraction_bits + 2)
        return net.later(
            Wire(net.name(name, net.shared(bits.within_one, (x.signal,), like(x.signal))), x.stage)
        )

    def _clamped_x(self, sweep: Sweep, stage: int) -> Wire:
        return self._within_one(sweep.net, "watched_x", self._front.x.scan(sweep, 1, 0, stage))

    def _decide(self) -> int:
        net, ports, finished = self.net.named("verdict"), self._ports, self._front.finished
        ready = Moment(net.name("window_ready", net.both(finished.done, self._deciding)), finished.cycles)
        answered = self._request("predict", ready, Request.PREDICT, ("x", self._layout.inputs, self._x))
        verdict = self._verdict(ready.done, self._outputs(ready.done, answered))
        net, known = net.named("decision"), verdict.step.done
        net.names |= {id(known): "decision_known", id(verdict.learns): "window_learns"}
        fields = zip(self._fields.decision, verdict.fields, strict=True)
        net.place(
            bits.side_by_side,
            bits.Parts([_as_field(net, signal, each.bits) for each, signal in fields]),
            ports["m_decision_tdata"],
        )
        commissions = verdict.commissions
        marks = [
            net.name(name, net.shared(sampler, (net.clk, known, each), flag()))
            for name, each in (("marked_learned", verdict.learns), ("marked_commissioning", commissions))
        ]
        net.place(bits.side_by_side, bits.Parts(marks), ports["m_decision_tuser"])
        net.place(
            gates.latch, net.clk, net.rst_n, known, ports["m_decision_tready"], ports["m_decision_tvalid"]
        )
        net.place(gates.latch, net.clk, net.rst_n, known, net.never, ports["decided"])
        pins = {"alarm": verdict.fields[0], "commissioning": commissions} if self._design.detects else {}
        pins["failed"] = verdict.failed
        if "decided_class" in ports:
            pins["decided_class"] = net.shared(
                bits.field, verdict.fields[:1], like(ports["decided_class"]), low=0
            )
        for name, source in pins.items():
            if source is net.never:
                net.place(gates.connect, source, ports[name])
            else:
                net.place(setting, net.clk, net.rst_n, known, source, ports[name])
        self._decided = known
        self._learned = next_cycle(
            net, "window_is_learned", net.name("decided_to_learn", net.both(known, verdict.learns))
        )
        step = self._learn(Moment(self._learned, verdict.step.cycles + 1))
        net.place(
            gates.either,
            step.done,
            net.name("decided_to_skip", net.both(known, verdict.learns, invert=True)),
            self._jobs.window_done,
        )
        return step.cycles + _CHANGE_CYCLES + self._intake.latency

    def _outputs(self, start: Sig, end: Moment) -> Outputs:
        net, name = self.net.named("heard"), self._layout.output
        words, fmt = self._layout.words[name], self._design.formats[name]
        valid = net.where("output_word", Wire(self._heard), between(net, "predicting", start, end.done))
        value = Wire(last_words(net, "heard", self._word, valid.signal, words)[-1], 0, fmt.fraction_bits)
        if words > 1:
            valid = net.where(
                "output_whole", valid, net.equals(net.cursor("output_part", valid.signal, words), words - 1)
            )
        return Outputs(valid, net.call(name, net.trimmed(value, fmt.signed_width)), end)

    def _verdict(self, ready: Sig, outputs: Outputs) -> Decided:
        intake, ports, taken = self._intake, self._ports, self._jobs.window_start
        learn, pins, self._label = intake.with_window("learn", ports["learn"], taken), {}, None
        if self._design.detects:
            pins["commission_rose"] = intake.rose_before_window("commission_rose", ports["commission"], taken)
            pins["commission"] = intake.with_window("commission", ports["commission"], taken)
        else:
            self._label = intake.with_window("label", ports["s_row_tuser"], taken)
        more = {**pins, "x": self._clamped_x}
        if "begins" in self._rules.inputs:
            assert isinstance(intake, WindowIntake)
            more["begins"] = intake.begins_take(taken)
        if self._front.failed is not None:  # a host's window must not change a decision that waits
            net = self.net.named("verdict")
            more["failed"] = held(net, "window_failed", Wire(ready), Wire(self._front.failed)).signal
        return self._rules.verdict(outputs, learn, self._label, more)

    def _learn(self, before: Moment) -> Moment:
        """A detector lifts the core's own threshold for this sample, and then puts the host's back."""
        net, layout = self.net.named("train"), self._layout

        def within_one(ask: Ask) -> Wire:
            return self._within_one(net, "x_clamped", self._x(ask))  # the prediction has counted it

        x = "x", layout.inputs, within_one
        if not self._design.detects:
            return self._request("train", before, Request.TRAIN, x, ("t", layout.outputs, self._t))
        highest = net.constant(self._design.formats["score"].maximum)
        step = self._request("lift", before, Request.SET_THRESHOLD, ("threshold", 1, lambda _: highest))
        step = self._request("train", step, Request.TRAIN, x)
        return self._request(
            "lower", step, Request.SET_THRESHOLD, ("threshold", 1, lambda _: Wire(self._limit))
        )

    def _t(self, ask: Ask) -> Wire:
        net, design = self.net.named("train"), self._design
        if design.task == "regress":
            return labelled_target(net, "t", self._sensor, self._label, ask.position)
        inputs = labelled_class(net, self._label, design.size.outputs), ask.position.signal
        is_other = net.name("class_is_other", net.shared(gates.differs, inputs, flag()))
        one = net.constant(1 << design.formats["t"].fraction_bits).signal
        return net.later(Wire(net.choose("t", [(None, one), (is_other, net.constant(0).signal)])))

    def _report(self) -> None:
        net, host, speaker, words = self.net.named("report"), self._host, self._speaker, self._layout.words
        ready = Moment(net.name("features_ready", net.both(self._front.finished.done, self._serving)), 0)
        features = speaker.say(net, "features", ready, self._x, self._layout.inputs, words["x"])
        reports, reads, sets = (
            net.name(f"{each.name.lower()}_due", net.both(host.obey, net.equals(host.request, int(each))))
            for each in (SensorRequest.READ_SENSOR, SensorRequest.READ_COUNTS, SensorRequest.SET_COUNT)
        )
        step = say_counters(net, speaker, reports, (self._ports["row_lost"], self._decided, self._learned))
        if self._design.detects:
            step = say_thresholds(
                net, speaker, host, step, self._rules.states.signals["threshold"], words["threshold"]
            )
        counts = self._rules, self._sensor.rules.counts
        told = say_counts(net, speaker, reads, *counts)
        done = set_count(net.named("setter"), sets, host.argument, *counts)
        say_trailer(net, speaker, host, (features, step, told, done))


def _as_field(net: Pipeline, value: Sig, width: int) -> Sig:
    """A value in the bits of its field, which may have no room for a sign that is always 0."""
    if len(value) > width:
        return net.shared(bits.field, (value,), unsigned(width), low=0)
    return net.filled(value, width)


def _listed(port: str, fields: Sequence[Field]) -> list[str]:
    places = ", ".join(f"{each.name} [{each.low + each.bits - 1}:{each.low}]" for each in fields)
    return [f"{port}: {places}."] if fields else []


def _modules(sensor: Sensor, row_cycles: int, window_cycles: int) -> list[Module]:
    """The modules of the Verilog, but for those of the intake and the routines. The top one comes first."""
    ports = SensorPorts(sensor)
    computes = [
        f"A sensor around {sensor.design.top}: rows of words enter on s_row, and a decision a window leaves "
        "on m_decision. It needs no host: see oselm's docs/sensor.md.",
        *_listed("s_row_tdata", ports.row),
        *_listed("s_row_tuser", ports.label),
        *_listed("m_decision_tdata", ports.decision),
        f"Left to itself, it loses no row that comes {row_cycles} cycles or more after the one before.",
    ]
    if sensor.front_end.events:
        computes.append(f"For that, events must end {window_cycles} cycles apart. Each gives one window.")
    own = {"jobs": "One job at a time", "switch": "Who has the core", "core": ""}
    packets = {
        "restore": "The packet that loads the state",
        **{f"shipped_{name}": f"The {name} that it starts from" for name in ("P", "beta")},
        "predict": "The packet that predicts",
        "lift": "The one that lets the core learn any sample",
        "train": "The one that trains",
        "lower": "The one that gives the core the host's threshold again",
        "report": "The responses to the sensor's own requests",
        "speaker": "The value that is sent",
        "heard": "The responses to its own packets",
    }
    host = {
        "inlet": "Requests",
        "host": "The life of a packet",
        "given": "A window that the host gives, and the choice between that and the sensor's",
        "limit": "The threshold that the host has set",
        "setter": "The count that the host sets",
        "outlet": "Responses",
    }
    return [
        Module(
            "", None, "\n".join(computes), f"at most {window_cycles} cycles for a window that is learned", own
        ),
        Module("packets", "", "Makes the sensor's own words, and takes the core's answers.", "", packets),
        Module("host", "", "The port of a host.", "", host),
    ]
