"""The sizes of ECP5."""

from collections.abc import Mapping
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

    def excess(self, cells: Mapping[str, int]) -> str:
        """In words, which of nextpnr's cells it has too few of; empty if none."""
        kinds = {"TRELLIS_COMB": "LUT", "TRELLIS_FF": "FF", "MULT18X18D": "DSP", "DP16KD": "BRAM18"}
        rows = zip(kinds.items(), (self.lut4, self.lut4, self.mult18, self.bram18), strict=True)
        return ", ".join(
            f"{cells[kind]:,} {name} of {most:,}" for (kind, name), most in rows if cells.get(kind, 0) > most
        )


#: By its data sheet. nextpnr routes it as the 25F, whose die it has.
ECP5_12F = Ecp5("LFE5U-12F", "--12k", 12_144, 28, 32)
#: The others, from the smallest up.
ECP5_DEVICES = (
    Ecp5("LFE5U-25F", "--25k", 24_288, 28, 56),
    Ecp5("LFE5U-45F", "--45k", 43_848, 72, 108),
    Ecp5("LFE5U-85F", "--85k", 83_640, 156, 208),
)
