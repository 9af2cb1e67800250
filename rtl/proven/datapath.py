"""The proven update. The hidden layer runs ahead, and a step of four sweeps does the rest.

An update is applied one step late, so that each new element of P and beta goes straight into its
product with the next h. With G groups of hidden nodes, the sweeps are

    P      G Ñ cycles    P is updated; g = P hᵀ
    d      G             d = 1 + h g, from which the divider finds r
    beta   G m           beta is updated; err = t - h beta, beside the divider
    k      G             k = g r

A prediction is the sweep of beta alone. All sums are exact, so no result depends on the lanes.
A detector sums the squares of err beside that sweep, and the score decides whether the update is kept.
"""

from dataclasses import replace

from myhdl import always, block

from oselm.model.design.schema import Design
from oselm.rtl.activation import activated, weighted_name
from oselm.rtl.blocks.delay import setting
from oselm.rtl.blocks.gates import connect
from oselm.rtl.memory import Memory
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.ports import Ports
from oselm.rtl.proven.lanes import Choice, Lanes
from oselm.rtl.proven.modules import describe_modules
from oselm.rtl.proven.reciprocal import reciprocal
from oselm.rtl.proven.schedule import Schedule, Steps, sequencer
from oselm.rtl.proven.spread import BROADCAST_STAGE, Spread
from oselm.rtl.signals import Logic, Sig, flag, index
from oselm.rtl.sweep import Sweep
from oselm.rtl.timing import Step, Timing

#: One sample arrives, one is in the hidden layer, and the steps of two overlap.
SAMPLES_IN_FLIGHT = 4


def build_proven_datapath(net: Pipeline, design: Design, ports: Ports) -> Timing:
    """Place the datapath."""
    return _Datapath(net, design, ports).build()


