"""Blocks that only rearrange wires."""

from myhdl import always_comb, block, concat

from oselm.rtl.signals import Logic, Sig


@block
def bit(source: Sig, value: Sig, *, number: int) -> Logic:
    """One bit of `source`, as a flag."""

    @always_comb
    def tap() -> None:
        value.next = source[number]

    return tap


@block
def signed_field(source: Sig, value: Sig, *, low: int) -> Logic:
    """As many bits of `source`, from bit `low` up, as the signed `value` has."""
    high = low + len(value)

    @always_comb
    def cut() -> None:
        value.next = source[high:low].signed()

    return cut


@block
def unsigned_field(source: Sig, value: Sig, *, low: int) -> Logic:
    """Bits of `source`, from bit `low` up, below the zero sign bit of `value`."""
    high = low + len(value) - 1

    @always_comb
    def cut() -> None:
        value.next = concat(False, source[high:low])

    return cut


@block
def field(source: Sig, value: Sig, *, low: int) -> Logic:
    """As many bits of `source`, from bit `low` up, as the unsigned `value` has."""
    high = low + len(value)

    @always_comb
    def cut() -> None:
        value.next = source[high:low]

    return cut


@block
def shifted(source: Sig, value: Sig) -> Logic:
    """The signed `source` above as many zeros as fill `value`."""
    zeros = len(value) - len(source)

    @always_comb
    def pad() -> None:
        value.next = source << zeros

    return pad


@block
def widened(source: Sig, value: Sig) -> Logic:
    """The signed `source`, in more bits."""

    @always_comb
    def extend() -> None:
        value.next = source

    return extend


@block
def banked(position: Sig, bank: Sig, address: Sig) -> Logic:
    """The address of a position in one of several interleaved banks."""

    @always_comb
    def interleave() -> None:
        address.next = concat(position, bank)

    return interleave


@block
def joined(high: Sig, low: Sig, value: Sig) -> Logic:
    """The signed `high`, above as many of the lowest bits of `low` as fill `value`."""
    bits = len(value) - len(high)

    @always_comb
    def join() -> None:
        value.next = concat(high, low[bits:]).signed()

    return join
