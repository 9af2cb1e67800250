"""The only way in which a value loses integer bits."""

from myhdl import always, always_comb, block

from oselm.rtl.blocks.reset import unreset
from oselm.rtl.signals import Logic, Sig, flag, signed, unsigned


@block
def saturator(
    clk: Sig, rst_n: Sig, valid: Sig, source: Sig, value: Sig, over: Sig, under: Sig, *, low: int, high: int
) -> Logic:
    """`value` is the last valid `source`, held within [`low`, `high`]. Latency 1.

    `over` and `under` flag one outside. `low` is zero or the least `value`, so that the leading bits
    decide with no carry chain.
    """
    kept = len(value)
    greatest = (1 << (kept - 1)) - 1
    bits, sign = len(source), kept - 1
    if low not in (0, ~greatest) or not 0 <= high <= greatest or bits <= kept:
        raise ValueError(f"{bits} signed bits cannot saturate to [{low}, {high}] in {kept}")
    leading, trailing = signed(bits - sign), unsigned(kept)
    negative, above, below = flag(), flag(), flag()

    @always_comb
    def split() -> None:
        negative.next = source[bits - 1]
        leading.next = source[bits:sign].signed()
        trailing.next = source[kept:]

    @always_comb
    def above_format() -> None:
        above.next = not negative and leading != 0

    @always_comb
    def above_limit() -> None:
        above.next = not negative and (leading != 0 or trailing > high)

    @always_comb
    def below_format() -> None:
        below.next = negative and leading != -1

    @always_comb
    def below_zero() -> None:
        below.next = negative

    @always(clk.posedge)
    def saturate() -> None:
        over.next = False
        under.next = False
        if valid and rst_n:
            over.next = above
            under.next = below
            if above:
                value.next = high
            elif below:
                value.next = low
            else:
                value.next = trailing.signed()

    limits = above_format if high == greatest else above_limit, below_format if low else below_zero
    return split, *limits, saturate, unreset(value)
