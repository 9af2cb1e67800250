"""What joins the traced routines to a sensor core: the front end before the model, and the rules after it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from oselm.host.program.operations import Input, Register, Routine
from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor
from oselm.rtl.blocks import bits, gates
from oselm.rtl.blocks.signals import Sig, flag, index, signed
from oselm.rtl.netlist.arrays import Memory, Sweep
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire
from oselm.rtl.sensor.machine import Emitted, Given, Machine, Settled
from oselm.rtl.sensor.ports import SensorPorts
from oselm.rtl.sensor.registers import Registers, VectorRegister
from oselm.rtl.sensor.steps import Moment, as_signed, between, exactly, held, merged, next_cycle
from oselm.rtl.sensor.units import WindowPort


class FrontEndNetlist:
    """`read` gives the word at an offset into the window, which goes row by row.

    `released` pulses once the window is read for the last time. After `finished`, `x` holds the inputs, which
    are rounded but not yet clamped, and any watch of the window has told whether it has `failed`. The caller
    builds that memory.
    """

    def __init__(self, net: Pipeline, sensor: Sensor, start: Sig, read: Callable[[Wire], Wire]) -> None:
        front, point = sensor.front_end, sensor.design.formats["x"].fraction_bits
        stages, net = front.stages, net.named("x")
        window = WindowPort(net.named("window"), front.length, stages.columns, read)
        scaling, watch = stages.scaling(point), sensor.rules.window_watch
        machine = Machine(net, "front_end", [*filter(None, [watch]), *stages.routines, scaling], window)
        width = max(point + 2, *(value.bits for each in stages.routines for value in each.outputs.values()))
        self.x = Memory(net, "x", len(front.gains), fmt=Format(True, width, 0))

        step, written = Moment(start, 0), list[Emitted]()
        self.failed: Sig = None
        if watch:
            assert not watch.states  # a host's windows come this way too
            ((valid, fails),), _, step = machine.stream(_pruned([watch], ["failed"])[0], step, {})
            self.failed = between(
                net, "any_turn_failed", net.where("turn_fails", valid, fails.signal).signal, start
            )
        for routine in stages.routines:
            features, self.released, step = machine.stream(routine, step, {})
            written += features
        step = Moment(next_cycle(net, "features_stored", step.done), step.cycles + 1)
        ((valid, x),), _, step = machine.stream(scaling, step, {"feature": _reader(self.x)})
        limited = net.limited("x_unclamped", x, point + 2)
        written.append(Emitted(valid, limited))
        late = limited.stage - x.stage + 1
        self.finished = Moment(net.name("x_stored", net.at(Wire(step.done), late)), step.cycles + late)

        valid, value = merged(net, "x_next", written)
        place = net.cursor("x_place", valid.signal, self.x.depth)
        self.x.write(valid.signal, place, exactly(net, value, width).signal)
        window.build()
        formats = ", ".join(f"{name} {fmt}" for name, fmt in front.formats.items())
        machine.build(
            f"Makes x from a window of {front.length} rows, by the features {front.features}.\n"
            f"Every value is a raw integer. Formats: {formats}.",
            f"{self.finished.cycles} cycles",
            {
                "window": "The word of the window that is read",
                "x": "The memory of the features, and then of x",
            },
        )


class Outputs(NamedTuple):
    """The outputs of a prediction: each `valid` `value`, in order, before the pulse `end`."""

    valid: Wire
    value: Wire
    end: Moment


class Decided(NamedTuple):
    """A decision's `fields`, and its marks. All hold from the end of `step` to the next window."""

    step: Moment
    fields: list[Sig]
    learns: Sig
    commissions: Sig
    failed: Sig


