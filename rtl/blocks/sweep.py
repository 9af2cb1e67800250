"""Loop control and address generation."""

from myhdl import always, always_comb, block

from oselm.rtl.signals import Logic, Sig, index


@block
def loop_nest(
    clk: Sig, rst_n: Sig, start: Sig, valid: Sig, first: Sig, last: Sig, final: Sig, *, outer: int, inner: int
) -> Logic:
    """Two nested loops, one iteration per cycle, from the cycle after `start`.

    `valid` marks every iteration, `first` and `last` the ends of each inner loop, `final` the very last.
    """
    if min(outer, inner) < 1:
        raise ValueError(f"a loop runs at least once, not {outer} x {inner} times")
    row, column = index(outer), index(inner)
    last_row, last_column = outer - 1, inner - 1

    @always(clk.posedge)
    def advance() -> None:
        valid.next = rst_n and (start or (valid and not final))
        if final or not rst_n:
            row.next = 0
            column.next = 0
        elif last:
            row.next = row + 1
            column.next = 0
        elif valid:
            column.next = column + 1

    @always_comb
    def mark() -> None:
        first.next = valid and column == 0
        last.next = valid and column == last_column
        final.next = valid and column == last_column and row == last_row

    return advance, mark


@block
def loop(clk: Sig, rst_n: Sig, start: Sig, valid: Sig, first: Sig, final: Sig, *, count: int) -> Logic:
    """One loop, as `loop_nest` runs it. `first` and `final` mark its ends."""
    position, top = index(count), count - 1

    @always(clk.posedge)
    def advance() -> None:
        valid.next = rst_n and (start or (valid and not final))
        if final or not rst_n:
            position.next = 0
        elif valid:
            position.next = position + 1

    @always_comb
    def mark() -> None:
        first.next = valid and position == 0
        final.next = valid and position == top

    return advance, mark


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
    """An address that follows a `loop_nest`, and is zero while that is idle.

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
def row_walker(
    clk: Sig, rst_n: Sig, rewind: Sig, step: Sig, lane: Sig, address: Sig, *, lanes: int, width: int
) -> Logic:
    """Walks, one word per `step`, a matrix whose rows of `width` words are dealt out to `lanes` memories."""
    column = index(width)
    last_column, last_lane = width - 1, lanes - 1

    @always(clk.posedge)
    def advance() -> None:
        if rewind or not rst_n:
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
