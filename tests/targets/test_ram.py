import re

from helpers import arbitrary_design
from oselm.rtl.convert import to_verilog
from oselm.rtl.core import CoreNetlist
from oselm.targets.pynq_z1.board import PYNQ_Z1

bank_depths, blocks_of = PYNQ_Z1.ram.bank_depths, PYNQ_Z1.ram.blocks_of


def by_vivados_rule(depth, bits):
    """The BRAM18s of one inferred memory of up to 4,096 words, by the widths of a block at each depth."""
    width = {512: 36, 1024: 18, 2048: 9, 4096: 4}[max(1 << (depth - 1).bit_length(), 512)]
    halves = -(-bits // width)
    return min(halves, 2 * -(-bits // 9)) if width == 4 else halves


def test_banks_hold_the_array_and_waste_no_block(draw):
    for _ in range(500):
        depth, bits = draw.randint(513, 70_000), draw.randint(1, 70)
        banks = bank_depths(depth, bits)
        assert set(banks) <= {512, 1024, 2048, 4096} and banks == sorted(banks, reverse=True)
        assert sum(banks[:-1]) < depth <= sum(banks)
        assert [blocks_of(each, bits) for each in banks] == [by_vivados_rule(each, bits) for each in banks]
    assert bank_depths(48 * 48, 30) == [2048, 512]
    assert bank_depths(40 << 10, 36) == [4096] * 10  # UG906's example: 40 whole blocks, not 72
    assert bank_depths(1500, 9) == [2048]


def test_the_prediction_is_what_vivados_rule_makes_of_the_verilog(draw):
    design = arbitrary_design(draw, (30, 48, 3), 30, "proven")
    memories = re.findall(rb'_style = "block".* \*\) reg \[(\d+):0\] \w+ \[0:(\d+)\]', to_verilog(design))
    counted = sum(by_vivados_rule(int(last) + 1, int(top) + 1) for top, last in memories)
    assert CoreNetlist(design).resources().bram18 == counted > 0
