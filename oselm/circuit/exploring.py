"""Each state of control that a claim reaches between packets or samples, and the runs that join them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

from oselm.circuit.algebra.polynomials import Atom, Value, constant, of_atom, plus, scaled
from oselm.circuit.algebra.terms import Term, extended, joined, leaf, sliced, word
from oselm.circuit.claims import Claim, Move
from oselm.circuit.netlist.cells import Circuit, Partial
from oselm.circuit.netlist.control import Control, Trace, unknown
from oselm.circuit.netlist.operators import COMPARISONS
from oselm.circuit.outcome import Unproved
from oselm.circuit.packets import AGES, Expected, Renaming, Vocabulary
from oselm.circuit.traffic import Exchange, Sent, known_bits
from oselm.host.protocol.packets import BATCHES, COUNT_SHIFT, WORD_BITS, Request

_COUNT_BITS, _MOST_STATES = WORD_BITS - COUNT_SHIFT, 2000
_MOST = (1 << _COUNT_BITS) - 1
#: A batch's samples; those that are left, if more than one; and those that are done.
_COUNT, _LEFT, _DONE = (
    leaf(Atom(*ends), _COUNT_BITS + 1) for ends in ((1, _MOST), (2, _MOST), (0, _MOST - 1))
)


class Batch(NamedTuple):
    """Between two samples: the words that are `owed`, and the samples `done` if the move has a count."""

    move: Move
    owed: int
    done: int


@dataclass(eq=False)
class Node:
    """The known bits of the registers, at a stage of the claim or within a batch."""

    place: int | Batch
    registers: dict[int, Partial]
    arrivals: list["Edge"] = field(default_factory=list)


@dataclass(eq=False)
class Edge:
    """A run from a node, or from power-up, to the next node.

    The host knows what some registers hold, such as the samples that are left. It takes those to be as in
    `starts`, and they must be as in `ends` after the run. The `assumed` flags must hold all through it.
    """

    source: Node | None
    request: Request | None
    trace: Trace
    offered: dict[int, Term]
    sent: list[Sent]
    renaming: Renaming
    starts: dict[int, Term]
    ends: dict[int, Value]
    assumed: dict[int, int]


class Explorer:
    """`edges` grows until no run reaches a new node."""

    def __init__(self, circuit: Circuit, vocabulary: Vocabulary, claim: Claim, patience: int) -> None:
        self._circuit, self._vocabulary, self._claim, self._patience = circuit, vocabulary, claim, patience
        self._control, self._stalls = Control(circuit), None if claim.seed is None else Random(claim.seed)
        self._nodes: dict[object, Node] = {}
        self._waiting: list[Node] = []
        self.edges: list[Edge] = []
        self._steady = self._known_after_reset()
        # The counters of saturations decide nothing. To forget them at once spares the nodes in which they
        # are 0.
        self._counters = {
            net for name, net in circuit.names.items() if name.endswith(("flow_count", "clamped_count"))
        }
        self._threshold = self._hinted("threshold") if vocabulary.threshold.number is None else None

    def _known_after_reset(self) -> set[int]:
        """The others are forgotten between packets, which is always sound, and makes such nodes few."""
        control, cells = self._control, self._circuit.cells
        control.start({net: unknown(cells[net].width) for net in control.registers})
        control.settle({"aresetn": 0})
        return {net for net in control.registers if isinstance(control.values[cells[net].operands[0]], int)}

    def _hinted(self, name: str, least_width: int = 1) -> int:
        net = next((net for own, net in self._circuit.names.items() if own.rpartition("_")[2] == name), None)
        if net is None or self._circuit.cells[net].width < least_width:
            raise Unproved(f"there is no register {name}" + f" of {least_width} bits" * (least_width > 1))
        return net

    def explore(self, count: Callable[[], object]) -> None:
        """`count` is called for each run."""
        self._control.start(self._circuit.initial)
        self._arrive(None, None, "reset", self._exchange([]), 0, {}, {}, {})
        while self._waiting:
            node = self._waiting.pop(0)
            for _ in (
                self._from_batch(node, node.place)
                if isinstance(node.place, Batch)
                else self._from_idle(node, node.place)
            ):
                count()

    def _exchange(self, owed: list[Expected]) -> Exchange:
        return Exchange(self._circuit, self._control, owed, self._stalls, self._patience)

    def _from_idle(self, node: Node, stage: int) -> Iterator[None]:
        for move in self._claim.moves(stage):
            if isinstance(request := move.action, str):
                self._control.start(node.registers)
                (exchange := self._exchange([])).wait(reset=request == "reset")
                self._arrive(node, None, request, exchange, move.stage, {}, {}, {})
            elif move.samples != 0:
                self._header(node, request, move)
            else:
                self._control.start(node.registers)
                record = self._vocabulary.records(Request.READ_STATE if request in BATCHES else request)[0]
                words, outputs = ([], []) if request in BATCHES else (record.words, record.outputs)
                (exchange := self._exchange([])).send([word(request, WORD_BITS), *words], ends_packet=True)
                exchange.owed += [*outputs, Expected("the trailer", constant(0), is_last=True)]
                exchange.drain()
                self._arrive(
                    node, None if request in BATCHES else request, "end", exchange, move.stage, {}, {}, {}
                )
            yield

    def _header(self, node: Node, request: Request, move: Move) -> None:
        assumed, ends = {}, {}
        if move.samples is None:
            header = joined(word(request, COUNT_SHIFT), sliced(_COUNT, 0, _COUNT_BITS))
            ends = {
                self._hinted("remaining", _COUNT_BITS): of_atom(_COUNT.detail),
                self._hinted("applied", _COUNT_BITS): constant(0),
            }
            assumed = self._decided(
                node.registers, node.registers, known_bits(header), request | 1 << COUNT_SHIFT
            )
        else:
            header = word(request | move.samples << COUNT_SHIFT, WORD_BITS)
        self._control.start(node.registers, assumed)
        (exchange := self._exchange([])).send([header], ends_packet=False)
        self._arrive(node, request, "header", exchange, Batch(move, 0, 0), {}, ends, assumed)

    def _from_batch(self, node: Node, batch: Batch) -> Iterator[None]:
        move, request, cells = batch.move, batch.move.action, self._circuit.cells
        assert isinstance(request, Request)
        records = self._vocabulary.records(request)
        earlier = [output for record in records[:0:-1] for output in record.outputs]
        for is_last in (False, True) if move.samples is None else (batch.done + 1 == move.samples,):
            registers, starts, ends, assumed = node.registers, {}, {}, {}
            done = constant(batch.done + 1)
            if move.samples is None:
                left, applied = (self._hinted(name) for name in ("remaining", "applied"))
                done = plus(of_atom(_DONE.detail), constant(1))
                starts = {
                    applied: extended(_DONE, cells[applied].width),
                    left: extended(_LEFT, cells[left].width),
                }
                if is_last:
                    registers = registers | {left: 1}
                else:
                    ends = {applied: done, left: plus(of_atom(_LEFT.detail), constant(-1))}
                    assumed = self._decided(
                        registers, registers | {left: 2}, unknown(WORD_BITS), unknown(WORD_BITS)
                    )
            self._control.start(registers, assumed)
            (exchange := self._exchange(earlier[len(earlier) - batch.owed :])).send(
                records[0].words, ends_packet=is_last
            )
            exchange.owed += records[0].outputs
            if is_last:
                exchange.owed.append(Expected("the trailer", scaled(done, 1 << COUNT_SHIFT), is_last=True))
                exchange.drain()
                self._arrive(node, request, "end", exchange, move.stage, starts, ends, assumed)
            elif len(exchange.owed) > len(earlier):
                raise Unproved(f"the outputs of {AGES} samples are overdue")
            else:
                following = Batch(move, len(exchange.owed), 0 if move.samples is None else batch.done + 1)
                self._arrive(node, request, "sample", exchange, following, starts, ends, assumed)
            yield

    def _decided(
        self, registers: dict[int, Partial], example: dict[int, Partial], data: Partial, example_data: Partial
    ) -> dict[int, int]:
        """The comparisons of a count, as an example of it decides them.

        That is a guess, for the proof to check.
        """
        cells, found = self._circuit.cells, []
        for state, offered in ((registers, data), (example, example_data)):
            self._control.start(state)
            self._control.settle({"s_axis_tdata": offered})
            found.append(list(self._control.values))
        return {
            net: guess
            for net, (cell, own, guess) in enumerate(zip(cells, *found, strict=True))
            if cell.kind in COMPARISONS and isinstance(guess, int) and own != guess
        }

    def _arrive(
        self,
        source: Node | None,
        request: Request | None,
        moment: str,
        exchange: Exchange,
        place: int | Batch,
        starts: dict[int, Term],
        ends: dict[int, Value],
        assumed: dict[int, int],
    ) -> None:
        cells, vocabulary, net = self._circuit.cells, self._vocabulary, self._threshold
        if net is not None:
            atom = next(iter(vocabulary.threshold.sum))[0]
            held = vocabulary.records(request)[0].threshold if request else vocabulary.threshold
            ends = ends | {net: constant(atom.high) if moment == "reset" else held}
            if source:
                starts = starts | {net: extended(leaf(atom, atom.high.bit_length() + 1), cells[net].width)}
        kept = (
            (set(self._control.registers) if isinstance(place, Batch) else self._steady)
            - self._counters
            - ends.keys()
        )
        registers = {
            own: value if own in kept else unknown(cells[own].width)
            for own, value in self._control.state().items()
        }
        if (key := (place, *registers.values())) not in self._nodes:
            if len(self._nodes) == _MOST_STATES:
                raise Unproved(f"the control has more than {_MOST_STATES:,} states between samples")
            self._nodes[key] = Node(place, registers)
            self._waiting.append(self._nodes[key])
        renaming = vocabulary.renaming(request, moment)
        edge = Edge(
            source,
            request,
            self._control.trace,
            exchange.offered,
            exchange.sent,
            renaming,
            starts,
            ends,
            assumed,
        )
        self._nodes[key].arrivals.append(edge)
        self.edges.append(edge)
