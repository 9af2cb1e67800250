"""Exact sums."""

from myhdl import always, block, intbv

from oselm.rtl.signals import Logic, Sig


@block
def adder(clk: Sig, a: Sig, b: Sig, value: Sig, *, shift_a: int, shift_b: int, subtract: bool) -> Logic:
    """`value` = (a << shift_a) ± (b << shift_b), all signed. Latency 1."""
    bits = len(value)
    if bits <= max(len(a) + shift_a, len(b) + shift_b):
        raise ValueError(f"a sum needs one bit more than its operands, and has {bits}")
    minus, limit = int(subtract), 1 << (bits - 1)

    @always(clk.posedge)
    def add() -> None:
        left = intbv(0, min=-limit, max=limit)
        right = intbv(0, min=-limit, max=limit)
        left[:] = a
        left[:] = left << shift_a
        right[:] = b
        right[:] = right << shift_b
        if minus == 1:
            value.next = left - right
        else:
            value.next = left + right

    return add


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
