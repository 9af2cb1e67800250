"""Exact sums."""

from myhdl import always, always_comb, block

from oselm.rtl.signals import Logic, Sig


@block
def adder(a: Sig, b: Sig, value: Sig, *, subtract: bool) -> Logic:
    """`value` = a ± b, all signed, with no register."""
    if len(value) <= max(len(a), len(b)):
        raise ValueError(f"a sum needs one bit more than its operands, and has {len(value)}")

    @always_comb
    def plus() -> None:
        value.next = a + b

    @always_comb
    def minus() -> None:
        value.next = a - b

    return minus if subtract else plus


@block
def accumulator(clk: Sig, first: Sig, term: Sig, value: Sig) -> Logic:
    """`value` is the signed sum of `term` since the last cycle with `first`, inclusive. Latency 1.

    Between sums it holds nothing of meaning, and may wrap.
    """

    @always(clk.posedge)
    def accumulate() -> None:
        if first:
            value.next = term
        else:
            value.next = value + term

    return accumulate