class RulesNetlist:
    """The rules, with the `states` that are scalars and the `vectors`. `inputs` names what they read.

    A saved scalar returns to the sensor's own value while `restoring` is high, and a saved vector in
    `restore`. `new_model` clears any other state.
    """

    def __init__(self, net: Pipeline, sensor: Sensor, restoring: Sig, new_model: Sig) -> None:
        self._net, self._sensor, rules = net.named("verdict"), sensor, sensor.rules
        self._fields = SensorPorts(sensor).wiring.decision
        told = [*(each.source for each in self._fields if each.source), "failed", "commissioning", "settles"]
        own = [each for each in rules.routines if each is not rules.window_watch]
        self._routines = _pruned(own, [*told, "wanted"], rules.counts)
        self.inputs = _inputs(self._routines)
        self._machine = Machine(net, "decision", self._routines)
        self._resets = {True: restoring, False: new_model}
        self._saved = rules.counted(sensor.counts)
        if sensor.design.detects:
            self._saved["threshold"] = sensor.threshold
        every = dict.fromkeys([*(state for each in self._routines for state in each.states), *rules.counts])
        self.states = Registers(self._net, (each for each in every if not each.length), self._saved)
        self.vectors = {
            each.name: VectorRegister(self._machine, each, None if each.is_saved else self._lasts(each))
            for each in every
            if each.length
        }

    def restore(self, before: Moment) -> Moment:
        """Fill the saved vectors."""
        saved = {name: self._saved[name] for name in self.vectors if name in self._saved}
        for length in dict.fromkeys(map(len, saved.values())):
            net = self._machine.section("refill", "The sweep that fills the saved vectors")
            sweep = Sweep(net, before.done, length, 1)
            stage = max(
                self.vectors[name].fill(sweep, own) for name, own in saved.items() if len(own) == length
            )
            before = Moment(net.name("refilled", net.at(sweep.final, stage)), before.cycles + length + stage)
        return before

    def verdict(self, outputs: Outputs, learn: Sig, label: Sig, more: Mapping[str, Given]) -> Decided:
        """From the pin `learn`, any TUSER of the window's last row, and `more` that the rules read."""
        net, (*deciding, admit), step = self._net, self._routines, outputs.end
        given = {**self.states.signals, **more, **self._of_model(outputs)}
        given |= {name: each.scan for name, each in self.vectors.items()}
        if label is not None:
            learn = net.name("is_offered", self._of_label(given, learn, label))
        for routine in deciding:
            settled = self._settled(routine, step, given)
            step, given = settled.step, given | settled.outputs
        admitted = self._settled(admit, step, given, learn)

        settles, commissions, failed = (
            given.get(name, net.never) for name in ("settles", "commissioning", "failed")
        )
        is_admitted = net.name("is_admitted", net.both(learn, admitted.outputs["wanted"]))
        shown = {**given, "failed": failed}
        fields = [
            shown[each.source] if each.source else self._kept_output(outputs, number)
            for number, each in enumerate(self._fields)
        ]
        learns = net.either("is_learned", [settles, is_admitted])
        return Decided(admitted.step, fields, learns, commissions, failed)

    def build(self) -> None:
        """Place the states, and describe the module."""
        self.states.build(self._lasts)
        sections = {"verdict": "The model's outputs, and the states of the rules", "decision": "The ports"}
        self._machine.build("Makes a window's decision, and tells whether to learn it.", "", sections)

    def _settled(
        self, routine: Routine, start: Moment, given: Mapping[str, Given], counts: Sig = None
    ) -> Settled:
        """Run a routine. Its updates are made unless the flag `counts` is low."""
        net, settled = self._net, self._machine.settle(routine, start, given)
        for name, elements in settled.vectors.items():
            self.vectors[name].update(elements, counts)
        for name, new in settled.updates.items():
            pulse = settled.ready
            if counts is not None:
                pulse = net.name(f"{routine.name}_counts", net.both(pulse, counts))
            self.states.load(name, pulse, new)
        return settled

    def _lasts(self, state: Register) -> Sig:
        net = self._net
        keeps = net.both(net.rst_n, self._resets[state.is_saved], invert=True)
        return net.name("saved_states_last" if state.is_saved else "states_last", keeps)

    def _of_model(self, outputs: Outputs) -> dict[str, Given]:
        """A detector's score, or a memory of the outputs if the rules read them."""
        net, design = self._net, self._sensor.design
        if design.detects:
            return {"score": held(net, "window_score", outputs.valid, Wire(outputs.value.signal)).signal}
        if "y" not in self.inputs:
            return {}
        y = Memory(net, "y", design.size.outputs, fmt=Format(True, len(outputs.value.signal), 0))
        y.call("y")
        y.write(outputs.valid.signal, self._number(outputs), outputs.value.signal)
        return {"y": _reader(self._machine.later(y))}

    def _of_label(self, given: dict[str, Given], learn: Sig, label: Sig) -> Sig:
        """Add the class or the targets. Returns whether the window may be learned: a wrong label is none."""
        net, sensor, count = self._net, self._sensor, self._sensor.design.size.outputs
        learn = net.both(learn, net.name("is_labelled", net.bit(label, 0)))
        if sensor.design.task == "regress":

            def targets(sweep: Sweep, stage: int) -> Wire:
                t = labelled_target(sweep.net, "wanted", sensor, label, sweep.address(count, 1, 0, stage - 1))
                return Wire(t.signal, t.stage)

            given["t"] = targets
            return learn
        own = labelled_class(net, label, count)
        if "label" in self.inputs:
            given["label"] = net.name("label", as_signed(net, own))
        if count == 1 << len(own):
            return learn
        is_none = net.name("label_is_no_class", net.shared(gates.at_least, (own,), flag(), number=count))
        return net.both(net.name("is_taught", learn), is_none, invert=True)

    def _number(self, outputs: Outputs) -> Sig:
        return self._net.cursor("y_number", outputs.valid.signal, self._sensor.design.size.outputs)

    def _kept_output(self, outputs: Outputs, number: int) -> Sig:
        net, valid = self._net, outputs.valid
        if self._sensor.design.size.outputs > 1:
            valid = net.where(f"y{number}_valid", valid, net.equals(self._number(outputs), number))
        return held(net, f"y{number}", valid, outputs.value).signal


