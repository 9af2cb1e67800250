"""Wire blocks into pipelines whose timing and binary points are worked out, not written down."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from myhdl import block

from oselm.model.formats import Format
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.adder import accumulator, adder
from oselm.rtl.blocks.delay import constant, flag_delay, register
from oselm.rtl.blocks.divider import divider, divider_latency
from oselm.rtl.blocks.multiplier import MULTIPLIER_LATENCY, multiplier
from oselm.rtl.blocks.ram import ram, rom
from oselm.rtl.blocks.requantiser import rounded_bits, rounder, saturator
from oselm.rtl.blocks.sweep import cursor
from oselm.rtl.signals import Logic, Sig, flag, index, like, signed


@dataclass(frozen=True, eq=False)
class Wire:
    """A signal in a pipeline, `stage` cycles after the pipeline's start.

    A steady wire, one that holds still for as long as it is used, is in step with every stage.
    """

    signal: Sig
    stage: int = 0
    fraction_bits: int = 0
    steady: bool = False


class Netlist:
    """Collects blocks, to be instantiated by `assemble`. `label` prefixes their names in the Verilog.

    Asking twice for the same delay or gate gives the same one. `events` holds the flags that each of
    the core's counters must count.
    """

    def __init__(self, clk: Sig, rst_n: Sig, formats: Mapping[str, Format]) -> None:
        self.clk, self.rst_n, self.formats = clk, rst_n, formats
        self.label = "core"
        self.events: defaultdict[str, list[Sig]] = defaultdict(list)
        self.parts: list[tuple[str, Callable[..., Logic], tuple[Any, ...], dict[str, Any]]] = []
        self._names: Counter[str] = Counter()
        self._shared: dict[tuple[Any, ...], Sig] = {}

    def place(self, part: Callable[..., Logic], *ports: Any, **parameters: Any) -> None:
        """Add a block."""
        name = f"{self.label}_{part.__name__}"
        self._names[name] += 1
        number = self._names[name]
        self.parts.append((name if number == 1 else f"{name}{number}", part, ports, parameters))

    def shared(
        self, part: Callable[..., Logic], inputs: Sequence[Sig], output: Sig, **parameters: Any
    ) -> Sig:
        """The output of a block whose last port is its only output, placed unless it already is."""
        key = (part, *map(id, inputs), len(output), *parameters.items())
        if key not in self._shared:
            self.place(part, *inputs, output, **parameters)
            self._shared[key] = output
        return self._shared[key]

    def at(self, wire: Wire, stage: int) -> Sig:
        """The signal of a wire, delayed to a later stage."""
        cycles, signal = stage - wire.stage, wire.signal
        if wire.steady or cycles == 0:
            return signal
        if cycles < 0:
            raise ValueError(f"a wire of stage {wire.stage} is not ready at stage {stage}")
        if isinstance(signal.val, bool):
            return self.shared(flag_delay, (self.clk, self.rst_n, signal), flag(), cycles=cycles)
        for _ in range(cycles):
            signal = self.shared(register, (self.clk, signal), like(signal))
        return signal

    def later(self, wire: Wire, cycles: int = 1) -> Wire:
        """A wire, some stages on."""
        return replace(wire, signal=self.at(wire, wire.stage + cycles), stage=wire.stage + cycles)

    def either(self, signals: Sequence[Sig]) -> Sig:
        """The OR of flags or addresses of one type."""
        return reduce(lambda a, b: self.shared(gates.either, (a, b), like(a)), signals)

    def both(self, a: Sig, b: Sig, *, invert: bool = False) -> Sig:
        """The flag `a and b`, or with `invert` the flag `a and not b`."""
        return self.shared(gates.both, (a, b), flag(), invert=invert)

    def choose(self, options: Sequence[tuple[Sig, Sig]]) -> Sig:
        """Of pairs (flag, signed signal), the signal whose flag is high; else the first one."""
        value = options[0][1]
        for select, chosen in options[1:]:
            value = self.shared(gates.choose, (select, chosen, value), signed(max(len(chosen), len(value))))
        return value

    def select(self, position: Sig, signals: Sequence[Sig]) -> Sig:
        """`signals[position]`, by a tree of multiplexers. The signals are of one type."""
        level = list(signals)
        for number in range((len(level) - 1).bit_length()):
            bit = self.shared(gates.bit, (position,), flag(), number=number)
            pairs = zip(level[1::2], level[::2], strict=False)
            chosen = [self.shared(gates.choose, (bit, odd, even), like(odd)) for odd, even in pairs]
            level = chosen + level[2 * len(chosen) :]
        return level[0]

    def cursor(self, step: Sig, count: int, rewind: Sig) -> Sig:
        """An address that visits `count` words in order, one per `step`."""
        return self.shared(cursor, (self.clk, self.rst_n, rewind, step), index(count), count=count)

    def constant(self, raw: int, fraction_bits: int = 0) -> Wire:
        """A steady wire that holds raw * 2**-fraction_bits."""
        signal = self.shared(constant, (self.clk,), signed(raw.bit_length() + 1, raw), number=raw)
        return Wire(signal, 0, fraction_bits, steady=True)

    def add(self, a: Wire, b: Wire, *, subtract: bool = False) -> Wire:
        """a + b, or a - b, exactly."""
        stage, point = max(a.stage, b.stage), max(a.fraction_bits, b.fraction_bits)
        shift_a, shift_b = point - a.fraction_bits, point - b.fraction_bits
        value = signed(max(len(a.signal) + shift_a, len(b.signal) + shift_b) + 1)
        operands = self.at(a, stage), self.at(b, stage)
        self.place(adder, self.clk, *operands, value, shift_a=shift_a, shift_b=shift_b, subtract=subtract)
        return Wire(value, stage + 1, point)

    def subtract(self, a: Wire, b: Wire) -> Wire:
        """a - b, exactly."""
        return self.add(a, b, subtract=True)

    def multiply(self, a: Wire, b: Wire) -> Wire:
        """a * b, exactly."""
        stage = max(a.stage, b.stage)
        value = signed(len(a.signal) + len(b.signal))
        self.place(multiplier, self.clk, self.at(a, stage), self.at(b, stage), value)
        return Wire(value, stage + MULTIPLIER_LATENCY, a.fraction_bits + b.fraction_bits)

    def accumulate(self, term: Wire, first: Wire, count: int) -> Wire:
        """The running sum of `count` terms, wide enough for any. It is whole in step with the last."""
        value = signed(len(term.signal) + (count - 1).bit_length())
        self.place(accumulator, self.clk, self.at(first, term.stage), term.signal, value)
        return Wire(value, term.stage + 1, term.fraction_bits)

    def divide(self, name: str, numerator: Wire, denominator: Wire, valid: Wire) -> Wire:
        """A quotient, rounded and saturated to the variable `name`."""
        fmt, stage = self.formats[name], max(numerator.stage, denominator.stage)
        # One bit below the format decides the rounding, and one above it shows an overflow.
        value, point = signed(fmt.signed_width + 2), fmt.fraction_bits + 1
        operands = (self.at(wire, stage) for wire in (valid, numerator, denominator))
        shift = point + denominator.fraction_bits - numerator.fraction_bits
        self.place(divider, self.clk, self.rst_n, *operands, value, shift=shift)
        return self.narrow(name, Wire(value, stage + divider_latency(len(value)), point), valid)

    def narrow(self, name: str, wire: Wire, valid: Wire) -> Wire:
        """A value rounded and saturated to the variable `name`, and counted where `valid`."""
        fmt = self.formats[name]
        shift = wire.fraction_bits - fmt.fraction_bits
        if shift:
            rounded = signed(rounded_bits(len(wire.signal), shift))
            self.place(rounder, self.clk, wire.signal, rounded, shift=shift)
            wire = Wire(rounded, wire.stage + 1, fmt.fraction_bits)
        return self.saturate(name, wire, valid, (fmt.minimum, fmt.maximum), ("overflow", "underflow"))

    def saturate(
        self, name: str, wire: Wire, valid: Wire, limits: tuple[int, int], counters: tuple[str, str]
    ) -> Wire:
        """A value held within raw limits. What lies above and below goes to two counters of `name`."""
        value, over, under = signed(self.formats[name].signed_width), flag(), flag()
        ports = self.at(valid, wire.stage), wire.signal, value, over, under
        self.place(saturator, self.clk, self.rst_n, *ports, low=limits[0], high=limits[1])
        for counter, event in zip(counters, (over, under), strict=True):
            self.events[f"{name}.{counter}"].append(event)
        return Wire(value, wire.stage + 1, wire.fraction_bits)


@block
def assemble(netlist: Netlist) -> Logic:
    """Instantiate a netlist: MyHDL lets only a block call a block."""
    instances = []
    # A signal is named after the first block that has it, and memories should bear their own names.
    for name, part, ports, parameters in sorted(netlist.parts, key=lambda entry: entry[1] not in (ram, rom)):
        instances.append(part(*ports, **parameters))
        instances[-1].name = name
    return instances
