"""The sweep of P, in which each pair is updated once."""

from collections.abc import Sequence
from typing import NamedTuple

from oselm.rtl.blocks import gates
from oselm.rtl.blocks.delay import register
from oselm.rtl.netlist import Wire
from oselm.rtl.proven.lanes import Choice, Lanes, turned
from oselm.rtl.proven.spread import Spread
from oselm.rtl.proven.sums import row_totals
from oselm.rtl.proven.triangle import Triangle, TriangleSweep
from oselm.rtl.proven.updates import Updates
from oselm.rtl.signals import Sig, like


class _Column(NamedTuple):
    """What belongs to a lane's column `now`. After a block's first turn, that was `passed` to it."""

    now: Sig
    passed: Wire


class Pairs:
    """P = (1 - μ)(P - k gᵀ) + s I, with k taken at min(i, j) and g at max(i, j). Then g = P hᵀ.

    What belongs to a column moves round the ring of lanes with it: its g, k and h, and its sum. `stage` is
    that at which g is stored.
    """

    def __init__(self, lanes: Lanes, updates: Updates, slack: int, h: Spread, g: Spread, k: Spread) -> None:
        self._lanes, self._updates = lanes, updates
        self.shape = Triangle(lanes.nodes, lanes.count)
        self._net = lanes.net.named("P")
        self.sweep = sweep = TriangleSweep(self._net, self.shape)
        self.P = Spread(lanes, "P", self.shape.depth)
        totals = row_totals(lanes, sweep, self._update(self._outer_products(g, k), slack), h)
        last = self._net.later(sweep.last, totals[0].stage)
        summed, in_last = self._net.where("g_valid", last, updates.steps.fresh), sweep.row(last.stage)
        for (i, lane, own), total in zip(lanes.each("g"), totals, strict=True):
            value = own.narrow_down("g", total, lane.real("g", summed, Wire(sweep.in_last(in_last))))
            g[i].put(sweep.row(value.stage), value, summed)
        self.stage = value.stage

    def _ring(self, name: str, values: Sequence[Wire]) -> list[_Column]:
        """A block begins with each lane's own value, and in each later turn they have moved on."""
        held, columns = [like(value.signal) for value in values], []
        for (i, _, own), value, passed in zip(self._lanes.each("ring"), values, turned(held), strict=True):
            ports = self._net.at(self.sweep.begins, value.stage), value.signal, passed
            now = own.name(f"{name}_column", own.shared(gates.choose, ports, like(passed)))
            own.place(register, own.clk, now, own.name(f"{name}_ring", held[i]))
            columns.append(_Column(now, Wire(passed, value.stage, value.fraction_bits)))
        return columns

    def _outer_products(self, g: Spread, k: Spread) -> list[Wire]:
        sweep, net, products = self.sweep, self._net, []
        stage = 1 + g[0].is_block_ram
        g_own = [memory.visit(sweep, sweep.column, stage) for memory in g.memories]
        k_own = [memory.visit(sweep, sweep.row, stage) for memory in k.memories]
        sides = [([(a, sweep.valid)], [(b, sweep.valid)]) for a, b in zip(g_own, k_own, strict=True)]
        if self.shape.lanes > 1:
            for i, (column, (g_side, _)) in enumerate(zip(self._ring("g", g_own), sides, strict=True)):
                takes = sweep.passing
                if (wrapped := sweep.has_wrapped(i).signal) is not net.never:
                    takes = net.where(f"lane{i}_P_upper", takes, wrapped, invert=True)
                g_side.append((column.passed, takes))
        if self.shape.lanes > 2:  # of two lanes, the one that would wrap rests
            for i, (column, (_, k_side)) in enumerate(zip(self._ring("k", k_own), sides, strict=True)):
                k_side.append((column.passed, sweep.has_wrapped(i)))
        for i, lane, own in self._lanes.each("P"):
            products.append(own.settled(lane.outer.multiply(sweep, stage, *sides[i])))
        return products

    def _real(self, stage: int) -> list[tuple[str, Wire]]:
        """For each lane, a name and the flag that it has a pair: it does not rest, and both nodes exist."""
        sweep, net, lanes, flags = self.sweep, self._net, self._lanes, []
        for i, lane, _ in lanes.each("P"):
            name, valid = "P", net.later(sweep.valid, stage)
            if 2 * i >= lanes.count and not lanes.count % 2:
                name = "P_upper_lanes"
                valid = net.where(f"{name}_valid", valid, net.at(sweep.halfway, stage), invert=True)
            flags.append((name, lane.real(name, valid, Wire(sweep.in_last(sweep.row(stage))))))
        if not lanes.any_padded:
            return flags
        last = sweep.in_last(sweep.column(stage))
        absent = self._ring(
            "absent", [Wire(last if lane.is_padded else net.never, stage) for _, lane, _ in lanes.each("P")]
        )
        return [
            ("P", own.where("P_is_pair", flags[i][1], absent[i].now, invert=True))
            for i, _, own in lanes.each("P")
        ]

    def _update(self, products: Sequence[Wire], slack: int) -> list[list[Choice]]:
        """Each lane's choice of the element that is current."""
        sweep, net, updates, olds, sums = self.sweep, self._net, self._updates, [], []
        point = net.formats["P"].fraction_bits + 1
        for (i, _, own), product in zip(self._lanes.each("P"), products, strict=True):
            olds.append(self.P[i].visit(sweep, sweep.word, product.stage))
            # The product has the most fraction bits. Taken this way round, its lowest need no logic.
            negated = own.subtract("P_negated", product, olds[i])
            leaked = own.rescaled(own.subtract("P_leaked", updates.times_mu(negated), negated), point)
            # One adder serves for the slack and for the half LSB of the rounding.
            half, more = (net.constant(2 * amount + 1).signal for amount in (0, slack))
            offset = net.choose("P_half_and_slack", [(None, half), (net.at(sweep.first, leaked.stage), more)])
            sums.append(own.add("P_plus_half", leaked, Wire(offset, leaked.stage, point)))
        stage, terms = sums[0].stage, []
        # This sweep is a step's first, so the flags of the step stand still until its pipeline is empty.
        for (i, _, own), (name, real) in zip(self._lanes.each("P"), self._real(stage), strict=True):
            new = own.narrow_down("P", sums[i], own.where(f"{name}_counted", real, updates.steps.updating))
            if self.shape.nodes > 1:
                own.count_twice("P", net.at(sweep.first, new.stage))
            terms.append(updates.current(own, name, olds[i], new, real))
            self.P[i].put(sweep.word(new.stage), *terms[i][1])
        return terms
