"""Registers that keep the parts of a pipeline in step."""

from myhdl import always, block

from oselm.rtl.blocks.reset import unreset
from oselm.rtl.signals import Logic, Sig


@block
def register(clk: Sig, source: Sig, value: Sig) -> Logic:
    """`value` is `source`, one cycle later."""

    @always(clk.posedge)
    def hold() -> None:
        value.next = source

    return hold, unreset(value)


@block
def sampler(clk: Sig, valid: Sig, source: Sig, value: Sig) -> Logic:
    """`value` is the last `source` that was valid. Latency 1."""

    @always(clk.posedge)
    def hold() -> None:
        if valid:
            value.next = source

    return hold, unreset(value)


@block
def setting(clk: Sig, rst_n: Sig, load: Sig, source: Sig, value: Sig) -> Logic:
    """`value` is `source` as it was at the last `load`, or its own initial value if a reset came since."""
    initial = int(value)

    @always(clk.posedge)
    def hold() -> None:
        if not rst_n:
            value.next = initial
        elif load:
            value.next = source

    return hold


@block
def flag_delay(clk: Sig, rst_n: Sig, source: Sig, value: Sig) -> Logic:
    """`value` is the flag `source`, one cycle later. A reset clears it."""

    @always(clk.posedge)
    def hold() -> None:
        value.next = source and rst_n

    return hold
