"""The proof itself: an invariant for each node, and that every edge keeps them and sends the right words.

The invariant of a node says what some of its locations hold. A location enters it when a result first needs
it, with the term that it has on the node's first arrival. Every other arrival must then bring that very term.
"""

from collections.abc import Callable
from functools import partial

from oselm.circuit.algebra.polynomials import Value, are_congruent, constant
from oselm.circuit.algebra.terms import Term
from oselm.circuit.exploring import Edge, Node
from oselm.circuit.history import History, Location, shift_registers
from oselm.circuit.netlist.cells import Circuit
from oselm.circuit.outcome import Differs, Undecided, Unproved
from oselm.circuit.recognising import Recogniser


class Induction:
    """Of all the edges that one claim reaches."""

    def __init__(self, circuit: Circuit, edges: list[Edge], recogniser: Recogniser) -> None:
        self._circuit, self._recogniser, shifting = circuit, recogniser, shift_registers(circuit)
        self._histories = {
            edge: History(circuit, shifting, edge, partial(self._invariant, edge.source), recogniser)
            for edge in edges
        }
        self._invariants: dict[Node, dict[Location, Term]] = {}
        self._unchecked: dict[Edge, list[tuple[Location, Term]]] = {}

    def prove(self, count: Callable[[], object]) -> None:
        """Raises `Unproved` unless all holds. `count` is called for each edge."""
        try:
            self._prove(count)
        finally:
            self._histories.clear()  # each refers back to this, and holds a trace

    def _prove(self, count: Callable[[], object]) -> None:
        data = self._circuit.ports["m_axis_tdata"]
        for edge, history in self._histories.items():
            for net, (flag, cycles) in edge.assumed.items():
                for term in {
                    history.operation(net, cycle) for cycle in cycles[: edge.trace.cycles - cycles.start]
                }:
                    self._require(term, constant(flag), "a comparison of the count of samples")
            for cycle, expected, _ in edge.sent:
                self._require(history.term(data, cycle), expected.value, f"the word of {expected.name}")
            for net, value in edge.ends.items():
                term = history.term(net, edge.trace.cycles)
                self._require(term, value, "the count of samples, or the threshold,")
            self._check_arrivals()
            count()

    def _check_arrivals(self) -> None:
        while self._unchecked:
            edge, wanted = self._unchecked.popitem()
            for location, term in wanted:
                if edge.renaming(found := self._histories[edge].at_end(location)) is not term:
                    raise Differs(f"{self._named(location)} is not alike on two ways to one state", found)
            self._histories[edge].passing.clear()
        for history in self._histories.values():
            history.passing.clear()

    def _invariant(self, node: Node | None, location: Location) -> Term:
        if node is None:
            raise Unproved(f"a result depends on {self._named(location)} as it is at power-up")
        known = self._invariants.setdefault(node, {})
        if location not in known:
            first = node.arrivals[0]
            known[location] = first.renaming(self._histories[first].at_end(location))
            for edge in node.arrivals[1:]:
                self._unchecked.setdefault(edge, []).append((location, known[location]))
        return known[location]

    def _require(self, term: Term, wanted: Value, what: str) -> None:
        try:
            if are_congruent(self._recogniser.meaning.value(self._recogniser(term)), wanted, term.width):
                return
        except Undecided as reason:
            raise Differs(f"{what} has no form to compare, as {reason}", term) from None
        raise Differs(f"{what} is not shown to be the step's", term)

    def _named(self, location: Location) -> str:
        if location.memory is not None:
            return f"word {location.net} of {self._circuit.memories[location.memory].name}"
        return next((name for name, net in self._circuit.names.items() if net == location.net), "a register")
