"""Words, to and from their groups of six bits."""

from myhdl import always, always_comb, block, concat, intbv

from oselm.host.protocol.frames import GROUP_BITS, MOST_GROUPS
from oselm.host.protocol.packets import WORD_BITS
from oselm.rtl.blocks.reset import unreset
from oselm.rtl.signals import Logic, Sig, flag, index, unsigned


class Words:
    """A stream of them."""

    def __init__(self) -> None:
        self.word, self.valid, self.ready = unsigned(WORD_BITS), flag(), flag()


@block
def unpacker(
    clk: Sig, start: Sig, size: Sig, address: Sig, stored: Sig, words: Words, exhausted: Sig
) -> Logic:
    """From `start` on, reads `size` stored bytes as words. Once `exhausted`, any on offer is the last."""
    is_read, is_first = flag(), flag()
    kept, sign = WORD_BITS - GROUP_BITS, GROUP_BITS - 1

    @always_comb
    def tell() -> None:
        exhausted.next = address == size

    @always(clk.posedge)
    def advance() -> None:
        earlier = intbv(0)[kept:]
        if not is_first:
            earlier[:] = words.word[kept:]
        elif stored[sign]:
            earlier[:] = ~earlier
        is_read.next = not (start or is_read or words.valid or exhausted)
        if start:
            address.next = 0
            words.valid.next = False
            is_first.next = True
        elif is_read:
            words.word.next = concat(earlier, stored[GROUP_BITS:])
            words.valid.next = stored[GROUP_BITS]
            is_first.next = stored[GROUP_BITS]
            address.next = address + 1
        elif words.ready:
            words.valid.next = False

    return tell, advance, unreset(address, is_read, is_first, words.word, words.valid)


@block
def packer(clk: Sig, rst_n: Sig, clear: Sig, words: Words, write: Sig, written: Sig, size: Sig) -> Logic:
    """Stores each word's groups, without those that only repeat its sign. `size` counts them."""
    top = GROUP_BITS * MOST_GROUPS
    rest, left, has_begun = unsigned(top), index(MOST_GROUPS + 1), flag()
    low, sign, ones = top - GROUP_BITS, WORD_BITS - 1, (2 << GROUP_BITS) - 1
    below = low - 1

    @always_comb
    def offer() -> None:
        words.ready.next = left == 0
        write.next = left == 1 or (
            left != 0 and (has_begun or not (rest[top:below] == 0 or rest[top:below] == ones))
        )
        written.next = concat(False, left == 1, rest[top:low]).signed()

    @always(clk.posedge)
    def advance() -> None:
        if not rst_n:
            left.next = 0
        elif words.ready:
            rest.next = concat(words.word[sign], words.word[sign], words.word)
            has_begun.next = False
            if words.valid:
                left.next = MOST_GROUPS
        else:
            rest.next = concat(rest[low:], intbv(0)[GROUP_BITS:])
            has_begun.next = write
            left.next = left - 1
        if clear:
            size.next = 0
        elif write:
            size.next = size + 1

    return offer, advance, unreset(rest, has_begun, size)
