"""How an array is laid into a chip's block RAM, so that its vendor's tool and Yosys spend the same.

Vivado rounds an inferred memory's depth up to a power of two (AR 61995, UG906), where Yosys cuts it into
slices. So a deep array is declared as banks, each of a depth that a form of block has.
"""

from typing import NamedTuple


class BlockForm(NamedTuple):
    """One way to arrange so many blocks of 18 kbit."""

    blocks: int
    words: int
    bits: int


class RamRules(NamedTuple):
    """A memory of up to `most_in_luts` words would waste a block. Banks have the depths in between."""

    most_in_luts: int
    shallowest_bank: int
    deepest_bank: int
    forms: tuple[BlockForm, ...]

    def is_block_ram(self, depth: int) -> bool:
        """Whether a memory of this many words goes into block RAM."""
        return depth > self.most_in_luts

    def blocks_of(self, depth: int, bits: int) -> int:
        """The blocks of one bank: side by side, in the cheapest form that is deep enough."""
        return min(form.blocks * -(-bits // form.bits) for form in self.forms if form.words >= depth)

    def blocks(self, depth: int, bits: int) -> int:
        """Those of a whole memory: none, if it goes into LUTs."""
        banks = self.bank_depths(depth, bits) if self.is_block_ram(depth) else []
        return sum(self.blocks_of(each, bits) for each in banks)

    def bank_depths(self, depth: int, bits: int) -> list[int]:
        """The fewest banks that take the fewest blocks, the deepest first. The last may have spare words."""
        shallowest, deepest = self.shallowest_bank, self.deepest_bank
        if depth <= shallowest:
            return [depth]
        options = []
        for least in (shallowest << step for step in range((deepest // shallowest).bit_length())):
            whole, rest = divmod(-(-depth // least) * least, deepest)
            options.append(
                [deepest] * whole + [1 << n for n in reversed(range(rest.bit_length())) if rest >> n & 1]
            )
        return min(options, key=lambda banks: (sum(self.blocks_of(each, bits) for each in banks), len(banks)))
