"""The units that the operations of a routine share, and the blocks of those that hold a value.

All values are raw integers. Users of a shared unit take turns; call its `build` last.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from myhdl import always, always_comb, block

from oselm.host.program.events import EventRoutines
from oselm.host.program.operations import Span, signed_bits
from oselm.model.numbers import Format
from oselm.rtl.blocks import bits
from oselm.rtl.blocks.arithmetic import accumulator
from oselm.rtl.blocks.gates import connect, negate, register
from oselm.rtl.blocks.signals import Logic, Sig, flag, index, like, signed, unreset, unsigned
from oselm.rtl.netlist.arrays import Memory, Sweep
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire
from oselm.rtl.sensor.steps import as_address, as_signed, exactly, merged


class ProductBits(NamedTuple):
    """The bits of a first factor, of a second one, and of a sum of products before it is rounded."""

    a: int
    b: int
    total: int


def cycles_a_product(net: Pipeline, bits: int) -> int:
    """A second factor that is longer than a multiplier's shorter side goes in two halves."""
    return 1 if bits <= min(net.target.multiplier.factors) else 2


class SharedProduct:
    """One multiplier and accumulator, as wide as the `widest` of their uses."""

    def __init__(self, net: Pipeline, widest: ProductBits) -> None:
        self._net, (a_bits, b_bits, sum_bits) = net, widest
        side = min(net.target.multiplier.factors)
        if b_bits >= 2 * side:
            raise ValueError(f"one factor of a product must have fewer than {2 * side} bits")
        self._cut, self._users = side - 1, list[tuple[Wire, Wire, Wire, Wire]]()
        self._laters: list[Sig] = []
        self._uppers: list[Sig] = []
        self._a, self._b = (
            net.name("factor_a", signed(a_bits)),
            net.name("factor_b", signed(min(b_bits, side))),
        )
        self._goes_on, self._upper = net.name("product_goes_on", flag()), net.name("product_is_upper", flag())
        term = net.later(net.multiply("product", Wire(self._a), Wire(self._b)))
        if b_bits > side:
            raised = net.rescaled(term, self._cut).signal
            options = [(None, term.signal), (net.at(Wire(self._upper), term.stage), raised)]
            term = net.later(Wire(net.choose("product_placed", options), term.stage))
        self._term, self._start = net.trimmed(term, sum_bits), net.name("product_start", signed(sum_bits))
        self._sum = net.name("product_sum", signed(sum_bits))

    def total(
        self, net: Pipeline, name: str, sweep: Sweep, a: Wire, b: Wire, first: Wire, shift: int, width: int
    ) -> Wire:
        """The sum of a * b since `first`, rounded to drop `shift` bits. It is known to fit `width`.

        A long b must stay for the two cycles of the sweep's inner loop.
        """
        stage = max(a.stage, b.stage, first.stage)
        a, b = (Wire(net.at(each, stage), stage) for each in (a, b))
        if cycles_a_product(net, len(b.signal)) > 1:
            lower, upper = net.pieces(b, range(0, 2 * self._cut, self._cut))
            options = [(None, lower.signal), (net.at(sweep.last, stage), upper.signal)]
            a, b = net.later(a), net.later(Wire(net.choose(f"{name}_half", options), stage))
            self._uppers.append(net.at(sweep.last, stage := stage + 1))
        if first.signal is not sweep.valid.signal:
            valid = net.later(sweep.valid, first.stage)
            self._laters.append(net.at(net.where(f"{name}_goes_on", valid, first.signal, invert=True), stage))
        self._users.append((net.later(sweep.valid, stage), a, b, net.constant(1 << shift >> 1)))
        whole = Wire(self._sum, stage + 1 + self._term.stage + 1, shift)
        rounded = net.trimmed(net.rescaled(whole, 0), width)
        return net.call(name, Wire(rounded.signal, rounded.stage))

    def build(self) -> None:
        """Place the choice of factors, and the accumulator."""
        net, stage = self._net, self._term.stage
        for name, factor, place in (("factor_a_next", self._a, 1), ("factor_b_next", self._b, 2)):
            chosen = merged(net, name, [(user[0], user[place]) for user in self._users])[1]
            net.place(connect, exactly(net, chosen, len(factor)).signal, factor)
        for name, marks, mark in (
            ("laters", self._laters, self._goes_on),
            ("uppers", self._uppers, self._upper),
        ):
            if marks:
                net.place(connect, net.at(Wire(net.either(f"product_{name}", marks)), 1), mark)
        halves = [(net.later(valid, stage), half) for valid, _, _, half in self._users]
        half = merged(net, "product_half", halves)[1]
        net.place(connect, exactly(net, half, len(self._start)).signal, self._start)
        # Between sums it begins anew in each cycle, and so stands still.
        goes_on = net.at(Wire(self._goes_on), stage) if self._laters else net.never
        first = net.name("product_begins", net.shared(negate, (goes_on,), flag()))
        net.place(accumulator, net.clk, first, self._start, self._term.signal, self._sum)


