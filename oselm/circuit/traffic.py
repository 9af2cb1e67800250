"""A host and a circuit, cycle by cycle."""

from collections import deque
from collections.abc import Iterable
from random import Random
from typing import NamedTuple

from oselm.circuit.algebra.terms import Term
from oselm.circuit.netlist.cells import Circuit, Partial
from oselm.circuit.netlist.control import Control, unknown
from oselm.circuit.netlist.operators import ones
from oselm.circuit.outcome import Misframed, Unproved
from oselm.circuit.packets import Expected
from oselm.host.protocol.packets import FULL_KEEP, WORD_BITS

#: How often a stalling side is ready, for some cycles on end.
_RATES, _SPELL = (1, 1, 0.9, 0.5, 0.1, 0.02), 48
_NOTHING = {"s_axis_tdata": unknown(WORD_BITS), "s_axis_tkeep": unknown(8), "s_axis_tlast": unknown(1)}


class Sent(NamedTuple):
    """A word that left the core."""

    cycle: int
    expected: Expected
    bits: Partial


def known_bits(term: Term) -> Partial:
    """Those of a constant, also at the low end of a concatenation."""
    if term.kind == "constant":
        return int(term.detail)
    low = term.operands[0] if term.kind == "concat" else None
    return (
        (low.detail, ones(term.width) ^ ones(low.width))
        if low and low.kind == "constant"
        else unknown(term.width)
    )


class Exchange:
    """One run from the present state. `offered` has each word by the cycle that it was valid in.

    With `stalls`, either side pauses at random. `patience` is the most cycles in which no word may move.
    """

    def __init__(
        self,
        circuit: Circuit,
        control: Control,
        owed: Iterable[Expected],
        stalls: Random | None,
        patience: int,
    ) -> None:
        self._ports, self._control, self._stalls, self._patience = circuit.ports, control, stalls, patience
        self.owed, self.sent = deque(owed), list[Sent]()
        self.offered: dict[int, Term] = {}
        self._rates, self._quiet = [1.0, 1.0], 0

    def send(self, words: list[Term], *, ends_packet: bool) -> None:
        """Until the last of these is taken."""
        for at, word in enumerate(words, 1):
            while not self._is_ready(0):
                self.cycle({**_NOTHING, "s_axis_tvalid": 0})
            inputs = {"s_axis_tdata": known_bits(word), "s_axis_tkeep": FULL_KEEP, "s_axis_tvalid": 1}
            inputs["s_axis_tlast"], is_taken = int(ends_packet and at == len(words)), False
            while not is_taken:
                self.offered[self._control.trace.cycles] = word
                is_taken = self.cycle(inputs)
            self._quiet = 0

    def drain(self) -> None:
        """Until all that is owed has come. No next header is offered before that."""
        while self.owed:
            self.wait()

    def wait(self, *, reset: bool = False) -> None:
        """One cycle with no word, or one of reset with any."""
        self.cycle({**_NOTHING, "s_axis_tvalid": unknown(1) if reset else 0}, reset=reset)

    def _is_ready(self, side: int) -> bool:
        return self._stalls is None or self._stalls.random() < self._rates[side]

    def _output(self, name: str) -> int:
        if not isinstance(value := self._control.values[self._ports[name]], int):
            raise Unproved(f"{name} depends on data, or on an input that may be anything")
        return value

    def cycle(self, inputs: dict[str, Partial], *, reset: bool = False) -> bool:
        """Returns whether the core was ready for a word."""
        control, self._quiet = self._control, self._quiet + 1
        if self._stalls and not control.trace.cycles % _SPELL:
            self._rates = [self._stalls.choice(_RATES) for _ in range(2)]
        # A sink may do as it likes with TREADY while it is offered no word.
        control.settle({**inputs, "aresetn": int(not reset), "m_axis_tready": unknown(1)})
        is_heard = False
        if self._output("m_axis_tvalid"):
            if not self.owed:
                raise Misframed("the core sends a word that is not due")
            is_heard = self._is_ready(1)
            control.settle({"m_axis_tready": int(is_heard)})
        if is_heard:
            expected, self._quiet = self.owed.popleft(), 0
            if (self._output("m_axis_tlast"), self._output("m_axis_tkeep")) != (expected.is_last, FULL_KEEP):
                raise Misframed(f"the word of {expected.name} has the wrong TLAST or TKEEP")
            self.sent.append(
                Sent(control.trace.cycles, expected, control.values[self._ports["m_axis_tdata"]])
            )
        if self._quiet > self._patience:
            raise Unproved(f"no word moves for {self._patience:,} cycles")
        is_taken = self._output("s_axis_tready")
        control.clock()
        return bool(is_taken)
