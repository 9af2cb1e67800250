"""How an array is laid into 7-series block RAM, so that Vivado and Yosys spend the same.

Vivado rounds an inferred memory's depth up to a power of two (AR 61995, UG906), where Yosys cuts it into
slices. So a deep array is declared as banks, each of a depth that a form of block has.
"""

#: A memory of more words goes into block RAM; a smaller one would waste a block, and uses LUTs.
MAX_DISTRIBUTED_WORDS = 64

#: Deeper forms leave their parity bits unused, and the two tools differ on them.
_SHALLOWEST, _DEEPEST = 512, 4096
#: The BRAM18s, words and bits of each form of half a block and of a whole one.
_FORMS = [
    (count, (count << 14) >> step, bits)
    for count in (1, 2)
    for step, bits in enumerate((1, 2, 4, 9, 18, 36, 72)[: 5 + count])
]


def is_block_ram(depth: int) -> bool:
    """Whether a memory of this many words goes into block RAM."""
    return depth > MAX_DISTRIBUTED_WORDS


def blocks_of(depth: int, bits: int) -> int:
    """The BRAM18s of one bank: blocks side by side, in the cheapest form that is deep enough."""
    return min(count * -(-bits // width) for count, words, width in _FORMS if words >= depth)


def bank_depths(depth: int, bits: int) -> list[int]:
    """The fewest banks that take the fewest blocks, the deepest first. The last may have words to spare."""
    if depth <= _SHALLOWEST:
        return [depth]
    options = []
    for least in (_SHALLOWEST << step for step in range((_DEEPEST // _SHALLOWEST).bit_length())):
        whole, rest = divmod(-(-depth // least) * least, _DEEPEST)
        options.append(
            [_DEEPEST] * whole + [1 << n for n in reversed(range(rest.bit_length())) if rest >> n & 1]
        )
    return min(options, key=lambda banks: (sum(blocks_of(words, bits) for words in banks), len(banks)))
