"""Bytes on a wire: a start bit, eight bits with the lowest first, and a stop bit."""

from myhdl import always, always_comb, block, concat

from oselm.rtl.blocks.reset import unreset
from oselm.rtl.signals import Logic, Sig, index, unsigned

_BITS = 10


@block
def uart_receiver(clk: Sig, rst_n: Sig, line: Sig, valid: Sig, byte: Sig, *, period: int) -> Logic:
    """Samples the `line` in the middle of each bit of `period` cycles. A `byte` must have its stop bit."""
    timer, left = index(period), index(_BITS + 1)
    half, whole = period // 2 - 1, period - 1

    @always(clk.posedge)
    def sample() -> None:
        valid.next = False
        if not rst_n:
            left.next = 0
        elif left == 0:
            timer.next = half
            if not line:
                left.next = _BITS
        elif timer != 0:
            timer.next = timer - 1
        else:
            timer.next = whole
            left.next = left - 1
            if left == 1:
                valid.next = line
            elif left == _BITS and line:  # it was only a glitch
                left.next = 0
            else:
                byte.next = concat(line, byte[8:1])

    return sample, unreset(timer, byte)


@block
def uart_sender(clk: Sig, rst_n: Sig, valid: Sig, byte: Sig, ready: Sig, line: Sig, *, period: int) -> Logic:
    """Takes a `byte` when `valid` meets `ready`, and holds each bit for `period` cycles."""
    timer, left, bits = index(period), index(_BITS + 1), unsigned(8)
    whole = period - 1

    @always_comb
    def listen() -> None:
        ready.next = left == 0

    @always(clk.posedge)
    def send() -> None:
        if not rst_n:
            left.next = 0
            line.next = True
        elif ready:
            timer.next = whole
            bits.next = byte
            if valid:
                left.next = _BITS
                line.next = False
        elif timer != 0:
            timer.next = timer - 1
        else:
            timer.next = whole
            left.next = left - 1
            line.next = bits[0]
            bits.next = concat(True, bits[8:1])

    return listen, send, unreset(timer, bits)
