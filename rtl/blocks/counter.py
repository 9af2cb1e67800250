"""Counters."""

from collections.abc import Sequence

from myhdl import ConcatSignal, always, block, intbv

from oselm.rtl.signals import Logic, Sig, index


@block
def level(clk: Sig, rst_n: Sig, up: Sig, down: Sig, value: Sig) -> Logic:
    """Counts `up`, less `down`. Latency 1."""

    @always(clk.posedge)
    def count() -> None:
        if rst_n:
            value.next = value + up - down
        else:
            value.next = 0

    return count


@block
def event_counter(clk: Sig, rst_n: Sig, clear: Sig, events: Sequence[Sig], value: Sig) -> Logic:
    """Counts every flag of `events` in every cycle, and stays at its maximum. Latency 2."""
    count, bits = len(events), len(value)
    if count >> bits:
        raise ValueError(f"{bits} bits cannot count the {count} events of one cycle")
    flags = ConcatSignal(intbv(0)[1:], *events)
    step = index(count + 1)
    step_bits, maximum = len(step), (1 << bits) - 1

    @always(clk.posedge)
    def gather() -> None:
        total = intbv(0)[step_bits:]
        if flags != 0 and rst_n:
            for number in range(count):
                total[:] = total + flags[number]
        step.next = total

    @always(clk.posedge)
    def accumulate() -> None:
        if clear or not rst_n:
            value.next = 0
        elif step != 0:
            total = intbv(0)[bits + 1 :]
            total[:] = value + step
            if total[bits]:
                value.next = maximum
            else:
                value.next = total[bits:]

    return gather, accumulate
