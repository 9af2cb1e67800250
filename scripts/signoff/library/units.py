"""One arithmetic unit of the core, as a module of its own."""

from collections.abc import Callable

from myhdl import block

from oselm.model.formats import DSP_TILE, Format
from oselm.rtl.blocks.gates import connect
from oselm.rtl.netlist import Wire, assemble
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.signals import Logic, Sig, flag, signed

#: Places a unit on the operands a and b and the flag `valid`, and narrows its result to the variable v.
Compute = Callable[[Pipeline, Wire, Wire, Wire], Wire]


def unit_for(
    compute: Compute, a_format: Format, b_format: Format, fmt: Format, tile: tuple[int, int] = DSP_TILE
) -> tuple[Callable[[], Logic], int]:
    """What elaborates the module `unit`, and its latency."""
    net = Pipeline(flag(), flag(), {"v": fmt})
    net.tile = tile
    a, b = (Wire(signed(f.signed_width), 0, f.fraction_bits) for f in (a_format, b_format))
    valid = Wire(flag())
    result = compute(net, a, b, valid)

    @block
    def unit(clk: Sig, rst_n: Sig, valid: Sig, a: Sig, b: Sig, value: Sig, over: Sig, under: Sig) -> Logic:
        net.place(connect, result.signal, value)
        net.place(connect, net.events["v.overflow"][0], over)
        net.place(connect, net.events["v.underflow"][0], under)
        return assemble(net.parts)

    ports = net.clk, net.rst_n, valid.signal, a.signal, b.signal, signed(fmt.signed_width), flag(), flag()
    return lambda: unit(*ports), result.stage
