"""The only way in which a value gets narrower: round to nearest with ties upward, then saturate."""

from myhdl import always, block, intbv

from oselm.rtl.signals import Logic, Sig


def rounded_bits(bits: int, shift: int) -> int:
    """The width of the result of `rounder`."""
    return max(bits - shift, 1) + 1


@block
def rounder(clk: Sig, source: Sig, value: Sig, *, shift: int) -> Logic:
    """`value` = source / 2**shift, rounded; both signed. Latency 1."""
    if len(value) != rounded_bits(len(source), shift):
        raise ValueError(f"this rounding needs {rounded_bits(len(source), shift)} bits, not {len(value)}")
    right, left = max(shift, 0), max(-shift, 0)
    half = (1 << right) >> 1
    bits = len(value) + right
    limit = 1 << (bits - 1)

    @always(clk.posedge)
    def narrow() -> None:
        wide = intbv(0, min=-limit, max=limit)
        offset = intbv(0, min=-limit, max=limit)
        offset[:] = half
        wide[:] = source
        wide[:] = wide << left
        wide[:] = wide + offset
        value.next = wide[bits:right].signed()

    return narrow


@block
def saturator(
    clk: Sig, rst_n: Sig, valid: Sig, source: Sig, value: Sig, over: Sig, under: Sig, *, low: int, high: int
) -> Logic:
    """`value` is `source` held within [low, high]; `over` and `under` flag a valid one outside. Latency 1."""
    kept = len(value)
    if not -(1 << (kept - 1)) <= low <= high < 1 << (kept - 1):
        raise ValueError(f"the range [{low}, {high}] does not fit {kept} signed bits")
    limit = 1 << (max(len(source), kept) - 1)

    @always(clk.posedge)
    def saturate() -> None:
        over.next = False
        under.next = False
        if valid and rst_n:
            wide = intbv(0, min=-limit, max=limit)
            least = intbv(0, min=-limit, max=limit)
            greatest = intbv(0, min=-limit, max=limit)
            wide[:] = source
            least[:] = low
            greatest[:] = high
            if wide > greatest:
                value.next = high
                over.next = True
            elif wide < least:
                value.next = low
                under.next = True
            else:
                value.next = wide[kept:].signed()

    return saturate
