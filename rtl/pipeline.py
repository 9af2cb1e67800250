"""Exact arithmetic on wires. Widths, binary points and the places of registers are worked out here.

Operations follow each other within a stage until the next would pass `STAGE_NS`, so narrow words
take fewer cycles than wide ones. The delays are those of Yosys' 7-series cells, with no routing.
"""

from collections.abc import Sequence
from dataclasses import replace

from oselm.model.formats import DSP_TILE, dsp_cuts
from oselm.rtl.blocks import bits
from oselm.rtl.blocks.adder import accumulator, adder
from oselm.rtl.blocks.divider import divider, divider_latency
from oselm.rtl.blocks.multiplier import multiplier
from oselm.rtl.blocks.saturator import saturator
from oselm.rtl.netlist import Netlist, Wire
from oselm.rtl.signals import Sig, flag, signed

STAGE_NS = 5.4
BLOCK_RAM_NS = 2.2
_ADD_NS, _CARRY_NS_PER_BIT = 1.0, 0.0285
_MULTIPLY_NS, _SATURATE_NS, _CHOOSE_NS = 2.9, 1.3, 0.5
#: A product's register is the one inside its DSP, ahead of the DSP's own adder.
_PRODUCT_NS = 1.3


class Pipeline(Netlist):
    """A netlist that computes."""

    tile = DSP_TILE  # a proof of the tiling needs a smaller one

    def _aligned(self, wires: Sequence[Wire], logic_ns: float, carry_ns: float = 0.0) -> list[Wire]:
        """Operands in one stage, which has time left for an operation with these delays."""
        stage = max(wire.stage for wire in wires)
        aligned = [self.later(wire, stage - wire.stage) for wire in wires]
        logic, carry = _arrival(aligned)
        if logic and logic + logic_ns + max(carry, carry_ns) > STAGE_NS:
            return [self.later(wire) for wire in aligned]
        return aligned

    def rescaled(self, wire: Wire, point: int) -> Wire:
        """A value with `point` fraction bits. Where that drops some, it is rounded down."""
        source, more = wire.signal, point - wire.fraction_bits
        if more > 0:
            source = self.shared(bits.shifted, (source,), signed(len(source) + more))
        elif more < 0:
            low = min(-more, len(source) - 1)
            source = self.shared(bits.signed_field, (source,), signed(len(source) - low), low=low)
        return replace(wire, signal=source, fraction_bits=point)

    def trimmed(self, wire: Wire, width: int) -> Wire:
        """A value that is known to fit `width` bits."""
        if len(wire.signal) <= width:
            return wire
        return replace(wire, signal=self.shared(bits.signed_field, (wire.signal,), signed(width), low=0))

    def add(self, a: Wire, b: Wire, *, subtract: bool = False) -> Wire:
        """a + b, or a - b."""
        point = max(a.fraction_bits, b.fraction_bits)
        width = max(len(wire.signal) + point - wire.fraction_bits for wire in (a, b)) + 1
        operands = self._aligned((a, b), _ADD_NS, width * _CARRY_NS_PER_BIT)
        signals = [self.rescaled(wire, point).signal for wire in operands]
        value = self.shared(adder, signals, signed(width), subtract=subtract)
        logic, carry = _arrival(operands)
        carry = max(carry, width * _CARRY_NS_PER_BIT)
        return Wire(value, operands[0].stage, point, logic_ns=logic + _ADD_NS, carry_ns=carry)

    def subtract(self, a: Wire, b: Wire) -> Wire:
        """a - b."""
        return self.add(a, b, subtract=True)

    def total(self, terms: Sequence[Wire]) -> Wire:
        """The sum of terms, by a tree of adders."""
        while len(terms) > 1:
            sums = [self.add(*pair) for pair in zip(terms[::2], terms[1::2], strict=False)]
            terms = [*sums, *terms[2 * len(sums) :]]
        return terms[0]

    def multiply(self, a: Wire, b: Wire) -> Wire:
        """a * b, tiled by hand: a synthesiser spends up to twice the DSPs on a wide product."""
        factors = self._aligned((a, b), _MULTIPLY_NS)
        widths = len(a.signal), len(b.signal)
        left, right = map(self._pieces, factors, dsp_cuts(*widths, self.tile))
        tiles = []
        for p in left:
            for q in right:
                value = signed(len(p.signal) + len(q.signal))
                value = self.shared(multiplier, (self.clk, p.signal, q.signal), value)
                point = p.fraction_bits + q.fraction_bits
                tiles.append(Wire(value, p.stage + 1, point, logic_ns=_PRODUCT_NS))
        return self.trimmed(self.total(tiles), sum(widths))

    def _pieces(self, wire: Wire, cuts: range) -> list[Wire]:
        """Wires whose sum is this one."""
        pieces = []
        for low in cuts[:-1]:
            piece = self.shared(bits.unsigned_field, (wire.signal,), signed(cuts.step + 1), low=low)
            pieces.append(replace(wire, signal=piece, fraction_bits=wire.fraction_bits - low))
        return [*pieces, self.rescaled(wire, wire.fraction_bits - cuts[-1])]

    def accumulate(self, term: Wire, first: Wire, count: int) -> Wire:
        """The running sum of `count` terms, wide enough for any. It is whole in step with the last."""
        value = signed(len(term.signal) + (count - 1).bit_length())
        (term,) = self._aligned((term,), _ADD_NS + _CHOOSE_NS, len(value) * _CARRY_NS_PER_BIT)
        self.place(accumulator, self.clk, self.at(first, term.stage), term.signal, value)
        return Wire(value, term.stage + 1, term.fraction_bits)

    def divide(self, name: str, numerator: Wire, denominator: Wire, valid: Wire) -> Wire:
        """A quotient per cycle, rounded and saturated to the variable `name`."""
        fmt, operands = self.formats[name], self._aligned((numerator, denominator), STAGE_NS)
        stage = operands[0].stage
        # One bit below the format decides the rounding, and one above it shows an overflow.
        value, point = signed(fmt.signed_width + 2), fmt.fraction_bits + 1
        ports = self.at(valid, stage), *(wire.signal for wire in operands), value
        shift = point + denominator.fraction_bits - numerator.fraction_bits
        self.place(divider, self.clk, self.rst_n, *ports, shift=shift)
        return self.narrow(name, Wire(value, stage + divider_latency(len(value)), point), valid)

    def narrow(self, name: str, wire: Wire, valid: Wire) -> Wire:
        """A value rounded to the variable `name`, ties upward, then saturated, and counted where `valid`."""
        point = self.formats[name].fraction_bits
        if wire.fraction_bits > point:
            wire = self.add(self.rescaled(wire, point + 1), self.constant(1, point + 1))
        return self.narrow_down(name, wire, valid)

    def narrow_down(self, name: str, wire: Wire, valid: Wire) -> Wire:
        """`narrow`, for a value to which half an LSB has been added already."""
        fmt = self.formats[name]
        wire = self.rescaled(wire, fmt.fraction_bits)
        value, over, under = self.clipped(wire, valid, fmt.signed_width, (fmt.minimum, fmt.maximum))
        self.events[f"{name}.overflow"].append(over)
        self.events[f"{name}.underflow"].append(under)
        return value

    def clipped(self, wire: Wire, valid: Wire, width: int, limits: tuple[int, int]) -> tuple[Wire, Sig, Sig]:
        """The last valid value, held within raw limits, and the flags of one above and one below them."""
        (wire,) = self._aligned((wire,), _SATURATE_NS)
        value, over, under = signed(width), flag(), flag()
        ports: tuple[Sig, ...] = self.at(valid, wire.stage), wire.signal, value, over, under
        self.place(saturator, self.clk, self.rst_n, *ports, low=limits[0], high=limits[1])
        return Wire(value, wire.stage + 1, wire.fraction_bits), over, under

    def exceeds(self, a: Wire, b: Wire) -> Wire:
        """The flag a > b, from a register."""
        difference = self.subtract(b, a)
        return self.later(Wire(self.bit(difference.signal, len(difference.signal) - 1), difference.stage))


def _arrival(wires: Sequence[Wire]) -> tuple[float, float]:
    return max(wire.logic_ns for wire in wires), max(wire.carry_ns for wire in wires)
