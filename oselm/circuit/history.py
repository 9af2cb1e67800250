"""The term that a net holds in a cycle of a run, found backwards.

So nothing is built that no result needs.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from oselm.circuit.algebra.terms import Term, built, chosen, extended, joined, negated, sliced, table_of, word
from oselm.circuit.exploring import Edge
from oselm.circuit.netlist.cells import Circuit
from oselm.circuit.netlist.operators import WIRING
from oselm.circuit.outcome import Unproved


class Location(NamedTuple):
    """Some bits of a register; or with a `memory`, its word at the address `net`."""

    memory: int | None
    net: int
    low: int
    width: int


def shift_registers(circuit: Circuit) -> set[int]:
    """Those that take some of their own bits in another place. Only some of their bits may be alive."""
    cells = circuit.cells

    def has_part(register: int, net: int, is_moved: bool) -> bool:
        cell = cells[net]
        if cell.kind == "choose":
            return any(has_part(register, side, is_moved) for side in cell.operands[1:])
        if cell.kind in WIRING:
            return any(has_part(register, part, True) for part in cell.operands)
        return net == register and is_moved

    return {net for net in circuit.initial if has_part(net, cells[net].operands[0], False)}


class History:
    """Of one edge.

    `earlier` gives what a location holds at its start, and `recognised` names a stored term.
    """

    def __init__(
        self,
        circuit: Circuit,
        shifting: set[int],
        edge: Edge,
        earlier: Callable[[Location], Term],
        recognised: Callable[[Term], Term],
    ) -> None:
        self._circuit, self._cells, self._shifting, self._edge = circuit, circuit.cells, shifting, edge
        self._at, self._earlier, self._recognised = edge.trace.at, earlier, recognised
        #: Variables are kept for good. Any other term is kept in `passing`, which may be emptied at any time.
        self._lasting: dict[tuple[int, int], Term] = {}
        self.passing: dict[tuple[int, int], Term] = {}

    def at_end(self, location: Location) -> Term:
        """After the last cycle."""
        if location.memory is None:
            return self.term(location.net, self._edge.trace.cycles, location.low, location.width)
        return self._stored(location, self._edge.trace.cycles)

    def term(self, net: int, cycle: int, low: int = 0, width: int = 0) -> Term:
        """Its bits from `low` up, or all of them."""
        cells, at = self._cells, self._at
        width = width or cells[net].width
        while True:
            kind, _, operands, detail = cells[net]
            if kind == "slice":
                net, low = operands[0], low + detail
                continue
            value = at(net, cycle)
            if type(value) is int:
                return word(value >> low, width)
            if not value[1] >> low & (1 << width) - 1:  # type: ignore[index]
                return word(value[0] >> low, width)  # type: ignore[index]
            if kind == "choose" and type(select := at(operands[0], cycle)) is int:
                net = operands[2 - select]
            elif kind in WIRING:
                size = cells[operands[0]].width
                if low + width <= size:
                    net = operands[0]
                elif kind == "extend":
                    low = min(low, size - 1)
                    return extended(self.term(operands[0], cycle, low, size - low), width)
                elif low >= size:
                    net, low = operands[1], low - size
                else:
                    first = self.term(operands[0], cycle, low, size - low)
                    return joined(first, self.term(operands[1], cycle, 0, low + width - size))
            elif net not in self._shifting:
                return sliced(self._whole(net, cycle), low, width)
            elif cycle:
                net, cycle = operands[0], cycle - 1
            else:
                return self._at_start(Location(None, net, low, width))

    def operation(self, net: int, cycle: int) -> Term:
        """An operator on its operands, whatever is known or assumed of its result."""
        kind, width, operands, detail = self._cells[net]
        terms = [self.term(operand, cycle) for operand in operands]
        return built(
            kind, width, terms, table_of(self._circuit.memories[detail].table) if kind == "read" else detail
        )

    def _whole(self, net: int, cycle: int) -> Term:
        key = net, cycle
        if found := self.passing.get(key) or self._lasting.get(key):
            return found
        kind, width, operands, detail = self._cells[net]
        if kind == "register":
            found = self._held(net, cycle)
        elif kind == "choose":
            select = self.term(operands[0], cycle)
            if_one = self._given(operands[1], cycle, select)
            found = chosen(select, if_one, self._given(operands[2], cycle, negated(select)))
            found = (
                self._recognised(found)
                if found.kind == "choose" and found.operands[0].kind == "leaf"
                else found
            )
        elif kind == "read" and self._circuit.memories[detail].port:
            address = self._at(operands[0], cycle)
            if not isinstance(address, int):
                raise Unproved(
                    f"a result is read from {self._circuit.memories[detail].name} at no known address"
                )
            found = self._stored(Location(detail, address, 0, width), cycle)
        elif operands:
            found = self.operation(net, cycle)
        elif net == self._circuit.ports["s_axis_tdata"] and cycle in self._edge.offered:
            found = self._edge.offered[cycle]
        else:
            raise Unproved(
                "a result depends on an x, on an input that is not valid, or on a word of a RAM that is read "
                "as it is written"
            )
        self.passing[key] = found
        return found

    def _given(self, net: int, cycle: int, flag: Term) -> Term:
        """Law: where a flag is 1, a choice by that flag, or by its negation, is decided."""
        kind, width, operands, _ = self._cells[net]
        if kind == "extend":
            return extended(self._given(operands[0], cycle, flag), width)
        if kind == "choose":
            select = self.term(operands[0], cycle)
            if select.kind == "constant" or select is flag or select is negated(flag):
                is_one = select.detail if select.kind == "constant" else select is flag
                return self._given(operands[2 - is_one], cycle, flag)
        return self.term(net, cycle)

    def _held(self, net: int, cycle: int) -> Term:
        """Back over the cycles in which a register kept its word."""
        cells, asked = self._cells, cycle
        while not (found := self._lasting.get((net, cycle)) or self.passing.get((net, cycle))):
            if not cycle:
                found = self._at_start(Location(None, net, 0, cells[net].width))
                break
            source = cells[net].operands[0]
            while (
                cells[source].kind == "choose"
                and type(select := self._at(cells[source].operands[0], cycle - 1)) is int
            ):
                source = cells[source].operands[2 - select]
            if source != net:
                found = self._recognised(self.term(source, cycle - 1))
                break
            cycle -= 1
        self.passing[net, cycle] = found
        if asked != cycle and found.sole is not False:
            self._lasting[net, asked] = self._lasting[net, cycle] = found
        return found

    def _stored(self, location: Location, cycle: int) -> Term:
        """A memory's word, by the last write before this cycle."""
        assert location.memory is not None
        port = self._circuit.memories[location.memory].port
        writes = self._edge.trace.writes.get((location.memory, location.net), [])
        if not (count := bisect_left(writes, cycle)):
            return self._earlier(location)
        assert port is not None
        written = writes[count - 1]
        if (key := (~location.memory, written)) not in self._lasting:
            found = self._recognised(self.term(port.data, written))
            if (enable := self.term(port.enable, written)).kind != "constant" or not enable.detail:
                found = self._recognised(chosen(enable, found, self._stored(location, written)))
            self._lasting[key] = found
        return self._lasting[key]

    def _at_start(self, location: Location) -> Term:
        if pinned := self._edge.starts.get(location.net):
            return sliced(pinned, location.low, location.width)
        return self._earlier(location)