class _Datapath:
    """Each method places one sweep, and returns it with the stages or wires of its results."""

    def __init__(self, net: Pipeline, design: Design, ports: Ports) -> None:
        assert design.leak_bits is not None and design.slack is not None
        self.net, self.ports, self.leak_bits, self.slack = (
            net.named("step"),
            ports,
            design.leak_bits,
            design.slack,
        )
        self.n, self.N, self.m = design.shape
        self.activation, self.detects = design.function, design.detects
        self.keep = flag() if design.detects else ports.keep  # whether the update that is applied is stored
        # A divider of a higher radix is worth its LUTs where the sweeps are short. The highest sets the
        # clock rate, and shorter stages around it would only lengthen the step.
        speed_up = self.N / -(-self.N // design.lanes)
        self.most_digit_bits = 2 + (speed_up >= 4) + (speed_up >= 16)
        if self.most_digit_bits == 4:
            self.net.stage_ns = self.net.delays.long_stage
        net = self.net
        self.lanes = lanes = Lanes(net, design.lanes, self.N)
        self.G, self.steps = lanes.groups, Steps()
        self.alpha = Spread(lanes, "alpha", self.n, list(zip(*design.alpha, strict=True)))
        self.b = Spread(lanes, "b", 1, list(zip(*design.b, strict=True)))
        self.P, self.beta = Spread(lanes, "P", self.N), Spread(lanes, "beta", self.m)
        self.h = Spread(lanes, "h", banks=SAMPLES_IN_FLIGHT)
        self.g, self.k = (Spread(lanes, name) for name in "gk")
        # The update of P reads g and k at its row and at its column at once, so each has a copy.
        self.g_column, self.k_column = (Spread(lanes, name, role="_column") for name in "gk")
        self.err = Memory(net.named("err"), "err", self.m)

    def build(self) -> Timing:
        net, ports, G = self.net, self.ports, self.G
        hidden, h_stage = self._hidden()
        P, g_stage = self._P_and_g()
        d, r = self._d_and_r()
        beta, beta_stage, t_stage, err_stage, y = self._beta_and_err()
        k, k_stage = self._k(replace(r, stage=0, steady=True))

        # A word that is stored at stage s of an iteration can be asked for s + 1 cycles after it.
        schedule = Schedule()
        schedule.add(P)
        d_time = schedule.add(d, P.count + g_stage + 1 - G)
        beta_time = schedule.add(beta)
        k_time = schedule.add(k, d_time + G + r.stage - BROADCAST_STAGE - 1)
        decided = beta_time + beta.count + self._decide(y) if self.detects else 0
        period = schedule.period(max(k_time + k_stage + 1, G + err_stage, decided))
        outputs = range((beta.count if self.detects else G) + y.stage, beta.count + y.stage + 1, G)
        predict = Step(beta.count + max(y.stage, t_stage) + 1, beta.count + t_stage, outputs)
        flush = max(beta_time + beta.count + beta_stage, P.count + g_stage) + 1
        self._sequence(schedule, (period, predict.length, flush), P, beta)

        self.P.attach(ports.P, ports.rewind)
        self.beta.attach(ports.beta, ports.rewind)
        vectors = self.h, self.g, self.k, self.g_column, self.k_column
        for part in (self.alpha, self.b, self.P, self.beta, *vectors, self.lanes):
            part.build()
        self.err.build()
        stages = h_stage, g_stage, r.stage, max(beta_stage, y.stage), k_stage
        describe_modules(net, self.lanes.count, (hidden, P, d, beta, k), stages, period)
        ports.busy = net.either([self.steps.running, self.steps.pending])
        return Timing(
            train=Step(period, beta_time + predict.release, [beta_time + outputs[0]] * self.detects),
            predict=predict,
            hidden=Step(hidden.count + 1, hidden.count),
            hidden_latency=hidden.count + h_stage + 1,
            flush=flush,
        )

    def _sequence(self, schedule: Schedule, lengths: tuple[int, int, int], P: Sweep, beta: Sweep) -> None:
        """Start the steps, and in each the sweeps that it needs."""
        net, ports, steps = self.net, self.ports, self.steps
        time = index(max(lengths) + 1)
        has_h = net.holds(self.h[0].filled, steps.take, SAMPLES_IN_FLIGHT, 1)
        inputs = has_h, ports.room, ports.predict, ports.ending
        net.place(sequencer, net.clk, net.rst_n, *inputs, steps, time, lengths=lengths)
        for sweep, cycle in schedule.times.items():
            start = steps.start if sweep is P else net.equals(time, cycle)
            start = net.both(start, ports.predict, invert=True)
            if sweep is beta:
                start = net.either([start, net.both(steps.start, ports.predict)])
            elif sweep is not P:
                start = net.both(start, steps.fresh)
            net.place(connect, start, sweep.start)

    def _sweep(self, name: str, outer: int, inner: int) -> Sweep:
        return Sweep(self.net.named(name), flag(), outer, inner)

    def _hidden(self) -> tuple[Sweep, int]:
        """h = f(x alpha + b), on multipliers of its own, as soon as a sample waits."""
        sweep = self._sweep("h", self.G, self.n)
        net, ports = sweep.net, self.ports
        net.place(connect, net.both(ports.waiting, sweep.valid.signal, invert=True), sweep.start)
        ports.x.released = sweep.final.signal
        x, last_group = net.later(ports.x.scan(sweep, 0, 1)), self.lanes.last_group(sweep)
        for i, lane, own in self.lanes.each("h"):
            product = own.multiply(x, self.alpha[i].scan(sweep, self.n, 1, x.stage))
            b, valid = self.b[i].scan(sweep, 1, 0, product.stage - 1), lane.real(sweep.last, last_group)
            z = sweep.narrowed_total(own, weighted_name(self.activation), product, valid, b)
            h = activated(own, self.activation, z, valid)
            self.h[i].store(sweep, 1, 0, h, sweep.last)
            self.h[i].filled = sweep.done(h)
        return sweep, h.stage

    def _times_mu(self, value: Wire) -> Wire:
        return replace(value, fraction_bits=value.fraction_bits + self.leak_bits)

    def _current(self, net: Pipeline, old: Wire, new: Wire, valid: Wire) -> list[Choice]:
        """The new word where an update is kept, else the old: in a probe, or a packet's first step."""
        kept = self._kept()
        return [(old, net.where(valid, kept, invert=True)), (new, net.where(valid, kept))]

    def _kept(self) -> Sig:
        return self.net.both(self.steps.updating, self.keep)

    def _P_and_g(self) -> tuple[Sweep, int]:
        """P = (1 - μ)(P - k gᵀ) + s I, with k taken at min(i, j) and g at max(i, j). Then g = P hᵀ."""
        sweep = self._sweep("P", self.G, self.N)
        net, lanes = sweep.net, self.lanes
        g_column, k_column = self.g_column.broadcast(sweep), self.k_column.broadcast(sweep)
        rows, stage, last_group = self.G * lanes.count, BROADCAST_STAGE, lanes.last_group(sweep)
        place = [sweep.address(rows, *strides, stage - 1).signal for strides in ((lanes.count, 0), (0, 1))]
        updating, summed = (
            net.where(sweep.valid, self.steps.updating),
            net.where(sweep.last, self.steps.fresh),
        )
        placed = net.both(net.at(sweep.valid, stage - 1), net.rst_n)
        point, terms = net.formats["P"].fraction_bits + 1, []
        for i, lane, own in lanes.each("P"):
            lower, upper, diagonal = (Wire(flag(), stage) for _ in range(3))
            marks = (mark.signal for mark in (lower, upper, diagonal))
            number = own.number(i, len(index(lanes.count)))
            own.place(triangle, net.clk, placed, number, *place, *marks)
            g_row, k_row = (vector[i].scan(sweep, 1, 0, stage) for vector in (self.g, self.k))
            sides = [(g_column, upper), (g_row, lower)], [(k_column, lower), (k_row, upper)]
            product = own.settled(lane.outer.multiply(sweep, stage, *sides))
            old = self.P[i].scan(sweep, self.N, 1, product.stage)
            # The product has the most fraction bits. Taken this way round, its lowest need no logic.
            negated = own.call("P_negated", own.subtract(product, old))
            leaked = own.rescaled(own.call("P_leaked", own.subtract(self._times_mu(negated), negated)), point)
            # One adder serves for the slack and for the half LSB of the rounding.
            half, more = (own.constant(2 * amount + 1).signal for amount in (0, self.slack))
            offset = own.choose([(None, half), (own.at(diagonal, leaked.stage), more)])
            new = own.add(leaked, Wire(offset, leaked.stage, point))
            new = own.narrow_down("P", new, lane.real(updating, last_group))
            self.P[i].store(sweep, self.N, 1, new, own.where(sweep.valid, self._kept()))
            terms.append(self._current(own, old, new, sweep.valid))
        h = self.h.broadcast(sweep, new.stage)
        for i, lane, own in lanes.each("g"):
            product = lane.dot.multiply(sweep, h.stage, terms[i], [(h, sweep.valid)])
            g = sweep.narrowed_total(own, "g", product, lane.real(summed, last_group))
            self.g[i].store(sweep, 1, 0, g, summed)
        return sweep, g.stage

    def _dot_with_h(self, name: str, sweep: Sweep, stage: int, terms: list[list[Choice]]) -> Wire:
        """The sum of a term times h over the lanes, in a sweep whose inner loop runs over the groups."""
        products = []
        for i, lane, _ in self.lanes.each(name):
            real = [(term, lane.real(valid, sweep.last)) for term, valid in terms[i]]
            h = self.h[i].scan(sweep, 0, 1, stage)
            products.append(lane.dot.multiply(sweep, stage, real, [(h, sweep.valid)]))
        return self.net.named(name).total(products)

    def _d_and_r(self) -> tuple[Sweep, Wire]:
        """d = 1 + h g and r = 1 / d, which then holds."""
        sweep = self._sweep("d", 1, self.G)
        net = sweep.net
        terms = [[(memory.scan(sweep, 0, 1), sweep.valid)] for memory in self.g.memories]
        d = sweep.narrowed_total(
            net, "d", self._dot_with_h("d", sweep, 1, terms), sweep.last, net.constant(1), hold=True
        )
        digit_bits, signed = self._digit_bits(d.stage), net.formats["d"].signed
        return sweep, reciprocal(
            net.named("r"), "r", d, sweep.last, digit_bits=digit_bits, signed_divisor=signed
        )

    def _digit_bits(self, d_stage: int) -> int:
        """The bits of r per cycle. More cost LUTs and clock rate, and help only while a step waits for r."""
        spare = self.G * self.m - d_stage  # beside the sweep of beta
        return min(self.most_digit_bits, -(-(self.net.formats["r"].width + 1) // max(spare, 1)))

    def _beta_and_err(self) -> tuple[Sweep, int, int, int, Wire]:
        """beta = (1 - μ)(beta + k err). Then h beta, which becomes y or the next err.

        The stages are those at which beta is stored, t is asked for and err is stored. Last is the output.
        """
        sweep = self._sweep("beta", self.m, self.G)
        net, ports, steps = sweep.net, self.ports, self.steps
        stage, terms = BROADCAST_STAGE, []
        err = net.later(self.err.scan(sweep, 1, 0))
        for i, lane, own in self.lanes.each("beta"):
            k = self.k[i].scan(sweep, 0, 1, stage)
            product = own.settled(lane.outer.multiply(sweep, stage, [(err, sweep.valid)], [(k, sweep.valid)]))
            old = self.beta[i].scan(sweep, 1, self.m, product.stage)
            counted = lane.real(own.where(sweep.valid, steps.updating), sweep.last)
            moved = own.call("beta_moved", own.add(old, product))
            leaked = own.call("beta_leaked", own.subtract(moved, self._times_mu(moved)))
            new = own.narrow("beta", leaked, counted)
            self.beta[i].store(sweep, 1, self.m, new, own.where(sweep.valid, self._kept()))
            terms.append(self._current(own, old, new, sweep.valid))

        net = net.named("y")
        total = net.call("h_beta", sweep.total(net, self._dot_with_h("y", sweep, new.stage, terms)))
        summed, final = (net.where(mark, steps.fresh) for mark in (sweep.last, sweep.final))
        predicting, training = (net.where(summed, ports.predict, invert=flip) for flip in (False, True))
        if not self.detects:
            y = net.narrow("y", total, predicting)
        net = net.named("err")
        difference = net.subtract(ports.t.scan(sweep, 1, 0, total.stage), total)
        err = net.narrow("err", difference, summed if self.detects else training)
        if self.detects:
            y = self._score(sweep, err, summed, final)
        ports.y, ports.y_valid = y.signal, net.at(final if self.detects else predicting, y.stage)
        self.err.store(sweep, 1, 0, err, training)
        ports.t.released = net.at(final, total.stage - 1)
        for memory in self.h.memories:
            memory.released = net.at(final, new.stage - 1)
        return sweep, new.stage, total.stage - 1, err.stage, y

    def _score(self, sweep: Sweep, err: Wire, valid: Wire, final: Wire) -> Wire:
        """The sum of the squares of a sweep's valid errors. It holds until the next sample's."""
        net = self.net.named("score")
        square = net.later(net.multiply(err, err))
        term = net.choose([(None, net.constant(0).signal), (net.at(valid, square.stage), square.signal)])
        total = net.accumulate(
            replace(square, signal=term, logic_ns=self.net.delays.choose), Wire(sweep.start, -1), self.m
        )
        return net.narrow("score", total, final, hold=True)

    def _decide(self, score: Wire) -> int:
        """Keep an update unless its sample's score is above the threshold. Returns when that is known."""
        net = self.net.named("score")
        above = net.exceeds(score, self.ports.threshold)
        wanted = net.both(self.ports.keep, above.signal, invert=True)
        net.place(setting, net.clk, net.rst_n, self.steps.start, wanted, self.keep)
        return above.stage

    def _k(self, r: Wire) -> tuple[Sweep, int]:
        """k = g r."""
        sweep = self._sweep("k", self.G, 1)
        last_group = self.lanes.last_group(sweep)
        for i, lane, own in self.lanes.each("k"):
            g = self.g[i].scan(sweep, 1, 0, BROADCAST_STAGE)
            product = lane.outer.multiply(sweep, g.stage, [(g, sweep.valid)], [(r, sweep.valid)])
            if not own.lean:  # the rounding can share the saturator's stage, so this costs no cycle
                product = own.settled(product)
            k = own.narrow("k", product, lane.real(sweep.valid, last_group))
            for array, value in ((self.k, k), (self.k_column, k), (self.g_column, g)):
                array[i].store(sweep, 1, 0, value, sweep.valid)
        return sweep, k.stage


@block
def triangle(
    clk: Sig, valid: Sig, offset: Sig, first_row: Sig, column: Sig, lower: Sig, upper: Sig, diagonal: Sig
) -> Logic:
    """Where a valid element of row `first_row` + `offset` lies. The diagonal is in `upper`. Latency 1."""

    @always(clk.posedge)
    def compare() -> None:
        lower.next = valid and first_row + offset > column
        upper.next = valid and first_row + offset <= column
        diagonal.next = valid and first_row + offset == column

    return compare
