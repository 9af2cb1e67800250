"""The proven update as a chain of pipelined phases, each of which keeps every lane's multiplier busy.

With G groups, the phases take G n (h), G Ñ (g), G (d), G m (err, beside the divider), G (k),
G Ñ (P) and G m (beta) cycles, and each its own latency. A prediction is h, then y in the phase of
err. All sums are exact, so no result depends on the number of lanes.
"""

from dataclasses import replace

from myhdl import always, block

from oselm.model.design import Design
from oselm.rtl.blocks.gates import connect
from oselm.rtl.datapath import SampleReader, start_of_sample
from oselm.rtl.memory import Memory
from oselm.rtl.netlist import Netlist, Wire
from oselm.rtl.ports import Ports
from oselm.rtl.proven.lanes import Lanes, Spread
from oselm.rtl.signals import Logic, Sig, flag
from oselm.rtl.sweep import Sweep


def build_proven_datapath(net: Netlist, design: Design, ports: Ports) -> None:
    """Place the datapath."""
    _Datapath(net, design, ports).build()


class _Datapath:
    """Each phase takes the flag that starts it, and returns the flag of its last cycle."""

    def __init__(self, net: Netlist, design: Design, ports: Ports) -> None:
        assert design.leak_bits is not None and design.slack is not None
        self.net, self.ports, self.leak_bits, self.slack = net, ports, design.leak_bits, design.slack
        self.n, self.N, self.m = design.shape
        self.lanes = lanes = Lanes(net, design.lanes, self.N)
        self.x, self.t = SampleReader(net, ports.x), SampleReader(net, ports.t)
        self.alpha = Spread(lanes, "alpha", self.n, list(zip(*design.alpha, strict=True)))
        self.b = Spread(lanes, "b", 1, list(zip(*design.b, strict=True)))
        self.P, self.beta = Spread(lanes, "P", self.N), Spread(lanes, "beta", self.m)
        self.h, self.g, self.k = (Spread(lanes, name) for name in "hgk")
        # The update of P reads g and k at its row and at its column at once, so each has a copy.
        self.g_column, self.k_column = (Spread(lanes, name, role="_column") for name in "gk")
        self.err = Memory(net, "err", self.m)

    def build(self) -> None:
        net, ports = self.net, self.ports
        have_h = self._hidden(start_of_sample(net, ports))
        multipliers_free, r, have_r = self._reciprocal(
            self._gain(net.both(have_h, ports.predict, invert=True))
        )
        predicted, have_err, err_cycles = self._outputs(
            net.either([multipliers_free, net.both(have_h, ports.predict)])
        )
        # Both branches start from the last cycle of d's sweep, and k waits for the longer.
        have_both = have_err if err_cycles > r.stage else have_r
        trained = self._update_beta(self._update_P(self._scaled_gain(have_both, replace(r, steady=True))))
        net.place(connect, net.either([trained, predicted]), ports.finished)

        self.P.attach(ports.P, ports.rewind)
        self.beta.attach(ports.beta, ports.rewind)
        vectors = self.h, self.g, self.k, self.g_column, self.k_column
        for array in (self.alpha, self.b, self.P, self.beta, *vectors):
            array.build(ports.rewind)
        self.err.build(ports.rewind)
        for lane in self.lanes:
            lane.build()
        self.x.build()
        self.t.build()

    def _sweep(self, name: str, start: Sig, outer: int, inner: int) -> Sweep:
        self.net.label = name
        return Sweep(self.net, start, outer, inner)

    def _store(
        self,
        name: str,
        sweep: Sweep,
        values: list[Wire],
        valid: Wire,
        *arrays: Spread,
        enable: Sig | None = None,
    ) -> Sig:
        """Narrow one value per lane, in a sweep whose outer loop runs over the groups, and store it."""
        last_group = self.lanes.last_group(sweep)
        for lane in self.lanes.each(name):
            value = self.net.narrow(name, values[lane.number], lane.real(valid, last_group))
            for array in arrays:
                array.memories[lane.number].write(value, valid, enable)
        return sweep.done(value)

    def _hidden(self, start: Sig) -> Sig:
        """h = x alpha + b."""
        sweep = self._sweep("h", start, self.lanes.groups, self.n)
        x, alpha, b = self.x.scan(sweep, 0, 1), self.alpha.scan(sweep, self.n, 1), self.b.scan(sweep, 1, 0)
        sums = [
            self.net.add(sweep.total(lane.multiply(x, alpha[lane.number], sweep)), b[lane.number])
            for lane in self.lanes.each("h")
        ]
        return self._store("h", sweep, sums, sweep.last, self.h)

    def _gain(self, start: Sig) -> Sig:
        """g = P hᵀ."""
        sweep = self._sweep("g", start, self.lanes.groups, self.N)
        P, h = self.P.scan(sweep, self.N, 1), self.h.broadcast(sweep)
        sums = [sweep.total(lane.multiply(P[lane.number], h, sweep)) for lane in self.lanes.each("g")]
        return self._store("g", sweep, sums, sweep.last, self.g, self.g_column)

    def _reciprocal(self, start: Sig) -> tuple[Sig, Wire, Sig]:
        """d = 1 + h g and r = 1 / d. Returns the sweep's last cycle, r, which then holds, and its cycle."""
        net, sweep = self.net, self._sweep("d", start, 1, self.lanes.groups)
        total = self.lanes.inner_product("d", sweep, self.g.scan(sweep, 0, 1), self.h.scan(sweep, 0, 1))
        d = net.narrow("d", net.add(total, net.constant(1)), sweep.last)
        net.label = "r"
        r = net.divide("r", net.constant(1), d, sweep.last)
        return sweep.final.signal, r, sweep.done(r)

    def _outputs(self, start: Sig) -> tuple[Sig, Sig, int]:
        """h beta, which becomes y or err. Returns the last cycle of each, and the cycles that err takes."""
        net, ports, sweep = self.net, self.ports, self._sweep("y", start, self.m, self.lanes.groups)
        total = self.lanes.inner_product(
            "y", sweep, self.beta.scan(sweep, 1, self.m), self.h.scan(sweep, 0, 1)
        )
        predicting, training = (
            Wire(net.both(sweep.last.signal, ports.predict, invert=flip)) for flip in (False, True)
        )
        y = net.narrow("y", total, predicting)
        ports.y, ports.y_valid = y.signal, net.at(predicting, y.stage)
        net.label = "err"
        err = net.narrow("err", net.subtract(self.t.scan(sweep, 1, 0), total), training)
        self.err.write(err, training)
        # Gate, then delay: when a delayed flag arrives, `predict` may be the next packet's.
        ends = (Wire(net.both(sweep.final.signal, ports.predict, invert=flip)) for flip in (False, True))
        predicted, have_err = (net.at(end, wire.stage) for end, wire in zip(ends, (y, err), strict=True))
        return predicted, have_err, sweep.outer * sweep.inner + err.stage

    def _scaled_gain(self, start: Sig, r: Wire) -> Sig:
        """k = g r."""
        sweep = self._sweep("k", start, self.lanes.groups, 1)
        g = self.g.scan(sweep, 1, 0)
        products = [lane.multiply(g[lane.number], r, sweep) for lane in self.lanes.each("k")]
        return self._store("k", sweep, products, sweep.valid, self.k, self.k_column)

    def _leak(self, value: Wire) -> Wire:
        """(1 - μ) value, exactly."""
        return self.net.subtract(value, replace(value, fraction_bits=value.fraction_bits + self.leak_bits))

    def _update_P(self, start: Sig) -> Sig:
        """P = (1 - μ)(P - k gᵀ) + s I, where element (i, j) takes k at min(i, j) and g at max(i, j)."""
        net, lanes = self.net, self.lanes
        sweep = self._sweep("P", start, lanes.groups, self.N)
        P, g, k = self.P.scan(sweep, self.N, 1), self.g.scan(sweep, 1, 0), self.k.scan(sweep, 1, 0)
        g_column, k_column = self.g_column.broadcast(sweep), self.k_column.broadcast(sweep)
        stage = g_column.stage
        first_row, column = (
            net.at(sweep.address(lanes.groups * lanes.count, *strides), stage - 1)
            for strides in ((lanes.count, 0), (0, 1))
        )
        values = []
        for lane in lanes.each("P"):
            upper, diagonal = flag(), flag()
            net.place(triangle, net.clk, first_row, column, upper, diagonal, offset=lane.number)
            g_row, k_row = (net.at(vector[lane.number], stage) for vector in (g, k))
            a = replace(g_column, signal=net.choose([(upper, g_row), (upper, g_column.signal)]))
            b = replace(k_column, signal=net.choose([(upper, k_column.signal), (upper, k_row)]))
            kept = self._leak(net.subtract(P[lane.number], lane.multiply(a, b, sweep)))
            on_diagonal = net.at(Wire(diagonal, stage), kept.stage)
            slack = net.choose([(on_diagonal, net.constant(amount).signal) for amount in (0, self.slack)])
            values.append(net.add(kept, Wire(slack, kept.stage, P[0].fraction_bits)))
        return self._store("P", sweep, values, sweep.valid, self.P, enable=self.ports.keep)

    def _update_beta(self, start: Sig) -> Sig:
        """beta = (1 - μ)(beta + k err)."""
        sweep = self._sweep("beta", start, self.lanes.groups, self.m)
        beta, k, err = self.beta.scan(sweep, self.m, 1), self.k.scan(sweep, 1, 0), self.err.scan(sweep, 0, 1)
        values = [
            self._leak(self.net.add(beta[lane.number], lane.multiply(err, k[lane.number], sweep)))
            for lane in self.lanes.each("beta")
        ]
        return self._store("beta", sweep, values, sweep.valid, self.beta, enable=self.ports.keep)


@block
def triangle(clk: Sig, first_row: Sig, column: Sig, upper: Sig, diagonal: Sig, *, offset: int) -> Logic:
    """Whether row `first_row + offset` is at most `column`, and whether it equals it. Latency 1."""

    @always(clk.posedge)
    def compare() -> None:
        upper.next = first_row + offset <= column
        diagonal.next = first_row + offset == column

    return compare
