"""A loop nest in a netlist."""

from collections.abc import Callable, Sequence

from oselm.rtl.blocks.delay import flag_delay
from oselm.rtl.blocks.gates import latch
from oselm.rtl.blocks.sweep import ramp, stride
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.signals import Logic, Sig, flag, index


class Loop:
    """Iterations, at most one per cycle, in the `count` cycles after `start`. They are stage 0.

    `valid` marks each, `first` and `last` the ends of an inner loop, and `final` the very last. `uses` lists
    what it shares with other loops, each with the stage at which an iteration needs it.
    """

    def __init__(self, net: Pipeline, start: Sig, count: int) -> None:
        self.net, self.start, self.count = net, net.name(f"{net.prefix}_start", start), count
        self.uses: set[tuple[object, int]] = set()
        self.valid = self.first = self.last = self.final = net.call(f"{net.prefix}_valid", Wire(flag()))

    def _run(self, start: Sig, stop: Sig) -> None:
        """`valid` is high from the cycle after each `start` to that of the next `stop`."""
        net = self.net
        if self.count > 1:
            net.place(latch, net.clk, net.rst_n, start, stop, self.valid.signal)
        else:
            net.place(flag_delay, net.clk, net.rst_n, start, self.valid.signal)

    def follow(
        self,
        role: str,
        depth: int,
        stage: int,
        block: Callable[..., Logic],
        marks: Sequence[Wire],
        **sizes: int,
    ) -> Wire:
        """The address that a block makes of some marks and the final one, at a stage."""
        net = self.net
        if depth == 1:
            return Wire(net.number(0, 1), stage)
        # The flags are delayed, not the address: a reset must leave nothing in it.
        inputs = net.clk, net.rst_n, *(net.at(mark, stage) for mark in (*marks, self.final))
        return net.call(
            f"{net.prefix}_{role}_at{stage}", Wire(net.shared(block, inputs, index(depth), **sizes), stage)
        )

    def done(self, result: Wire) -> Sig:
        """High in the cycle of the last result: a sweep started by it can read that from memory."""
        return self.net.at(self.final, result.stage)


class Sweep(Loop):
    """Two nested loops, of `outer` x `inner` iterations."""

    def __init__(self, net: Pipeline, start: Sig, outer: int, inner: int) -> None:
        super().__init__(net, start, outer * inner)
        self.outer, self.inner, name = outer, inner, net.prefix
        if inner > 1:
            column = net.cursor(f"{name}_inner", self.valid.signal, inner)
            self.first = net.where(f"{name}_first", self.valid, net.equals(column, 0))
            self.last = self.final = net.call(f"{name}_last", Wire(net.equals(column, inner - 1)))
        if outer > 1:
            row = net.cursor(f"{name}_outer", self.last.signal, outer)
            self.final = net.where(f"{name}_final", self.last, net.equals(row, outer - 1))
        self._run(start, self.final.signal)

    def address(self, depth: int, per_outer: int, per_inner: int, stage: int = 0) -> Wire:
        """outer index * per_outer + inner index * per_inner, into `depth` words. Zero while idle."""
        if (self.outer - 1) * per_outer + (self.inner - 1) * per_inner >= depth:
            raise ValueError(f"strides of {per_outer} and {per_inner} leave a memory of {depth} words")
        step, jump = per_inner * (self.inner > 1), per_outer - (self.inner - 1) * per_inner
        jump = jump if self.outer > 1 else step

        if step == jump == 0:
            return Wire(self.net.number(0, len(index(depth))), stage)
        if step in (0, jump):
            role, mark = ("element", self.valid) if step else ("row", self.last)
            return self.follow(role, depth, stage, ramp, [mark], step=jump)
        role = "across" if per_outer else "column"
        return self.follow(role, depth, stage, stride, [self.valid, self.last], step=step, jump=jump)

    def total(self, net: Pipeline, name: str, term: Wire, start: Wire | None = None) -> Wire:
        """Any `start` plus a term over each inner loop, whole in step with `last`."""
        if self.inner > 1:
            return net.accumulate(name, term, self.first, self.inner, start)
        return term if start is None else net.add(name, term, start)

    def narrowed_total(
        self,
        net: Pipeline,
        name: str,
        term: Wire,
        valid: Wire,
        start: Wire | None = None,
        *,
        hold: bool = False,
    ) -> Wire:
        """The same, as the variable `name`. The half LSB of its rounding goes into the start."""
        point = net.formats[name].fraction_bits
        if max(term.fraction_bits, start.fraction_bits if start else 0) > point:
            half = net.constant(1, point + 1)
            start = half if start is None else net.add(f"{name}_offset", start, half)
        return net.narrow_down(name, self.total(net, f"{name}_total", term, start), valid, hold=hold)
