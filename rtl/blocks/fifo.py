"""A queue between a writer that cannot stop within a burst and a reader that can."""

from myhdl import always, always_comb, block

from oselm.rtl.blocks.ram import ram
from oselm.rtl.signals import Logic, Sig, flag, index
from oselm.targets.ram import RamRules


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
    rules: RamRules,
) -> Logic:
    """Holds two bursts. `room` promises space for one; `value` leaves when `valid` meets `ready`."""
    depth = 2 * burst
    top = depth - 1
    tail, head, next_head = index(depth), index(depth), index(depth)
    held = index(depth + 1)
    pop = flag()

    @always_comb
    def report() -> None:
        room.next = held <= burst
        empty.next = held == 0

    @always_comb
    def leave() -> None:
        pop.next = valid and ready

    @always_comb
    def look_ahead() -> None:
        next_head.next = (0 if head == top else head + 1) if pop else head

    @always(clk.posedge)
    def advance() -> None:
        # A word that is written in this cycle cannot be read in the next, so `push` has no part in `valid`.
        valid.next = rst_n and (held > 1 or (held == 1 and not pop))
        if not rst_n:
            held.next = 0
        elif push and not pop:
            held.next = held + 1
        elif pop and not push:
            held.next = held - 1
        head.next = next_head if rst_n else 0
        if not rst_n or (push and tail == top):
            tail.next = 0
        elif push:
            tail.next = tail + 1

    storage = ram(clk, push, tail, pushed, next_head, value, depth=depth, bits=bits, rules=rules)
    storage.name = "ram"
    return report, leave, look_ahead, advance, storage
