"""Exact sums."""

from myhdl import always, always_comb, block

from oselm.rtl.blocks.reset import unreset
from oselm.rtl.signals import Logic, Sig, like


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
def accumulator(clk: Sig, first: Sig, start: Sig, term: Sig, value: Sig) -> Logic:
    """`value` adds up `term`, and begins again from `start` in each cycle with `first`. Latency 1.

    All are signed. Between sums it holds nothing of meaning, and may wrap. The choice lies ahead of the
    adder, as in a DSP, so elsewhere the two share their LUTs.
    """
    base = like(value)

    @always_comb
    def pick() -> None:
        base.next = start if first else value

    @always(clk.posedge)
    def accumulate() -> None:
        value.next = term + base

    return pick, accumulate, unreset(value)


@block
def relay(clk: Sig, first: Sig, start: Sig, passed: Sig, term: Sig, value: Sig) -> Logic:
    """`value` is `term` plus a neighbour's sum `passed`, or with `first` plus `start`. Latency 1.

    It is an `accumulator` whose sum moves on in each cycle.
    """
    base = like(value)

    @always_comb
    def pick() -> None:
        base.next = start if first else passed

    @always(clk.posedge)
    def accumulate() -> None:
        value.next = term + base

    return pick, accumulate, unreset(value)