class SharedLogarithm:
    """It takes a value a cycle, of `width` bits and not negative. Each stage finds a bit of the place."""

    def __init__(self, net: Pipeline, width: int, fraction_bits: int) -> None:
        self._net, self._users = net, list[tuple[Wire, Wire]]()
        self._operand = net.name(f"{net.prefix}_operand", signed(max(width, 2)))
        rest = net.rescaled(Wire(self._operand), fraction_bits).signal
        rest = net.shared(bits.field, (rest,), unsigned(len(rest) - 1), low=0)
        steps, places = range(max((len(self._operand) - 2).bit_length(), 1)), []
        rest = net.name(f"{net.prefix}_whole", net.filled(rest, (1 << len(steps)) + fraction_bits))
        for number in reversed(steps):
            is_upper, half = (
                net.name(f"{net.prefix}_place{number}", flag()),
                unsigned((1 << number) + fraction_bits),
            )
            net.place(
                leading_half,
                net.clk,
                rest,
                is_upper,
                net.name(f"{net.prefix}_rest{number}", half),
                step=1 << number,
            )
            rest = half
            places.append(net.at(Wire(is_upper), number))
        digits = net.number(0, 1)  # the sign
        for number, place in zip(reversed(steps), places, strict=True):
            joined = net.shared(bits.appended, (digits, place), unsigned(len(digits) + 1))
            digits = net.name(f"{net.prefix}_place_from{number}", joined)
        if fraction_bits:
            after = net.name(
                f"{net.prefix}_fraction", net.shared(bits.field, (rest,), unsigned(fraction_bits), low=0)
            )
            digits = net.name(
                f"{net.prefix}_digits",
                net.shared(bits.appended, (digits, after), unsigned(len(digits) + fraction_bits)),
            )
        result = net.name(net.prefix, net.shared(bits.signed_field, (digits,), signed(len(digits)), low=0))
        self._result = Wire(result, 1 + len(steps))

    def of(self, valid: Wire, value: Wire) -> Wire:
        """The logarithm of a value, where it is `valid`."""
        self._users.append((valid, value))
        return Wire(self._result.signal, max(valid.stage, value.stage) + self._result.stage)

    def build(self) -> None:
        """Place the choice of operands."""
        net = self._net
        chosen = merged(net, f"{net.prefix}_next", self._users)[1]
        net.place(connect, exactly(net, chosen, len(self._operand)).signal, self._operand)


class WindowPort:
    """The one way into a window of so many `words`. `read` gives the word at an offset, row by row."""

    def __init__(self, net: Pipeline, length: int, channels: int, read: Callable[[Wire], Wire]) -> None:
        self._net, self.channels, self.words = net, channels, length * channels
        self._offset = net.name("window_offset", index(self.words))
        self._word = net.call("word", read(Wire(self._offset)))
        self._sweeps: list[Sweep] = []
        #: For each user: its name, the pulse at which it gives an offset, and that offset.
        self._starts: list[tuple[str, Sig, Sig]] = []

    def column(self, sweep: Sweep, channel: Sig) -> Wire:
        """The words of a channel, one for each turn of a sweep's outer loop."""
        self._sweeps.append(sweep)
        self._starts.append((f"{sweep.net.prefix}_channel", sweep.start, channel))
        return self._word

    def at(self, valid: Wire, offset: Wire) -> Wire:
        """The word at any offset, where that is `valid`."""
        self._starts.append(("picked_offset", self._net.at(valid, offset.stage), offset.signal))
        return Wire(self._word.signal, offset.stage + 1 + self._word.stage)

    def build(self) -> None:
        """Place the address."""
        net, (_, starts, channels) = self._net, zip(*self._starts, strict=True)
        if len({*map(id, channels)}) > 1:
            channels = tuple(net.gated(*each) for each in self._starts)
        moves = [
            net.where(f"{sweep.net.prefix}_moves", sweep.last, sweep.final.signal, invert=True).signal
            for sweep in self._sweeps
            if sweep.outer > 1
        ]
        ports = (
            net.either("rows_start", starts),
            net.either("rows_move", moves or [net.never]),
            net.either("rows_channel", channels),
        )
        net.place(column_walker, net.clk, *ports, self._offset, channels=self.channels)


def slow_depth(longest: int, width: int) -> int:
    """The words of a `SlowRing` that keeps so many slow rows."""
    return width << len(index(longest))


