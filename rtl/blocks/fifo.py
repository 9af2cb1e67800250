"""A queue between a writer that cannot stop within a burst and a reader that can."""

from myhdl import always, always_comb, block

from oselm.rtl.blocks.ram import ram
from oselm.rtl.signals import Logic, Sig, flag, index


@block
def fifo(
    clk: Sig,
    rst_n: Sig,
    push: Sig,
    pushed: Sig,
    room: Sig,
    empty: Sig,
    valid: Sig,
    value: Sig,
    ready: Sig,
    *,
    burst: int,
    bits: int,
) -> Logic:
    """Holds two bursts. `room` promises space for one; `value` leaves when `valid` meets `ready`."""
    depth = 2 * burst
    top = depth - 1
    tail, head, next_head = index(depth), index(depth), index(depth)
    held = index(depth + 1)
    fresh, pop = flag(), flag()

    @always_comb
    def report() -> None:
        room.next = held <= burst
        empty.next = held == 0
        valid.next = held > fresh  # the word written last cycle cannot be read yet

    @always_comb
    def leave() -> None:
        pop.next = valid and ready

    @always_comb
    def look_ahead() -> None:
        next_head.next = (0 if head == top else head + 1) if pop else head

    @always(clk.posedge)
    def advance() -> None:
        fresh.next = push and rst_n
        if rst_n:
            held.next = held + push - pop
            head.next = next_head
        else:
            held.next = 0
            head.next = 0
        if not rst_n or (push and tail == top):
            tail.next = 0
        elif push:
            tail.next = tail + 1

    storage = ram(clk, push, tail, pushed, next_head, value, depth=depth, bits=bits)
    storage.name = "ram"
    return report, leave, look_ahead, advance, storage
