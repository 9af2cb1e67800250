"""The half of P that is stored, and the sweep over it.

The groups of hidden nodes cut P into square blocks, of which those on and above the diagonal are stored, row
by row. Lane l holds row l of each block, from the block's own diagonal on and round its edge: in *turn* a it
has column (l + a) mod L. So from one turn to the next, each column moves on to the lane below.

A block on the diagonal is itself symmetric, and so needs only half the turns. With 5 lanes, by turn:

    0 1 2 . .        0 1 2 3 4
    . 0 1 2 .        4 0 1 2 3
    . . 0 1 2        3 4 0 1 2
    2 . . 0 1        2 3 4 0 1
    1 2 . . 0        1 2 3 4 0
    on the diagonal  above it

With an even number of lanes, its last turn would meet each pair twice, so the upper half of the lanes rest.
"""

from dataclasses import dataclass
from functools import cached_property

from myhdl import always, block

from oselm.rtl.blocks.gates import at_least, both, connect, latch
from oselm.rtl.blocks.sweep import ramp
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.signals import Logic, Sig, flag, index
from oselm.rtl.sweep import Loop

#: The cycles for which the sum of a column is away in its memory, between two blocks of that column.
_ROUND_TRIP = 3


@dataclass(frozen=True)
class Triangle:
    """Of `nodes` hidden nodes on so many `lanes`."""

    nodes: int
    lanes: int

    @property
    def groups(self) -> int:
        """The blocks along each side."""
        return -(-self.nodes // self.lanes)

    @property
    def half_turns(self) -> int:
        """The turns of a block on the diagonal."""
        return self.lanes // 2 + 1

    @property
    def depth(self) -> int:
        """The words of each lane."""
        return self.groups * self.half_turns + self.groups * (self.groups - 1) // 2 * self.lanes

    @property
    def stores_sums(self) -> bool:
        """Whether the sums of columns need a memory. Into the last block, a ring carries them itself."""
        return self.groups > 1 + (self.lanes > 1)

    @cached_property
    def pauses(self) -> dict[int, int]:
        """The cycles to wait after a row of blocks, where the next would ask for a column's sum too soon."""
        # From the end of a block to the start of the one below it, in the last rows but one, two and so on.
        rows = range(self.groups - 2, -1, -1)
        gaps = [0, *(self.half_turns + self.lanes * more for more in range(_ROUND_TRIP))]
        if self.lanes > 1:
            gaps[0] = _ROUND_TRIP
        return {row: _ROUND_TRIP - gap for row, gap in zip(rows, gaps, strict=False) if gap < _ROUND_TRIP}


class TriangleSweep(Loop):
    """One turn per cycle. `first` and `last` mark the ends of a row of blocks, so `first` is P's diagonal.

    `begins` and `ends` mark those of a block, and `passing` each turn but its first. `diagonal` is high
    throughout the first block of each row, and with several lanes `halfway` marks that block's last turn.
    """

    def __init__(self, net: Pipeline, shape: Triangle) -> None:
        super().__init__(net, flag(), shape.depth + sum(shape.pauses.values()))
        self.shape, valid, (G, L) = shape, self.valid, (shape.groups, shape.lanes)
        self.begins = self.ends = self.diagonal = valid
        start, stop = [self.start], []
        if G > 1:
            self.diagonal = net.call("P_on_diagonal", Wire(flag()))
        if L > 1:
            self._turn, self.ends = net.name("P_turn", index(L if G > 1 else shape.half_turns)), Wire(flag())
            net.place(ramp, net.clk, net.rst_n, valid.signal, self.ends.signal, self._turn, step=1)
            self.begins = net.where("P_block_begins", valid, net.equals(self._turn, 0))
            self.halfway = Wire(net.equals(self._turn, shape.half_turns - 1))
            if G > 1:
                self.halfway = net.where("P_diagonal_ends", self.halfway, self.diagonal.signal)
            ends = [self.halfway.signal, *[net.equals(self._turn, L - 1)] * (G > 1)]
            net.place(connect, net.either("P_last_turn", ends), net.name("P_block_ends", self.ends.signal))
        self.first, self.last, self.final = self.begins, self.ends, self.ends
        if G > 1:
            self.first = net.where("P_first", self.begins, self.diagonal.signal)
            self.last, self.final = net.call("P_last", Wire(flag())), net.call("P_final", Wire(flag()))
            row, column = (each(0).signal for each in (self.row, self.column))
            net.place(both, self.ends.signal, net.equals(column, G - 1), self.last.signal)
            net.place(both, self.ends.signal, net.equals(row, G - 1), self.final.signal)
            for number, cycles in shape.pauses.items():
                stop.append(net.where(f"P_row{number}_ends", self.last, net.equals(row, number)).signal)
                start.append(net.at(Wire(stop[-1]), cycles))
            goes_on = net.name("P_next_row", net.both(self.last.signal, self.final.signal, invert=True))
            net.place(
                latch,
                net.clk,
                net.rst_n,
                net.either("P_row_starts", [self.start, goes_on]),
                self.ends.signal,
                self.diagonal.signal,
            )
        self._run(net.either("P_runs", start), net.either("P_stops", [self.final.signal, *stop]))
        self.passing = net.where("P_later_turn", valid, self.begins.signal, invert=True)

    def word(self, stage: int) -> Wire:
        """The address in P."""
        return self.follow("word", self.shape.depth, stage, ramp, [self.valid], step=1)

    def row(self, stage: int) -> Wire:
        """The group of the block's rows."""
        return self.follow("row", self.shape.groups, stage, ramp, [self.last], step=1)

    def column(self, stage: int) -> Wire:
        """The group of its columns."""
        return self.follow(
            "column", self.shape.groups, stage, column_group, [self.row(stage), self.ends, self.last]
        )

    def in_last(self, group: Wire) -> Sig:
        """Whether a `row` or a `column` is the last group."""
        return self.net.equals(group.signal, self.shape.groups - 1)

    def has_wrapped(self, lane: int) -> Wire:
        """Whether a lane is below P's diagonal, as its column has come round the edge of the block."""
        net, turns = self.net, self.shape.lanes - lane
        if 2 * turns >= self.shape.lanes:
            return Wire(net.never)
        reached = Wire(net.shared(at_least, (self._turn,), flag(), number=turns))
        name = f"lane{lane}_P_wrapped"
        return (
            net.call(name, reached)
            if self.shape.groups == 1
            else net.where(name, reached, self.diagonal.signal)
        )


@block
def column_group(clk: Sig, rst_n: Sig, row: Sig, ends: Sig, last: Sig, final: Sig, value: Sig) -> Logic:
    """`value` follows the columns of the blocks, from the diagonal on. It is zero while the sweep is idle."""

    @always(clk.posedge)
    def advance() -> None:
        if final or not rst_n:
            value.next = 0
        elif last:
            value.next = row + 1
        elif ends:
            value.next = value + 1

    return advance
