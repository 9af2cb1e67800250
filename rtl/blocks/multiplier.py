"""Exact products, one of the target's multipliers each."""

from myhdl import always, block

from oselm.rtl.blocks.reset import unreset
from oselm.rtl.signals import Logic, Sig


@block
def multiplier(clk: Sig, a: Sig, b: Sig, value: Sig) -> Logic:
    """`value` = a * b, all signed. Latency 1.

    It has no initial value, which would keep the register out of some vendors' multipliers.
    """
    if len(value) != len(a) + len(b):
        raise ValueError(f"a product of {len(a)} and {len(b)} bits needs their sum, not {len(value)}")

    @always(clk.posedge)
    def multiply() -> None:
        value.next = a * b

    return multiply, unreset(value, initial=False)
