"""The routines of a front end and of the rules as a circuit, with one case for each operation.

The operations take turns, at times that are fixed when the circuit is generated. A scalar is a signal that
holds still from a known cycle on. A vector is a stream in the sweep that reads it. All sweeps share one
multiplier, one logarithm, one port into the window and one into any slow rows; an operand that would need one
of those a second time is stored first.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias, TypeVar

from oselm.host.program import operations as op
from oselm.host.program.operations import Routine, Value, beneath, unique
from oselm.model.numbers import Format
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.signals import Logic, Sig, flag, index, like, signed
from oselm.rtl.netlist.arrays import Memory, Sweep
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Module, Wire
from oselm.rtl.sensor.kernels import count_kernel
from oselm.rtl.sensor.steps import Moment, as_address, as_signed, exactly, held, next_cycle
from oselm.rtl.sensor.transform import Transform, table_of
from oselm.rtl.sensor.units import (
    ProductBits,
    SharedLogarithm,
    SharedProduct,
    SlowRing,
    WindowPort,
    cycles_a_product,
    halver,
    is_less,
    is_other,
    keeper,
    summer,
)

#: A scalar input's signal. For a vector, what gives its elements in a sweep, at a stage from 2 on.
Given: TypeAlias = Sig
#: Who needs each shared unit. Under "order" stands any operation that does not take one element a step.
_Claims = dict[str, Value | None]
#: The first stage at which a word comes from a register after any memory.
_READ_STAGE = 2
_Part = TypeVar("_Part", Memory, SharedProduct, SharedLogarithm, Transform)


class Emitted(NamedTuple):
    """An output, or each of its elements in order, while it is `valid`."""

    valid: Wire
    value: Wire


class Settled(NamedTuple):
    """The `outputs` hold from the end of `step` on. The `updates` of scalars are valid at the pulse `ready`.

    Those of `vectors` come before that, in their order, and must be written as they come.
    """

    outputs: dict[str, Sig]
    updates: dict[str, Sig]
    vectors: dict[str, Emitted]
    ready: Sig
    step: Moment


class Machine:
    """The units that some routines share, in the module `name`. Run each routine once, and then `build`.

    Their columns are those of the `window`, which may be a frame, and their past is that of the `ring`.
    """

    def __init__(
        self,
        net: Pipeline,
        name: str,
        routines: Sequence[Routine],
        window: WindowPort | None = None,
        ring: SlowRing | None = None,
    ) -> None:
        self.name, self.window, self.ring, self._net = name, window, ring, net
        #: For this module and each below it, the headings of its sections.
        self._sections: dict[str, dict[str, str]] = {"": {}}
        self._buildable: list[Memory | SharedProduct | SharedLogarithm | Transform] = []
        every = [value for routine in routines for value in routine.names]
        if uses := [each for value in every for each in _product_bits(value)]:
            widest = ProductBits(*map(max, zip(*uses, strict=True)))
            self.product = self.later(SharedProduct(self.section(f"{name}_product", "", "product"), widest))
        self.logarithms: dict[int, SharedLogarithm] = {}
        for value in sorted(every, key=lambda each: -max((own.bits for own in each.operands), default=0)):
            if isinstance(value, op.Log) and value.fraction_bits not in self.logarithms:
                own = self.section(f"{name}_log", "", "logarithm")
                unit = SharedLogarithm(own, value.operands[0].bits, value.fraction_bits)
                self.logarithms[value.fraction_bits] = self.later(unit)

    def section(self, wanted: str, heading: str, module: str = "") -> Pipeline:
        """The netlist, under a new prefix."""
        prefix = unique(wanted, [each for own in self._sections.values() for each in own])
        self._sections.setdefault(module, {})[prefix] = heading
        return self._net.named(prefix)

    def later(self, part: _Part) -> _Part:
        """Have a part built with the machine."""
        self._buildable.append(part)
        return part

    def stream(
        self, routine: Routine, start: Moment, given: Mapping[str, Given]
    ) -> tuple[list[Emitted], Sig, Moment]:
        """Run all turns. Gives the outputs, the pulse after the last read of the window, and the end."""
        net = self.section(routine.name, f"The turns and the scalars of the routine {routine.name}")
        if routine.turns == 1:
            turn = _Turn(self, net, routine, start, given, net.number(0, 1))
            return [*map(turn.emit, routine.outputs.values())], turn.read_out, turn.now
        begun, ended = (net.name(f"{routine.name}_{word}", flag()) for word in ("begun", "ended"))
        number = net.cursor(f"{routine.name}_number", ended, routine.turns)
        turn = _Turn(self, net, routine, Moment(begun, 0), given, number)
        emitted = [*map(turn.emit, routine.outputs.values())]
        is_last = net.name(f"{routine.name}_is_last", net.equals(number, routine.turns - 1))
        again = net.name(f"{routine.name}_again", net.both(ended, is_last, invert=True))
        net.place(gates.connect, turn.now.done, ended)
        net.place(
            gates.flag_delay,
            net.clk,
            net.rst_n,
            net.either(f"{routine.name}_due", [start.done, again]),
            begun,
        )
        read_out = net.name(f"{routine.name}_read_out", net.both(turn.read_out, is_last))
        done = net.name(f"{routine.name}_done", net.both(ended, is_last))
        cycles = routine.turns * (turn.now.cycles + 1) + turn.longer_by
        return emitted, read_out, Moment(done, start.cycles + cycles)

    def settle(
        self, routine: Routine, start: Moment, given: Mapping[str, Given], owner: str = "window"
    ) -> Settled:
        """Run a routine whose outputs are scalars. Its states are among what is `given`."""
        net = self.section(routine.name, f"The scalars of the routine {routine.name}")
        turn = _Turn(self, net, routine, start, given, net.number(0, 1))
        # What is kept of an output is called after its `owner`. A port may have its plain name.
        turn.names |= {value: f"{label}_now" for label, value in routine.outputs.items()}
        scalars = {state: new for state, new in routine.updates.items() if not state.length}
        streamed = {state: new for state, new in routine.updates.items() if state.length}
        wires = turn.wait_for([*routine.outputs.values(), *scalars.values()])
        # A reduction must read a vector before that is written.
        turn.wait_for(each for new in streamed.values() for each in beneath(new))
        vectors = {state.name: turn.emit(new) for state, new in streamed.items()}
        ready, outputs = turn.now.done, {}
        if ready is not start.done:
            net.names[id(ready)] = f"{routine.name}_ready"
        for label, value in routine.outputs.items():
            is_constant = isinstance(value, op.Constant)
            kept = wires[value] if is_constant else held(net, f"{owner}_{label}", Wire(ready), wires[value])
            outputs[label] = kept.signal
        updates = {state.name: _fitted(net, wires[new], state).signal for state, new in scalars.items()}
        done = next_cycle(net, f"{routine.name}_done", ready)
        return Settled(outputs, updates, vectors, ready, Moment(done, turn.now.cycles + 1))

    def build(self, computes: str, latency: str, sections: Mapping[str, str]) -> None:
        """Place the shared units, and describe the modules. The caller adds `sections` of its own."""
        for part in self._buildable:
            part.build()
        below = {
            "product": "The one multiplier and accumulator, which all sweeps share.",
            "logarithm": "The place of a leading one, and the bits after it.",
            "transform": "A fast Hartley transform, at one word a cycle in each pass.",
            "kernels": "Counts the outputs of a kernel that lie above its bias, at one word a cycle.",
        }
        self._net.describe(
            Module(self.name, "", computes, latency, {**self._sections[""], **sections}),
            *(
                Module(f"{self.name}_{name}", self.name, text, "", self._sections[name])
                for name, text in below.items()
                if name in self._sections
            ),
        )


@dataclass
class _Loop:
    """A sweep over vectors. `each` marks the step that completes an element."""

    net: Pipeline
    sweep: Sweep
    each: Wire
    wires: dict[Value, Wire] = field(default_factory=dict)


class _Turn:
    """One turn of a routine. `now` is the pulse at which the next operation may begin.

    Its cycles are those of the shortest turn. All turns together are `longer_by` so many.
    """

    def __init__(
        self,
        machine: Machine,
        net: Pipeline,
        routine: Routine,
        start: Moment,
        given: Mapping[str, Given],
        number: Sig,
    ) -> None:
        self._machine, self._net, self._routine, self._given = machine, net, routine, given
        self._number, self._began, self.now, self.read_out = number, start.cycles, start, start.done
        self.names, self.longer_by = dict(routine.names), 0
        #: Each scalar that has been placed, and the cycle from which it holds still.
        self._scalars: dict[Value, tuple[Wire, int]] = {}
        self._stored: dict[Value, Memory] = {}
        self._transforms: dict[Value, Transform] = {}

    def emit(self, value: Value) -> Emitted:
        """Give out a scalar, or the elements of a vector."""
        if value.length:
            loop = self._loop(value, [value])
            wire = self._element(loop, value)
            emitted = Emitted(loop.each, wire)
            self._finish(loop, wire)
        else:
            wire = self.wait_for([value], from_registers=True)[value]
            emitted = Emitted(Wire(self.now.done), wire)
        self._pass(1, f"{self.names[value]}_emitted")  # no two outputs share a cycle
        return emitted

    def wait_for(self, values: Iterable[Value], *, from_registers: bool = False) -> dict[Value, Wire]:
        """Place some scalars, and move `now` on until all hold still."""
        found = {value: self._scalar(value, from_register=from_registers) for value in values}
        for value, (_, ready) in sorted(found.items(), key=lambda each: -each[1][1]):
            self._pass(ready - self.now.cycles, f"{self.names[value]}_known")
        return {value: wire for value, (wire, _) in found.items()}

    def _pass(self, cycles: int, name: str) -> None:
        """Move `now` on, to a pulse of this name."""
        if cycles > 0:
            pulse = self._net.name(name, self._net.at(Wire(self.now.done), cycles))
            self.now = Moment(pulse, self.now.cycles + cycles)

    def _scalar(self, value: Value, *, from_register: bool = False) -> tuple[Wire, int]:
        if value not in self._scalars:
            wire, ready = self._placed(value)
            ready = max(ready, self._began)
            self._scalars[value] = replace(wire, stage=0, steady=not wire.logic_ns), ready + wire.stage
        wire, ready = self._scalars[value]
        if from_register and wire.logic_ns:
            self._scalars[value] = Wire(self._net.at(wire, 1), steady=True), ready + 1
        return self._scalars[value]

    def _placed(self, value: Value) -> tuple[Wire, int]:
        """A scalar, whose stage counts from the cycle that comes with it."""
        net, name = self._net, self.names[value]
        match value:
            case op.Constant() if value.is_flag:
                return Wire(net.always if value.value else net.never), 0
            case op.Constant():
                return net.constant(value.value), 0
            case op.Input():
                return Wire(self._given[value.name]), 0
            case op.Turn():
                return Wire(as_signed(net, self._number)), 0
            case op.Reduction():
                return self._reduce(value)
            case op.Product():
                a, b = _factors(value)
                wires = self.wait_for([a, b], from_registers=True)
                loop = self._sweep(value, 1, cycles_a_product(net, b.bits))
                result = self._product(loop, value, wires[a], wires[b], loop.sweep.first)
                self._finish(loop, result)
                return held(net, name, loop.sweep.final, result), self.now.cycles + 1
            case op.Log():
                (operand,) = self.wait_for(value.operands, from_registers=True).values()
                valid = Wire(self.now.done)
                result = self._logarithm(value, valid, operand)
                self._pass(1, f"{name}_begun")
                return held(net, name, valid, result), self.now.cycles + result.stage
            case op.Towards():
                return self._towards(value)
            case op.KernelCount():
                return self._count(value)
        operands = [self._scalar(each, from_register=isinstance(value, op.Lookup)) for each in value.operands]
        return self._combined(net, value, [wire for wire, _ in operands]), max(ready for _, ready in operands)

    def _combined(self, net: Pipeline, value: Value, wires: Sequence[Wire]) -> Wire:
        """An operation that is the same logic for a scalar as for each element of a vector."""
        name = self.names[value]
        # A result that has more bits than its bounds need is named when it has been cut.
        width = max(len(each.signal) for each in wires) + (1 if isinstance(value, op.Sum) else 0)
        exact = f"{name}_exact" if width > value.bits else name
        match value, wires:
            case op.Lookup(), [position]:
                table = self._table(value)
                return table.read_registered(
                    Wire(self._address(net, value, position, table.depth), position.stage)
                )
            case op.Sum(), [a, b]:
                result = net.add(exact, a, b, subtract=value.subtracts)
            case op.Shift(), [a]:
                result = replace(net.rescaled(a, value.count), fraction_bits=0)
            case op.Less(), [a, b]:
                return _less(net, name, a, b)
            case op.Differs(), [a, b]:
                return _compared(net, name, is_other, a, b)
            case op.Extreme(), [a, b]:
                low, high = (b, a) if _is_zero(net, a) else (a, b)
                rises = _less(net, f"{name}_is_less", low, high)
                result = _chosen(net, exact, rises, *((high, low) if value.is_larger else (low, high)))
            case op.Choice(), [condition, yes, no]:
                result = _chosen(net, exact, condition, yes, no)
            case op.Not(), [a]:
                return net.call(name, replace(a, signal=net.shared(gates.negate, (a.signal,), flag())))
            case op.Gate(), [a, b]:
                gate = gates.both if value.kind == "and" else gates.either
                return _gate(net, wires, lambda *sides: net.name(name, net.shared(gate, sides, flag())))
            case _:
                raise NotImplementedError(f"the circuit has no case for {type(value).__name__}")
        return net.call(name, _fitted(net, result, value))

    def _address(self, net: Pipeline, reader: Value, position: Wire, depth: int) -> Sig:
        """The operand of a table or of a column, as an address. The number of a turn is one already."""
        if isinstance(reader.operands[0], op.Turn):
            return net.filled(self._number, len(index(depth)))
        return net.name(f"{self.names[reader]}_position", as_address(net, position, depth))

    def _towards(self, value: op.Towards) -> tuple[Wire, int]:
        """The gap is halved once a cycle, so it is ready when the greatest count would be."""
        net, name = self._net, self.names[value]
        wires = self.wait_for(value.operands, from_registers=True)
        old, new, count = (wires[each] for each in value.operands)
        gap, most = net.subtract(f"{name}_gap", new, old), value.operands[2].span[1]
        share = net.name(f"{name}_share", like(gap.signal))
        net.place(halver, net.clk, self.now.done, gap.signal, as_address(net, count, most + 1), share)
        moved = _fitted(net, net.add(f"{name}_exact", old, Wire(share, steady=True)), value)
        return net.call(name, moved), self.now.cycles + 1 + most

    def _count(self, value: op.KernelCount) -> tuple[Wire, int]:
        net, window = self._machine.section("kernels", "", "kernels"), self._machine.window
        assert window is not None
        count, self.read_out, done, cycles = count_kernel(net, value, window, self._number, self.now.done)
        self.now = Moment(done, self.now.cycles + min(cycles))
        self.longer_by += sum(cycles) - len(cycles) * min(cycles)
        return Wire(count, steady=True), self.now.cycles

    def _product(self, loop: _Loop, value: Value, a: Wire, b: Wire, first: Wire) -> Wire:
        shift = value.shift if isinstance(value, op.Product) else 0
        name = self.names[value] if value.length else f"{self.names[value]}_next"
        return self._machine.product.total(loop.net, name, loop.sweep, a, b, first, shift, value.bits)

    def _logarithm(self, value: op.Log, valid: Wire, operand: Wire) -> Wire:
        return _fitted(self._net, self._machine.logarithms[value.fraction_bits].of(valid, operand), value)

    def _table(self, value: op.Lookup) -> Memory:
        net = self._machine.section(f"{self._routine.name}_{value.name}", f"The table {value.name}")
        return self._machine.later(table_of(net, value.name, value.table))

    def _claims(self, *values: Value) -> _Claims | None:
        """What one sweep over these needs, or None if it would need something twice."""
        found: _Claims = {}
        for value in values:
            own, operands = self._own_claims(value)
            below = self._claims(*operands)
            if below is None:
                return None
            for unit, user in (*own.items(), *below.items()):
                if found.setdefault(unit, user) is not user:
                    return None
        return found

    def _own_claims(self, value: Value) -> tuple[_Claims, Sequence[Value]]:
        """Also gives the vectors that stream into it."""
        if value in self._stored or isinstance(value, op.Index | op.Input):
            return {"order": None}, ()
        match value:
            case op.Column():
                return {"order": None, "window": value}, ()
            case op.Energies():
                return {"order": value, "multiplier": value}, ()
            case op.Reduction() if self._is_summed_product(value):
                return {"multiplier": value}, [each for each in value.operands[0].operands if each.length]
        units = {op.Product: "multiplier", op.Log: "logarithm", op.Past: "past"}
        own: _Claims = {unit: value for kind, unit in units.items() if isinstance(value, kind)}
        return own, [each for each in value.operands if each.length]

    def _is_summed_product(self, value: op.Reduction) -> bool:
        """Whether its operand is a product which the multiplier's own accumulator can add up."""
        (vector,) = value.operands
        is_exact = isinstance(vector, op.Product) and not vector.shift
        return value.kind == "total" and is_exact and vector not in self._stored

    def _products(self, vectors: Iterable[Value]) -> Iterator[Value]:
        """The nearest products that stream into these, or are among them."""
        for each in vectors:
            if isinstance(each, op.Product):
                yield each
            else:
                yield from self._products(self._own_claims(each)[1])

    def _prepare(self, vector: Value) -> None:
        """Place all that must be whole before a sweep over it, and store what it cannot stream."""
        for each in beneath(vector):
            if isinstance(each, op.Hartley):
                self._transform(each)
            else:
                self._scalar(each, from_register=True)
        operands = self._own_claims(vector)[1]
        if isinstance(
            vector, op.Product
        ):  # one memory for an earlier product serves all that follows from it
            for each in self._products(operands):
                self._store(each)
        for each in operands:
            self._prepare(each)
        for each in sorted(operands, key=lambda each: -len(self._claims(each) or ())):
            if self._claims(vector) is None:
                self._store(each)

    def _loop(self, title: Value, values: Sequence[Value]) -> _Loop:
        """Begin a sweep that gives some vectors, or reductions of them."""
        vectors = [each.operands[0] if isinstance(each, op.Reduction) else each for each in values]
        for vector in vectors:
            self._prepare(vector)
        scalars = [each for vector in vectors for each in beneath(vector) if not each.length]
        self.wait_for(scalars, from_registers=True)
        claims = self._claims(*values)
        assert claims is not None
        count, cycles, user = vectors[0].length, 1, claims.get("multiplier")
        if isinstance(user, op.Energies):
            count, cycles = user.bins.length, cycles_a_product(self._net, user.bins.bits)
        elif user is not None:
            product = user if isinstance(user, op.Product) else user.operands[0]
            cycles = cycles_a_product(self._net, _factors(product)[1].bits)
        return self._sweep(title, count, cycles)

    def _sweep(self, title: Value, count: int, cycles: int = 1, role: str = "") -> _Loop:
        name = self.names[title] + role
        net = self._machine.section(f"{self._routine.name}_{name}", f"The sweep for {name}")
        sweep = Sweep(net, self.now.done, count, cycles)
        return _Loop(net, sweep, sweep.last)

    def _finish(self, loop: _Loop, last: Wire) -> None:
        """Move `now` on to the cycle of a sweep's last result."""
        done = loop.net.name(f"{loop.net.prefix}_done", loop.sweep.done(last))
        self.now = Moment(done, self.now.cycles + loop.sweep.count + last.stage)

    def _element(self, loop: _Loop, value: Value, stage: int = _READ_STAGE) -> Wire:
        """The elements of a vector, from registers. What is read from a memory comes at the `stage`."""
        if not value.length:
            return self._scalar(value, from_register=True)[0]
        if value not in loop.wires:
            wire = self._streamed(loop, value, stage)
            loop.wires[value] = loop.net.later(wire) if wire.logic_ns else wire
        return loop.wires[value]

    def _operands(self, loop: _Loop, operands: Sequence[Value]) -> list[Wire]:
        """The elements of some operands. Those in a memory are read just in time for the others."""

        def is_read(each: Value) -> bool:
            is_table = isinstance(each, op.Lookup) and isinstance(each.operands[0], op.Index)
            return is_table or each in self._stored or isinstance(each, op.Index | op.Input)

        stages = [self._element(loop, each).stage for each in operands if not is_read(each)]
        return [self._element(loop, each, max([_READ_STAGE, *stages])) for each in operands]

    def _streamed(self, loop: _Loop, value: Value, stage: int) -> Wire:
        net, sweep = loop.net, loop.sweep
        if value in self._stored:
            return self._stored[value].scan(sweep, 1, 0, stage)
        match value:
            case op.Input():
                return _fitted(net, self._given[value.name](sweep, stage), value)
            case op.Index():
                place = sweep.address(value.length, 1, 0, stage).signal
                return Wire(net.name(f"{net.prefix}_index", as_signed(net, place)), stage)
            case op.Lookup() if isinstance(value.operands[0], op.Index):
                return self._table(value).scan(sweep, 1, 0, stage)
            case op.Column():
                window = self._machine.window
                assert window is not None
                (channel,) = self._operands(loop, value.operands)
                word = window.column(sweep, self._address(net, value, channel, window.words))
                self.read_out = sweep.done(word)
                return word
            case op.Past():
                assert self._machine.ring is not None
                return self._machine.ring.read(sweep.valid, *self._operands(loop, value.operands))
            case op.Energies():
                word, first, loop.each = self._transforms[value.bins].by_band(net, sweep, value.lasts)
                return self._product(loop, value, word, word, first)
            case op.Product():
                a, b = self._operands(loop, _factors(value))
                return self._product(loop, value, a, b, sweep.first)
            case op.Log():
                (operand,) = self._operands(loop, value.operands)
                return self._logarithm(value, loop.each, operand)
        return self._combined(net, value, self._operands(loop, value.operands))

    def _reduce(self, first: op.Reduction) -> tuple[Wire, int]:
        """One sweep finds all the reductions that it can."""
        self._prepare(first.operands[0])
        group = [first]
        for each in self._routine.alongside(first, {*self._scalars, *self._transforms}):
            if self._claims(*group, each) is not None:
                group.append(each)
        loop, ends = self._loop(first, group), []
        net, sweep, began = loop.net, loop.sweep, self.now.cycles
        for each in group:
            name = self.names[each]
            if self._is_summed_product(each):
                begins = net.where(f"{name}_begins", sweep.valid, net.at(Wire(sweep.start), 1))
                a, b = self._operands(loop, _factors(each.operands[0]))
                last = self._product(loop, each, a, b, begins)
                result = held(net, name, sweep.final, last).signal
            else:
                last, result = self._element(loop, each.operands[0]), net.name(name, signed(each.bits))
                ports = net.clk, sweep.start, net.at(loop.each, last.stage)
                if each.kind == "total":
                    net.place(summer, *ports, _fitted(net, last, each).signal, result)
                else:
                    whole = (
                        net.name(f"{name}_kept", like(last.signal))
                        if len(last.signal) > each.bits
                        else result
                    )
                    net.place(keeper, *ports, last.signal, whole, keeps_greatest=each.kind == "greatest")
                    result = net.name(name, _fitted(net, Wire(whole), each).signal)
            self._scalars[each] = Wire(result, steady=True), began + sweep.count + last.stage + 1
            ends.append(last)
        self._finish(loop, max(ends, key=lambda wire: wire.stage))
        return self._scalars[first]

    def _store(self, vector: Value) -> None:
        if vector in self._stored:
            return
        loop, name = self._loop(vector, [vector]), f"{self.names[vector]}_stored"
        wire = self._element(loop, vector)
        net = self._machine.section(name, f"The memory of {self.names[vector]}")
        memory = self._machine.later(Memory(net, name, vector.length, fmt=Format(True, vector.bits, 0)))
        valid = net.at(loop.each, wire.stage)
        memory.write(valid, net.cursor(f"{name}_place", valid, vector.length), wire.signal)
        self._finish(loop, wire)
        self._stored[vector] = memory

    def _transform(self, value: op.Hartley) -> None:
        if value in self._transforms:
            return
        (vector,), machine = value.operands, self._machine
        sections = (
            machine.section(name, heading, "transform") for name, heading in Transform.SECTIONS.items()
        )
        transform = machine.later(Transform(value, machine.product, *sections))
        loop = self._loop(vector, [vector])
        wire = self._element(loop, vector)
        loads = [(loop.each, wire)]
        self._finish(loop, wire)
        if vector.length < value.length:
            zeros, zero = (
                self._sweep(vector, value.length - vector.length, role="_zeros"),
                self._net.constant(0),
            )
            loads.append((zeros.each, zero))
            self._finish(zeros, zero)
        self.now = transform.run(loads, self.now)
        self._transforms[value], self._stored[value] = transform, transform.bins


