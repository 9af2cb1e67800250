"""A button, as a level that logic can use."""

from myhdl import always, block

from oselm.rtl.blocks.reset import unreset
from oselm.rtl.signals import Logic, Sig, unsigned


@block
def debouncer(clk: Sig, source: Sig, value: Sig, *, bits: int) -> Logic:
    """`value` follows `source` once that has differed from it for 2 to the power `bits` cycles."""
    count = unsigned(bits + 1)

    @always(clk.posedge)
    def follow() -> None:
        if source == value or count[bits]:
            count.next = 0
        else:
            count.next = count + 1
        if count[bits]:
            value.next = source

    return follow, unreset(count, value)
