"""Counters."""

from collections.abc import Sequence

from myhdl import ConcatSignal, always, always_comb, block, concat, intbv

from oselm.rtl.signals import Logic, Sig


@block
def level(clk: Sig, rst_n: Sig, up: Sig, down: Sig, value: Sig) -> Logic:
    """Counts `up`, less `down`, as so many of the low bits of `value` that are high. Latency 1.

    So one bit tells whether it is empty, or full.
    """
    most = len(value)
    top = most - 1

    @always(clk.posedge)
    def count() -> None:
        if not rst_n:
            value.next = 0
        elif up and not down:
            value.next = concat(value[top:], True)
        elif down and not up:
            value.next = concat(False, value[most:1])

    return count


class Flags:
    """Any number of flags, as one port."""

    def __init__(self, flags: Sequence[Sig]) -> None:
        vars(self).update((f"flag{number}", each) for number, each in enumerate(flags))


@block
def tally(clk: Sig, rst_n: Sig, events: Flags, value: Sig) -> Logic:
    """`value` is how many of the flags are high. Latency 1."""
    count, bits = len(vars(events)), len(value)
    if count >> bits:
        raise ValueError(f"{bits} bits cannot count the {count} events of one cycle")
    flags = ConcatSignal(intbv(0)[1:], *vars(events).values())

    @always(clk.posedge)
    def gather() -> None:
        total = intbv(0)[bits:]
        if flags != 0 and rst_n:
            for number in range(count):
                total[:] = total + flags[number]
        value.next = total

    return gather


@block
def event_counter(clk: Sig, rst_n: Sig, clear: Sig, step: Sig, value: Sig) -> Logic:
    """`value` adds up `step`. Its top bit stays high once the others have wrapped. Latency 1.

    So a counter is a carry chain with hardly a LUT, and all can share one `capped`.
    """
    bits = len(value) - 1
    pad = len(value) - len(step)

    @always(clk.posedge)
    def accumulate() -> None:
        total = intbv(0)[bits + 1 :]
        total[:] = value[bits:] + concat(intbv(0)[pad:], step)
        if clear or not rst_n:
            value.next = 0
        else:
            value.next = concat(total[bits] or value[bits], total[bits:])

    return accumulate


@block
def capped(source: Sig, value: Sig, *, bits: int) -> Logic:
    """The count of an `event_counter`, or the greatest of so many bits if it has wrapped."""
    maximum, pad = (1 << bits) - 1, len(value) - bits

    @always_comb
    def cap() -> None:
        value.next = maximum if source[bits] else concat(intbv(0)[pad:], source[bits:])

    return cap
