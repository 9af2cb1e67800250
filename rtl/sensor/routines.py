"""What joins the traced routines to a sensor core: the front end before the model, and the rules after it."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from oselm.host.program.operations import Input, Register
from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor
from oselm.rtl.blocks import bits, gates
from oselm.rtl.blocks.signals import Sig, flag, index, signed
from oselm.rtl.netlist.arrays import Memory, Sweep
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire
from oselm.rtl.sensor.machine import Emitted, Given, Machine
from oselm.rtl.sensor.ports import SensorPorts
from oselm.rtl.sensor.steps import Moment, exactly, held, merged, next_cycle
from oselm.rtl.sensor.units import WindowPort


class FrontEndNetlist:
    """`read` gives the word at an offset into the window, which goes row by row.

    `released` pulses once the window is read for the last time. After `finished`, `x` holds the inputs, which
    are rounded but not yet clamped. The caller builds that memory.
    """

    def __init__(self, net: Pipeline, sensor: Sensor, start: Sig, read: Callable[[Wire], Wire]) -> None:
        front, point = sensor.front_end, sensor.design.formats["x"].fraction_bits
        stages, net = front.stages, net.named("x")
        window = WindowPort(net.named("window"), front.length, stages.columns, read)
        scaling = stages.scaling(point)
        machine = Machine(net, "front_end", [*stages.routines, scaling], window)
        width = max(point + 2, *(value.bits for each in stages.routines for value in each.outputs.values()))
        self.x = Memory(net, "x", len(front.gains), fmt=Format(True, width, 0))

        step, written = Moment(start, 0), list[Emitted]()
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


class Registers:
    """`signals` has a register for each of some states. It starts at 0, or at its `initial` value."""

    def __init__(
        self, net: Pipeline, states: Iterable[Register], initial: Mapping[str, int] | None = None
    ) -> None:
        self._net, self._states, values = net, {state.name: state for state in states}, initial or {}
        self.signals = {
            name: net.name(name, flag() if state.is_flag else signed(state.bits, values.get(name, 0)))
            for name, state in self._states.items()
        }
        self._loads: dict[str, list[tuple[Sig, Sig]]] = {name: [] for name in self.signals}

    def load(self, state: str, pulse: Sig, value: Sig) -> None:
        """Give a state a value at each pulse."""
        self._loads[state].append((pulse, value))

    def build(self, lasts: Callable[[Register], Sig]) -> None:
        """Place them. Each starts again while the flag that `lasts` gives for it is low."""
        net = self._net
        for name, state in self._states.items():
            keeps, loads = lasts(state), self._loads[name]
            new = loads[0][1] if state.is_flag else net.choose(f"{name}_given", loads)
            changes = net.either(f"{name}_changes", [pulse for pulse, _ in loads])
            net.place(gates.setting, net.clk, keeps, changes, new, self.signals[name])


class RulesNetlist:
    """The rules, and their `states`.

    A saved one returns to its value in `saved` while `restoring` is high. `new_model` clears any other.
    """

    def __init__(
        self, net: Pipeline, sensor: Sensor, saved: Mapping[str, int], restoring: Sig, new_model: Sig
    ) -> None:
        self._net, self._sensor, self._rules = net.named("verdict"), sensor, sensor.program.rules
        self._machine = Machine(net, "decision", self._rules)
        self._resets = {True: restoring, False: new_model}
        self.states = Registers(self._net, self._rules.states, saved)

    def verdict(self, outputs: Outputs, learn: Sig, label: Sig, pins: Mapping[str, Sig]) -> Decided:
        """From the pin `learn`, any TUSER of the window's last row, and the `pins` that the rules read."""
        net, (decide, admit) = self._net, self._rules
        given = {**self.states.signals, **pins, **self._of_model(outputs)}
        if label is not None:
            learn = self._of_label(given, learn, label)
        decided = self._machine.settle(decide, outputs.end, given)
        admitted = self._machine.settle(admit, decided.step, given | decided.outputs)
        for name, new in decided.updates.items():
            self.states.load(name, decided.ready, new)
        for name, new in admitted.updates.items():
            self.states.load(name, net.name("admit_counts", net.both(admitted.ready, learn)), new)

        commissions = decided.outputs.get("commissioning", net.never)
        is_admitted = net.name("is_admitted", net.both(learn, admitted.outputs["wanted"]))
        shown = given | decided.outputs
        fields = [
            shown[each.source] if each.source else self._kept_output(outputs, number)
            for number, each in enumerate(SensorPorts(self._sensor).wiring.decision)
        ]
        return Decided(
            admitted.step, fields, net.either("is_learned", [commissions, is_admitted]), commissions
        )

    def build(self) -> None:
        """Place the states, and describe the module."""
        self.states.build(self._lasts)
        sections = {"verdict": "The model's outputs, and the states of the rules", "decision": "The ports"}
        self._machine.build("Makes a window's decision, and tells whether to learn it.", "", sections)

    def _lasts(self, state: Register) -> Sig:
        net = self._net
        keeps = net.both(net.rst_n, self._resets[state.is_saved], invert=True)
        return net.name("saved_states_last" if state.is_saved else "states_last", keeps)

    def _of_model(self, outputs: Outputs) -> dict[str, Given]:
        """A detector's score, or a memory of the outputs if the rules read them."""
        net, design = self._net, self._sensor.design
        if design.detects:
            return {"score": held(net, "window_score", outputs.valid, Wire(outputs.value.signal)).signal}
        if not any(isinstance(each, Input) and each.name == "y" for own in self._rules for each in own.names):
            return {}
        y = Memory(net, "y", design.size.outputs, fmt=Format(True, len(outputs.value.signal), 0))
        y.call("y")
        y.write(outputs.valid.signal, self._number(outputs), outputs.value.signal)
        return {"y": _reader(self._machine.later(y))}

    def _of_label(self, given: dict[str, Given], learn: Sig, label: Sig) -> Sig:
        """Add the class or the targets. Returns whether the window may be learned: a wrong label is none."""
        net, sensor, count = self._net, self._sensor, self._sensor.design.size.outputs
        learn = net.name("is_offered", net.both(learn, net.name("is_labelled", net.bit(label, 0))))
        if sensor.design.task == "regress":

            def targets(sweep: Sweep, stage: int) -> Wire:
                t = labelled_target(sweep.net, "wanted", sensor, label, sweep.address(count, 1, 0, stage - 1))
                return Wire(t.signal, t.stage)

            given["t"] = targets
            return learn
        own = labelled_class(net, label, count)
        given["label"] = net.name(
            "label", net.shared(bits.unsigned_field, (own,), signed(len(own) + 1), low=0)
        )
        if count == 1 << len(own):
            return learn
        is_none = net.name("label_is_no_class", net.shared(gates.at_least, (own,), flag(), number=count))
        return net.name("is_offered_with_class", net.both(learn, is_none, invert=True))

    def _number(self, outputs: Outputs) -> Sig:
        return self._net.cursor("y_number", outputs.valid.signal, self._sensor.design.size.outputs)

    def _kept_output(self, outputs: Outputs, number: int) -> Sig:
        net, valid = self._net, outputs.valid
        if self._sensor.design.size.outputs > 1:
            valid = net.where(f"y{number}_valid", valid, net.equals(self._number(outputs), number))
        return held(net, f"y{number}", valid, outputs.value).signal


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
