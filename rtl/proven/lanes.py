"""Lanes, and arrays spread over them. Hidden node j belongs to lane j % lanes, in group j // lanes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from oselm.model.proven import OPERANDS
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.multiplier import MULTIPLIER_LATENCY, multiplier
from oselm.rtl.blocks.sweep import row_walker
from oselm.rtl.memory import Memory
from oselm.rtl.netlist import Netlist, Wire
from oselm.rtl.ports import StatePort
from oselm.rtl.signals import Sig, flag, index, like, signed
from oselm.rtl.sweep import Sweep


class Lane:
    """One multiplier, which the phases of a step use in turn. Call `build` last."""

    def __init__(self, net: Netlist, number: int, is_padded: bool) -> None:
        self.net, self.number, self._is_padded = net, number, is_padded
        self._product = signed(sum(max(net.formats[name].signed_width for name in side) for side in OPERANDS))
        self._uses: list[tuple[Sig, Sig, Sig]] = []

    def multiply(self, a: Wire, b: Wire, sweep: Sweep) -> Wire:
        """a * b, where a is of the first side of `OPERANDS` and b of the second."""
        net, stage = self.net, max(wire.stage for wire in (a, b) if not wire.steady)
        self._uses.append((net.at(sweep.valid, stage), net.at(a, stage), net.at(b, stage)))
        value = net.shared(gates.low_bits, (self._product,), signed(len(a.signal) + len(b.signal)))
        return Wire(value, stage + 1 + MULTIPLIER_LATENCY, a.fraction_bits + b.fraction_bits)

    def real(self, valid: Wire, last_group: Wire) -> Wire:
        """`valid`, but not in the last group if this lane has no hidden node there."""
        if not self._is_padded:
            return valid
        return Wire(self.net.both(valid.signal, last_group.signal, invert=True))

    def build(self) -> None:
        """Place the multiplier behind its registered operands."""
        net = self.net
        net.label = f"lane{self.number}"
        operands = (net.choose([(use[0], use[side]) for use in self._uses]) for side in (1, 2))
        net.place(multiplier, net.clk, *(net.at(Wire(operand), 1) for operand in operands), self._product)


class Lanes:
    """All lanes of a core with `hidden` nodes."""

    def __init__(self, net: Netlist, count: int, hidden: int) -> None:
        self.net, self.count, self.groups = net, count, -(-hidden // count)
        self._lanes = [
            Lane(net, number, (self.groups - 1) * count + number >= hidden) for number in range(count)
        ]

    def __iter__(self) -> Iterator[Lane]:
        return iter(self._lanes)

    def each(self, name: str) -> Iterator[Lane]:
        """The lanes, labelling what is placed for each with the variable that it computes."""
        for lane in self._lanes:
            self.net.label = f"lane{lane.number}_{name}"
            yield lane
        self.net.label = name

    def last_group(self, sweep: Sweep) -> Wire:
        """High during the last group of a sweep whose outer loop runs over the groups."""
        group = sweep.address(self.groups, 1, 0).signal
        return Wire(self.net.shared(gates.equals, (group,), flag(), number=self.groups - 1))

    def inner_product(self, name: str, sweep: Sweep, a: Sequence[Wire], b: Sequence[Wire]) -> Wire:
        """The sum of a * b over all hidden nodes, in a sweep whose inner loop runs over the groups."""
        net, terms = self.net, []
        for lane in self.each(name):
            term = lane.multiply(a[lane.number], b[lane.number], sweep)
            if (real := lane.real(sweep.valid, sweep.last)) is not sweep.valid:
                options = [(net.constant(0).signal,) * 2, (net.at(real, term.stage), term.signal)]
                term = replace(term, signal=net.choose(options))
            terms.append(term)
        while len(terms) > 1:
            sums = [net.add(*pair) for pair in zip(terms[::2], terms[1::2], strict=False)]
            terms = sums + terms[2 * len(sums) :]
        return sweep.total(terms[0])


class Spread:
    """An array with one row of `width` words per hidden node, each row in its node's lane."""

    def __init__(
        self,
        lanes: Lanes,
        name: str,
        width: int = 1,
        rows: Sequence[Sequence[int]] | None = None,
        role: str = "",
    ) -> None:
        self._lanes, self._net, self._width, self._label = lanes, lanes.net, width, name + role
        self.depth = lanes.groups * width
        self.memories = []
        for lane in lanes:
            words = None
            if rows is not None:
                words = [word for row in rows[lane.number :: lanes.count] for word in row]
                words += [0] * (self.depth - len(words))
            self.memories.append(Memory(self._net, name, self.depth, words))

    def scan(self, sweep: Sweep, per_outer: int, per_inner: int) -> list[Wire]:
        """In each lane, the words that a sweep visits with these strides."""
        return [memory.scan(sweep, per_outer, per_inner) for memory in self.memories]

    def broadcast(self, sweep: Sweep) -> Wire:
        """For all lanes, element i of a vector, in a sweep whose inner loop runs over the hidden nodes."""
        return self._gather(*self._walk(sweep.valid.signal, sweep.last.signal))

    def attach(self, port: StatePort, rewind: Sig) -> None:
        """Let the shell load and read the array, row by row."""
        net = self._net
        net.label = f"{self._label}_port"
        lane, address = self._walk(net.either([port.write, port.read]), rewind)
        for number, memory in enumerate(self.memories):
            chosen = net.shared(gates.equals, (lane,), flag(), number=number)
            memory.write(Wire(port.written), Wire(port.write), chosen)
        value = self._gather(lane, net.shared(gates.gated, (port.read, address), like(address)))
        port.value, port.valid = value.signal, net.at(Wire(port.read), value.stage)

    def build(self, rewind: Sig) -> None:
        """Place the memories."""
        for number, memory in enumerate(self.memories):
            memory.build(rewind, f"lane{number}_{self._label}")

    def _walk(self, step: Sig, rewind: Sig) -> tuple[Sig, Sig]:
        net, count = self._net, self._lanes.count
        lane, address = index(count), index(self.depth)
        net.place(row_walker, net.clk, net.rst_n, rewind, step, lane, address, lanes=count, width=self._width)
        return lane, address

    def _gather(self, lane: Sig, address: Sig) -> Wire:
        """The word at an address in one lane, two stages later."""
        words = [memory.read(Wire(address)) for memory in self.memories]
        chosen = self._net.select(self._net.at(Wire(lane), 1), [word.signal for word in words])
        return self._net.later(replace(words[0], signal=chosen))