def _factors(product: Value) -> tuple[Value, Value]:
    """The two of a product, the wider one first."""
    a, b = product.operands
    return (a, b) if a.bits >= b.bits else (b, a)


def _product_bits(value: Value) -> list[ProductBits]:
    """What an operation asks of the shared multiplier."""
    match value:
        case op.Product():
            a, b = _factors(value)
            return [ProductBits(a.bits, b.bits, value.bits + value.shift)]
        case op.Reduction() if value.kind == "total" and isinstance(value.operands[0], op.Product):
            return [ProductBits(1, 1, value.bits)]
        case op.Hartley():
            return [ProductBits(value.bits, value.shift + 2, value.bits + value.shift)]
        case op.Energies():
            return [ProductBits(value.bins.bits, value.bins.bits, value.bits)]
    return []


def _fitted(net: Pipeline, wire: Wire, value: Value) -> Wire:
    """A wire in the bits that a value's bounds need."""
    return wire if value.is_flag else exactly(net, wire, value.bits)


def _is_zero(net: Pipeline, wire: Wire) -> bool:
    return id(wire.signal) in net.constants and not wire.signal.val


def _less(net: Pipeline, name: str, a: Wire, b: Wire) -> Wire:
    """The flag a < b. Against zero, that is a's sign."""
    if _is_zero(net, b):
        return net.call(name, replace(a, signal=net.bit(a.signal, len(a.signal) - 1)))
    return _compared(net, name, is_less, a, b)


def _compared(net: Pipeline, name: str, block: Callable[..., Logic], a: Wire, b: Wire) -> Wire:
    """The flag that a block makes of two values, from a register."""
    width = max(len(a.signal), len(b.signal))
    a, b = net.summands(width, a, b)
    sides = [exactly(net, each, width).signal for each in (a, b)]
    return net.call(name, Wire(net.shared(block, (net.clk, *sides), flag()), a.stage + 1))


def _gate(net: Pipeline, wires: Sequence[Wire], make: Callable[..., Sig]) -> Wire:
    """One level of logic on some wires, in a stage that has time for it."""
    aligned = net.summands(0, *wires)
    late = max(each.logic_ns + each.carry_ns for each in aligned)
    return Wire(make(*(each.signal for each in aligned)), aligned[0].stage, logic_ns=late + net.delays.add)


def _chosen(net: Pipeline, name: str, condition: Wire, yes: Wire, no: Wire) -> Wire:
    return _gate(net, (condition, yes, no), lambda flag, a, b: net.choose(name, [(None, b), (flag, a)]))
