"""A loop nest in a netlist."""

from oselm.rtl.blocks.sweep import loop_nest, stride
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.signals import Sig, flag, index


class Sweep:
    """`outer` x `inner` iterations, one per cycle, from the cycle after `start`. They are stage 0.

    `uses` lists what it shares with other sweeps, each with the stage at which an iteration needs it.
    """

    def __init__(self, net: Pipeline, start: Sig, outer: int, inner: int) -> None:
        self.net, self.start, self.outer, self.inner, self.count = net, start, outer, inner, outer * inner
        self.uses: set[tuple[object, int]] = set()
        self.valid, self.first, self.last, self.final = (Wire(flag()) for _ in range(4))
        marks = (wire.signal for wire in (self.valid, self.first, self.last, self.final))
        net.place(loop_nest, net.clk, net.rst_n, start, *marks, outer=outer, inner=inner)

    def address(self, depth: int, per_outer: int, per_inner: int, stage: int = 0) -> Wire:
        """outer index * per_outer + inner index * per_inner, into `depth` words. Zero while idle."""
        if (self.outer - 1) * per_outer + (self.inner - 1) * per_inner >= depth:
            raise ValueError(f"strides of {per_outer} and {per_inner} leave a memory of {depth} words")
        net = self.net
        # The flags are delayed, not the address: a reset must leave nothing in it.
        inputs = net.clk, net.rst_n, *(net.at(mark, stage) for mark in (self.valid, self.last, self.final))
        jump = per_outer - (self.inner - 1) * per_inner
        return Wire(net.shared(stride, inputs, index(depth), step=per_inner, jump=jump), stage)

    def total(self, term: Wire) -> Wire:
        """The sum of a term over each inner loop, whole in step with `last`."""
        return term if self.inner == 1 else self.net.accumulate(term, self.first, self.inner)

    def done(self, result: Wire) -> Sig:
        """High in the cycle of the last result: a sweep started by it can read that from memory."""
        return self.net.at(self.final, result.stage)
