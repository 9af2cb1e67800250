"""The sizes of ECP5."""

from typing import NamedTuple

from oselm.targets.target import Multiplier

MULT18 = Multiplier(factors=(18, 18), least_bits=1)


class Ecp5(NamedTuple):
    """A Lattice ECP5, its option for nextpnr, and its LUTs, 18 x 18 multipliers and 18 kbit blocks."""

    name: str
    option: str
    lut4: int
    mult18: int
    bram18: int


#: From the smallest up. The LFE5U-12F is left out: nextpnr routes it as the 25F, whose die it has.
ECP5_DEVICES = (
    Ecp5("LFE5U-25F", "--25k", 24_288, 28, 56),
    Ecp5("LFE5U-45F", "--45k", 43_848, 72, 108),
    Ecp5("LFE5U-85F", "--85k", 83_640, 156, 208),
)
