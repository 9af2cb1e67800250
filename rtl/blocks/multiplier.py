"""Exact products."""

from myhdl import always, block

from oselm.rtl.signals import Logic, Sig, like

MULTIPLIER_LATENCY = 2


@block
def multiplier(clk: Sig, a: Sig, b: Sig, value: Sig) -> Logic:
    """`value` = a * b, all signed. The second register is there for synthesis to move into the DSPs."""
    if len(value) != len(a) + len(b):
        raise ValueError(f"a product of {len(a)} and {len(b)} bits needs their sum, not {len(value)}")
    product = like(value)

    @always(clk.posedge)
    def multiply() -> None:
        product.next = a * b
        value.next = product

    return multiply
