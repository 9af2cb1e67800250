"""r = 1 / d by long division, several bits per cycle. It is exact, so the radix changes no result."""

from dataclasses import replace

from myhdl import always, always_comb, block, concat, intbv

from oselm.rtl.blocks.adder import adder
from oselm.rtl.blocks.gates import latch
from oselm.rtl.blocks.reset import unreset
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.signals import Logic, Sig, flag, signed, unsigned


def reciprocal(
    net: Pipeline, name: str, divisor: Wire, valid: Wire, *, digit_bits: int, signed_divisor: bool
) -> Wire:
    """1 / `divisor`, narrowed to the variable `name`. The divisor must hold still until the result is out.

    Each cycle compares the remainder with every multiple of the divisor that a digit can stand for.
    """
    fmt = net.formats[name]
    point = fmt.fraction_bits + 1  # the bit that decides the rounding
    cycles = -(-(fmt.width + 1) // digit_bits)
    negative, magnitude = net.number(0, 1), replace(divisor, fraction_bits=0)
    if signed_divisor:
        negative = net.bit(divisor.signal, len(divisor.signal) - 1)
        opposite = net.subtract(net.constant(0), magnitude)
        chosen = net.choose([(None, magnitude.signal), (negative, opposite.signal)])
        magnitude = net.later(replace(opposite, signal=chosen))
    multiples = _multiples(net, magnitude, 1 << digit_bits)
    stage = max(valid.stage + 1, *(multiple.stage + bool(multiple.logic_ns) for multiple in multiples))
    start, running = net.at(valid, stage - 1), flag()
    net.place(latch, net.clk, net.rst_n, start, net.at(valid, stage - 1 + cycles), running)

    partial = signed(len(divisor.signal) + digit_bits + 1)
    trials = [partial]
    for multiple in multiples:
        subtrahend = net.at(net.trimmed(multiple, len(partial)), stage)
        trials.append(net.shared(adder, (partial, subtrahend), signed(len(partial) + 1), subtract=True))

    def search(low: int, high: int) -> tuple[Sig, Sig]:
        """Among these digits the greatest whose trial is not negative, and that trial."""
        if high - low == 1:
            return net.constant(low).signal, trials[low]
        middle = (low + high) // 2
        too_much = net.bit(trials[middle], len(partial))
        pairs = zip(search(middle, high), search(low, middle), strict=True)
        digit, trial = (net.choose([(None, upper), (too_much, lower)]) for upper, lower in pairs)
        return digit, trial

    quotient = signed(cycles * digit_bits + 2)
    ports = start, running, negative, net.at(multiples[0], stage), *search(0, len(trials)), partial, quotient
    net.place(long_division, net.clk, *ports, exponent=point + divisor.fraction_bits, digit_bits=digit_bits)
    return net.narrow(
        name, Wire(quotient, stage + cycles, point, logic_ns=net.delays.choose), valid, hold=True
    )


def _multiples(net: Pipeline, divisor: Wire, radix: int) -> list[Wire]:
    """1 to radix - 1 times a whole number."""
    multiples = [divisor]
    for factor in range(2, radix):
        half = multiples[factor // 2 - 1]
        doubled = replace(half, fraction_bits=half.fraction_bits - 1)
        multiples.append(net.add(doubled, divisor) if factor % 2 else doubled)
    return [net.rescaled(multiple, 0) for multiple in multiples]


@block
def long_division(
    clk: Sig,
    start: Sig,
    running: Sig,
    negative: Sig,
    magnitude: Sig,
    digit: Sig,
    trial: Sig,
    partial: Sig,
    quotient: Sig,
    *,
    exponent: int,
    digit_bits: int,
) -> Logic:
    """The registers of floor(2**`exponent` / divisor), held within the width of `quotient`.

    Zero divides as +0. In each cycle of `running`, `digit` must be ⌊partial / magnitude⌋ and `trial`
    what is left over. For a negative divisor -b, ⌊a / -b⌋ is the complement of ⌊(a - 1) / b⌋.
    """
    steps, kept = len(quotient) - 2, len(partial) - digit_bits - 1
    rest, greatest = steps - digit_bits, (1 << (steps + 1)) - 1
    # A first remainder that does not fit is no less than any magnitude, and nor is the greatest that does.
    (high, low), (high_less, low_less) = (
        (min(dividend >> steps, (1 << kept) - 1), dividend % (1 << steps))
        for dividend in (1 << exponent, (1 << exponent) - 1)
    )
    remainder, bits = unsigned(kept), unsigned(steps)
    too_large, fresh, size = flag(), flag(), signed(steps + 2)

    @always(clk.posedge)
    def advance() -> None:
        fresh.next = start
        if start:
            if negative:
                remainder.next = high_less
                bits.next = low_less
            else:
                remainder.next = high
                bits.next = low
        elif running:
            both = intbv(0)[steps + digit_bits :]
            both[:] = concat(bits, digit[digit_bits:])
            remainder.next = trial[kept:]
            bits.next = both[steps:]
            if fresh:
                too_large.next = remainder >= magnitude[len(magnitude) :]

    @always_comb
    def bring_down() -> None:
        partial.next = concat(remainder, bits[steps:rest])
        size.next = greatest if too_large else bits

    @always_comb
    def restore_sign() -> None:
        quotient.next = ~size if negative else size

    return advance, bring_down, restore_sign, unreset(remainder, bits, too_large, fresh)