class SlowRing:
    """An event design's last slow rows, channel by channel. The pulse that `begins` one ages the rest."""

    def __init__(self, net: Pipeline, routines: EventRoutines, begins: Sig) -> None:
        self._net, self._width, longest = net, routines.width, routines.events.longest
        word = Format(True, signed_bits(*routines.slow_word.span), 0)
        self._memory = Memory(net, "slow", slow_depth(longest, self._width), fmt=word)
        self._rows = slow_depth(longest, 1)
        self._newest = net.cursor("slow_newest", begins, self._rows)
        self._source = net.name("slow_source", index(self._memory.depth))
        # A stage chooses among the users, and one finds the row.
        self._word = net.call("slow_word", self._memory.read_registered(Wire(self._source, 2)))
        self._users: list[tuple[Wire, Wire, Wire]] = []

    def write(self, words: Sequence[tuple[Wire, Wire]]) -> None:
        """Fill the newest row with each value of these that is valid, in order."""
        net = self._net
        valid, word = merged(net, "slow_next", words)
        channel = net.cursor("slow_channel", valid.signal, self._width)
        target = self._address("slow_target", channel, self._newest)
        self._memory.write(valid.signal, target, exactly(net, word, self._memory.format.width).signal)

    def read(self, valid: Wire, age: Wire, channel: Wire) -> Wire:
        """The word of an age and a channel, where those are `valid`."""
        stage = max(age.stage, channel.stage)
        age, channel = (Wire(self._net.at(each, stage), stage) for each in (age, channel))
        self._users.append((valid, age, channel))
        return Wire(self._word.signal, stage + self._word.stage)

    def _address(self, name: str, channel: Sig, row: Sig) -> Sig:
        if self._width == 1:
            return row
        return self._net.name(name, self._net.shared(bits.appended, (channel, row), like(self._source)))

    def build(self) -> None:
        """Place the choice of an address, and the memory."""
        net = self._net
        age, channel = (
            merged(net, name, [(user[0], user[place]) for user in self._users])[1]
            for name, place in (("past_age", 1), ("past_channel", 2))
        )
        row = net.subtract("past_row", Wire(as_signed(net, self._newest), age.stage), age)
        parts = as_address(net, channel, self._width), as_address(net, row, self._rows)
        net.place(register, net.clk, self._address("past_place", *parts), self._source)
        self._memory.build()


def clamped(net: Pipeline, name: str, wire: Wire, span: Span) -> Wire:
    """A value held within any two ends, from a register."""
    width = max(len(wire.signal), signed_bits(*span))
    sides = (exactly(net, each, width).signal for each in (wire, *map(net.constant, span)))
    value = net.name(name, net.shared(clamp, (net.clk, *sides), signed(width)))
    return net.trimmed(Wire(value, wire.stage + 1), signed_bits(*span))


@block
def clamp(clk: Sig, source: Sig, low: Sig, high: Sig, value: Sig) -> Logic:
    """`value` is `source`, held within `low` and `high`. Latency 1."""

    @always(clk.posedge)
    def hold() -> None:
        if source < low:
            value.next = low
        elif source > high:
            value.next = high
        else:
            value.next = source

    return hold, unreset(value)


@block
def column_walker(clk: Sig, start: Sig, move: Sig, channel: Sig, value: Sig, *, channels: int) -> Logic:
    """`value` begins at the first word of a `channel`, and goes a row further at each `move`."""
    step = channels % (1 << len(value))

    @always(clk.posedge)
    def advance() -> None:
        if start:
            value.next = channel
        elif move:
            value.next = value + step

    return advance, unreset(value)


@block
def leading_half(clk: Sig, source: Sig, is_upper: Sig, value: Sig, *, step: int) -> Logic:
    """`value` is `source` without its `step` lowest bits, if it is too long for `value`. Latency 1."""
    top, kept = len(source), len(value)

    @always(clk.posedge)
    def halve() -> None:
        is_upper.next = source[top:kept] != 0
        value.next = source[top:step] if source[top:kept] != 0 else source[kept:]

    return halve, unreset(is_upper, value)


@block
def is_less(clk: Sig, a: Sig, b: Sig, value: Sig) -> Logic:
    """Whether `a` is less than `b`. Latency 1."""

    @always(clk.posedge)
    def compare() -> None:
        value.next = a < b

    return compare, unreset(value)


@block
def is_other(clk: Sig, a: Sig, b: Sig, value: Sig) -> Logic:
    """Whether `a` differs from `b`. Latency 1."""

    @always(clk.posedge)
    def compare() -> None:
        value.next = a != b

    return compare, unreset(value)


@block
def summer(clk: Sig, start: Sig, valid: Sig, term: Sig, value: Sig) -> Logic:
    """`value` is the sum of each valid `term` after `start`. Latency 1."""

    @always(clk.posedge)
    def add() -> None:
        if start:
            value.next = 0
        elif valid:
            value.next = value + term

    return add, unreset(value)


@block
def keeper(clk: Sig, start: Sig, valid: Sig, source: Sig, value: Sig, *, keeps_greatest: bool) -> Logic:
    """`value` is the most extreme valid `source` after `start`. Latency 1."""
    is_empty, is_beyond = flag(), flag()

    @always_comb
    def above() -> None:
        is_beyond.next = source > value

    @always_comb
    def below() -> None:
        is_beyond.next = source < value

    @always(clk.posedge)
    def keep() -> None:
        is_empty.next = start or (is_empty and not valid)
        if valid and (is_empty or is_beyond):
            value.next = source

    return above if keeps_greatest else below, keep, unreset(is_empty, value)


@block
def halver(clk: Sig, start: Sig, source: Sig, count: Sig, value: Sig) -> Logic:
    """`value` is `source` at `start`, halved `count` times and rounded down. Latency `count` + 1."""
    left = like(count)

    @always(clk.posedge)
    def halve() -> None:
        if start:
            value.next = source
            left.next = count
        elif left != 0:
            value.next = value >> 1
            left.next = left - 1

    return halve, unreset(left, value)
