"""Loop control and address generation."""

from myhdl import always, block

from oselm.rtl.signals import Logic, Sig, index


@block
def ramp(clk: Sig, rst_n: Sig, move: Sig, clear: Sig, value: Sig, *, step: int) -> Logic:
    """An address that grows by `step` at each `move`, until `clear` makes it zero."""

    @always(clk.posedge)
    def advance() -> None:
        if clear or not rst_n:
            value.next = 0
        elif move:
            value.next = value + step

    return advance


@block
def stride(
    clk: Sig, rst_n: Sig, valid: Sig, last: Sig, final: Sig, value: Sig, *, step: int, jump: int
) -> Logic:
    """An address that follows two nested loops, and is zero while they are idle.

    It moves by `step` within an inner loop and by `jump` from the end of one to the start of the next.
    A move backwards is an addition that wraps.
    """
    modulus = 1 << len(value)
    within, between = step % modulus, jump % modulus

    @always(clk.posedge)
    def advance() -> None:
        if final or not rst_n:
            value.next = 0
        elif last:
            value.next = value + between
        elif valid:
            value.next = value + within

    return advance


@block
def cursor(clk: Sig, rst_n: Sig, step: Sig, value: Sig, *, count: int) -> Logic:
    """Counts `step` from 0 to count - 1 and starts again."""
    top = count - 1

    @always(clk.posedge)
    def advance() -> None:
        if not rst_n or (step and value == top):
            value.next = 0
        elif step:
            value.next = value + 1

    return advance


@block
def row_walker(clk: Sig, rst_n: Sig, step: Sig, lane: Sig, address: Sig, *, lanes: int, width: int) -> Logic:
    """Walks, one word per `step`, a matrix whose rows of `width` words are dealt out to `lanes` memories."""
    column = index(width)
    last_column, last_lane = width - 1, lanes - 1

    @always(clk.posedge)
    def advance() -> None:
        if not rst_n:
            column.next = 0
            lane.next = 0
            address.next = 0
        elif step:
            if column != last_column:
                column.next = column + 1
                address.next = address + 1
            elif lane != last_lane:
                column.next = 0
                lane.next = lane + 1
                address.next = address - last_column
            else:
                column.next = 0
                lane.next = 0
                address.next = address + 1

    return advance
