"""A frame's rows go to a sensor core at its own pace, and its decisions into the reply."""

from myhdl import always, always_comb, block

from oselm.host.protocol.packets import WORD_BITS
from oselm.rtl.blocks.reset import unreset
from oselm.rtl.serial.executor import Frame
from oselm.rtl.serial.words import Words
from oselm.rtl.signals import Logic, Sig, flag, index, unsigned


@block
def row_player(
    clk: Sig,
    frame: Frame,
    given: Words,
    is_half_full: Sig,
    pending: Sig,
    takes: Sig,
    part: Sig,
    valid: Sig,
    *,
    words: int,
    gap: int,
    flush: int,
) -> Logic:
    """Takes the `words` of a row every `gap` cycles, until the reply is half full, and then waits."""
    timer, flushes, last = index(max(gap, flush) + 1), flag(), words - 1
    stops = flag()

    @always_comb
    def foresee() -> None:
        stops.next = (frame.exhausted and not given.valid) or (is_half_full and part == 0)

    @always_comb
    def tell() -> None:
        takes.next = frame.playing and timer == 0 and given.valid and not (flushes or stops)
        frame.played.next = flushes and timer == 0 and not pending

    @always(clk.posedge)
    def advance() -> None:
        valid.next = takes and part == last
        if not frame.playing:
            timer.next = 0
            part.next = 0
            flushes.next = False
        elif timer != 0:
            timer.next = timer - 1
        elif stops and not flushes:
            flushes.next = True
            timer.next = flush
        elif takes:
            if part == last:
                part.next = 0
                timer.next = gap
            else:
                part.next = part + 1

    return foresee, tell, advance, unreset(timer, part, flushes, valid)


@block
def decision_sender(clk: Sig, playing: Sig, valid: Sig, bits: Sig, ready: Sig, words: Words) -> Logic:
    """Sends the `bits` of each decision, a word at a time. Unless it is `playing`, decisions are dropped."""
    top, count = len(bits), len(bits) // WORD_BITS
    rest, left = unsigned(top), index(count + 1)

    @always_comb
    def offer() -> None:
        ready.next = left == 0
        words.valid.next = left != 0
        words.word.next = rest[WORD_BITS:]

    @always(clk.posedge)
    def advance() -> None:
        if not playing:
            left.next = 0
        elif ready:
            rest.next = bits
            if valid:
                left.next = count
        elif words.ready:
            rest.next = rest >> WORD_BITS
            left.next = left - 1

    return offer, advance, unreset(rest, left)


@block
def watchdog(clk: Sig, waits: Sig, value: Sig, *, bits: int) -> Logic:
    """`value` rises once `waits` has been high for 2 to the power `bits` cycles."""
    count = unsigned(bits + 1)

    @always_comb
    def tell() -> None:
        value.next = count[bits]

    @always(clk.posedge)
    def advance() -> None:
        count.next = count + 1 if waits else 0

    return tell, advance, unreset(count)
