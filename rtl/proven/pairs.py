"""The sweep of P. Each pair is updated once, and goes into two sums of g: its row's and its column's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from oselm.model.numbers.formats import Format
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.adder import relay
from oselm.rtl.blocks.delay import register, sampler
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline, sum_width
from oselm.rtl.proven.lanes import Choice, Lanes
from oselm.rtl.proven.spread import Spread
from oselm.rtl.proven.triangle import Triangle, TriangleSweep
from oselm.rtl.proven.updates import Updates
from oselm.rtl.signals import Sig, like, signed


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
        self._lanes, self._updates, self._h = lanes, updates, h
        self.shape = Triangle(lanes.nodes, lanes.count)
        self._net = lanes.net.named("P")
        self.sweep = sweep = TriangleSweep(self._net, self.shape)
        self.P = Spread(lanes, "P", self.shape.depth)
        self._passing = self._net.where("P_later_turn", sweep.valid, sweep.begins.signal, invert=True)
        terms, stage = self._update(self._outer_products(g, k), slack)
        totals = self._sums(terms, stage)
        last = self._net.later(sweep.last, totals[0].stage)
        summed, in_last = self._net.where("g_valid", last, updates.steps.fresh), sweep.row(last.stage)
        for (i, lane, own), total in zip(lanes.each("g"), totals, strict=True):
            value = own.narrow_down("g", total, lane.real("g", summed, Wire(sweep.in_last(in_last))))
            g[i].put(sweep.row(value.stage), value, summed)
        self.stage = value.stage

    def _ring(self, name: str, values: Sequence[Wire]) -> list[_Column]:
        """A block begins with each lane's own value, and in each later turn they have moved on."""
        held, columns = [like(value.signal) for value in values], []
        for (i, _, own), value, passed in zip(
            self._lanes.each("ring"), values, _turned(held, 1), strict=True
        ):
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
                wrapped = sweep.has_wrapped(i).signal
                takes = (
                    self._passing
                    if wrapped is net.never
                    else net.where(f"lane{i}_P_upper", self._passing, wrapped, invert=True)
                )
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

    def _update(self, products: Sequence[Wire], slack: int) -> tuple[list[list[Choice]], int]:
        """Each lane's choice of the element that is current, and the stage at which it stands."""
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
        return terms, new.stage

    def _sums(self, terms: Sequence[Sequence[Choice]], stage: int) -> list[Wire]:
        """For each lane, all of a row of P hᵀ and the half LSB of g. It is whole in step with `last`."""
        sweep, lanes = self.sweep, self._lanes
        h = [memory.visit(sweep, sweep.column, stage) for memory in self._h.memories]
        # The register of the operand h is a ring itself.
        passed, along = _turned([lane.dot.operands[1] for _, lane, _ in lanes.each("g")], 1), []
        for i, lane, _ in lanes.each("g"):
            columns = [(h[i], sweep.valid), (replace(h[i], signal=passed[i]), self._passing)]
            along.append(lane.dot.multiply(sweep, stage, terms[i], columns[: 1 + (lanes.count > 1)]))
        point = along[0].fraction_bits
        below = point - self._net.formats["g"].fraction_bits
        half = self._net.constant(1 << below >> 1 if below > 0 else 0, point)
        starts, rests = self._down_columns(h, half) if self.shape.nodes > 1 else ([half], [])
        totals = []
        for i, _, own in lanes.each("g"):
            count = (self.shape.groups - 1) * lanes.count + self.shape.half_turns
            if rests:
                row = own.accumulate("g_along_row", along[i], sweep.first, count)
                totals.append(own.add("g_total", row, rests[i]))
            elif count > 1:
                totals.append(own.accumulate("g_total", along[i], sweep.first, count, starts[i]))
            else:
                totals.append(own.add("g_total", along[i], half))
        return totals

    def _down_columns(self, h: Sequence[Wire], half: Wire) -> tuple[list[Wire], list[Wire]]:
        """Each column's sum, from `half` on: as a block begins, and with several lanes also whole.

        A whole sum has come home to the lane whose row it completes, and stays until that row's end.
        """
        sweep, net, lanes, shape = self.sweep, self._net, self._lanes, self.shape
        products = [self._mirrored(own, lane.dot.operands[0], h[i]) for i, lane, own in lanes.each("column")]
        width = max(sum_width(shape.nodes, len(products[0].signal), len(half.signal)), len(half.signal))
        products = [own.summands(width + 1, products[i])[0] for i, _, own in lanes.each("column")]
        stage, point = products[0].stage, half.fraction_bits
        sums = [own.name("column_sum", signed(width)) for _, _, own in lanes.each("column")]
        starts = [replace(half, signal=net.sized(half.signal, width))] * lanes.count
        row, column = sweep.row(h[0].stage - 1), sweep.column(h[0].stage - 1)
        if shape.stores_sums:
            stored = Spread(lanes, "column", shape.groups, fmt=Format(True, width - point, point))
            top = net.at(
                net.where("P_top_row", net.later(sweep.valid, row.stage), net.equals(row.signal, 0)),
                stage - 1,
            )
            reading, writing = (net.later(column, at - column.stage) for at in (stage - 2, stage + 1))
            for i, _, own in lanes.each("column"):
                word = stored[i].read(reading)
                start = own.choose("column_so_far", [(None, word.signal), (top, half.signal)])
                starts[i] = own.call("column_start", own.later(replace(word, signal=start)))
                stored[i].put(writing, Wire(_turned(sums, 1)[i], stage + 1), sweep.ends)
            stored.build()
        if lanes.count == 1:
            own = lanes.net.named("column", 0)
            total = own.trimmed(own.add("column_grown", products[0], starts[0]), width)
            assert total.stage == stage
            own.place(register, own.clk, total.signal, sums[0])
            return starts, []
        begins = net.later(sweep.begins, stage)
        if shape.groups > 1:
            begins = net.where(
                "column_begins", begins, net.at(Wire(sweep.in_last(row), row.stage), stage), invert=True
            )
        rests = []
        for i, _, own in lanes.each("column"):
            own.place(
                relay,
                own.clk,
                begins.signal,
                starts[i].signal,
                _turned(sums, 1)[i],
                products[i].signal,
                sums[i],
            )
            home = Wire(_turned(sums, 1 - shape.half_turns)[i], stage + 1, point)
            if shape.groups > 1:
                ports = own.clk, own.at(sweep.halfway, home.stage), home.signal
                home = Wire(
                    own.name("column_whole", own.shared(sampler, ports, like(home.signal))), stage + 2, point
                )
            rests.append(home)
        return starts, rests

    def _mirrored(self, net: Pipeline, element: Sig, h: Wire) -> Wire:
        """An element times its row's h, which comes by in the row's first block.

        The diagonal counts in its row alone. With one lane, the sum that it goes into is never used.
        """
        sweep, source, fmt = self.sweep, h.signal, net.formats["P"]
        if self.shape.lanes > 1:
            zero = net.at(sweep.first, h.stage), net.constant(0).signal
            source = net.choose("h_off_diagonal", [(None, source), zero])
        ports = net.clk, net.at(sweep.diagonal, h.stage), source
        row = net.name("h_row", net.shared(sampler, ports, like(source)))
        factors = (
            net.call(
                "P_element", net.trimmed(Wire(element, h.stage + 1, fmt.fraction_bits), fmt.signed_width)
            ),
            Wire(row, h.stage + 1, h.fraction_bits),
        )
        return net.multiply("column_product", *factors)


def _turned(signals: Sequence[Sig], places: int) -> list[Sig]:
    """For each lane, the signal of the lane so many above it in the ring."""
    return [signals[(lane + places) % len(signals)] for lane in range(len(signals))]
