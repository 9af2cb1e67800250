"""The states of traced routines: a register for each scalar, and a memory for each vector."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from oselm.host.program.operations import Register
from oselm.model.numbers import Format
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.signals import Sig, flag, signed
from oselm.rtl.netlist.arrays import Memory, Sweep
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire
from oselm.rtl.sensor.machine import Emitted, Machine
from oselm.rtl.sensor.steps import exactly
from oselm.rtl.sensor.transform import table_of


class Registers:
    """`signals` has a register for each of some scalars. It starts at 0, or at its `initial` value."""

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


class VectorRegister:
    """A vector in a `memory`, which is built with the machine.

    No reset can clear a memory. So one that is saved must be filled, and any other reads as zeros from when
    the flag `lasts` is low until its next update.
    """

    def __init__(self, machine: Machine, state: Register, lasts: Sig | None) -> None:
        self._machine, self._state, self._lasts = machine, state, lasts
        self._net = net = machine.section(f"{state.name}_words", f"The vector {state.name}")
        self.memory = machine.later(Memory(net, state.name, state.length, fmt=Format(True, state.bits, 0)))
        self.memory.call(state.name)
        self._is_written = None if lasts is None else net.name(f"{state.name}_is_written", flag())

    def scan(self, sweep: Sweep, stage: int) -> Wire:
        """Its elements in a sweep."""
        net, word = self._net, self.memory.scan(sweep, 1, 0, stage)
        if self._is_written is None:
            return word
        options = [(None, net.constant(0).signal), (self._is_written, word.signal)]
        return net.later(Wire(net.choose(f"{self._state.name}_or_zero", options), word.stage))

    def update(self, new: Emitted, counts: Sig | None) -> None:
        """Write each element in its place, unless the steady flag `counts` is low."""
        net, name, length = self._net, self._state.name, self._state.length
        strobe = net.at(new.valid, new.value.stage)
        if counts is not None:
            strobe = net.name(f"{name}_is_updated", net.both(strobe, counts))
        place = net.cursor(f"{name}_place", strobe, length)
        self.memory.write(strobe, place, exactly(net, new.value, self._state.bits).signal)
        if self._is_written is not None:
            if length > 1:
                strobe = net.name(f"{name}_is_whole", net.both(strobe, net.equals(place, length - 1)))
            net.place(gates.latch, net.clk, self._lasts, strobe, net.never, self._is_written)

    def fill(self, sweep: Sweep, values: Sequence[int]) -> int:
        """Give it these values in a sweep. Returns the stage of the write."""
        name, word = f"first_{self._state.name}", self._net.constant(values[0])
        if len(set(values)) > 1:
            net = self._machine.section(name, f"What {self._state.name} starts from")
            word = self._machine.later(table_of(net, name, values)).scan(sweep, 1, 0, 2)
        self.memory.store(sweep, 1, 0, exactly(self._net, word, self._state.bits), sweep.valid)
        return word.stage