def _inputs(routines: Iterable[Routine]) -> set[str]:
    return {each.name for routine in routines for each in routine.names if isinstance(each, Input)}


def _pruned(
    routines: Sequence[Routine], wanted: Iterable[str], kept: Sequence[Register] = ()
) -> list[Routine]:
    """Routines in their order, with only what follows from some outputs and the `kept` states."""
    needed = {*wanted, *(state.name for state in kept)}
    while True:
        found = [
            replace(
                routine,
                outputs={label: value for label, value in routine.outputs.items() if label in needed},
                updates={state: new for state, new in routine.updates.items() if state.name in needed},
            )
            for routine in routines
        ]
        if (read := _inputs(found)) <= needed:
            return found
        needed |= read


def _reader(memory: Memory) -> Given:
    return lambda sweep, stage: memory.scan(sweep, 1, 0, stage)


def labelled_class(net: Pipeline, label: Sig, classes: int) -> Sig:
    """The class of a row's TUSER."""
    return net.name("label_class", net.shared(bits.field, (label,), index(classes), low=1))


def labelled_target(net: Pipeline, name: str, sensor: Sensor, label: Sig, position: Wire) -> Wire:
    """The raw t at a position of a row's TUSER, clamped to 1."""
    point, fields = sensor.design.formats["t"].fraction_bits, SensorPorts(sensor).label[1:]
    every = [net.shared(bits.unsigned_field, (label,), signed(point + 2), low=each.low) for each in fields]
    t = net.select(name, position.signal, every)
    clamped = net.name(f"{name}_clamped", net.shared(bits.within_one, (t,), signed(point + 2)))
    return net.later(Wire(clamped, position.stage, point))
