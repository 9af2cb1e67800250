"""The clock of a Zynq-7000's fabric.

pynq copies Vivado's dividers but keeps the PLL as the board booted, so its clock may be far off. And setting
`fclk0_mhz` applies the nearest clock at once, which may be above the one that was timed.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ...errors import BoardError

_TIMED_CLOCK = re.compile(rb'NAME="PCW_ACT_FPGA0_PERIPHERAL_FREQMHZ"\s+VALUE="([0-9]+\.?[0-9]*)"')
#: The system's control registers, and among them FPGA0_CLK_CTRL with its two dividers of 6 bits (UG585).
_SLCR, _SLCR_BYTES, _CLOCK_CONTROL, _DIVIDER_SHIFTS, _GREATEST_DIVIDER = 0xF8000000, 0x200, 0x170, (8, 20), 63
_ROUNDING = 1.0001  # both frequencies come as decimals


def choose_clock(library: Any, overlay: Any, handoff: Path) -> None:
    """Have an overlay's download set the fastest clock not above the timed one. Nothing is set yet."""
    found = _TIMED_CLOCK.search(handoff.read_bytes())
    if not found:
        return
    timed, source = float(found[1]), library.Clocks.fclk0_mhz
    control = library.MMIO(_SLCR, _SLCR_BYTES).read(_CLOCK_CONTROL)
    for shift in _DIVIDER_SHIFTS:
        source *= control >> shift & _GREATEST_DIVIDER
    dividers = range(1, _GREATEST_DIVIDER + 1)
    # pynq writes the first divider first. With the least second one, the clock in between is no faster.
    slow_enough = [(a * b, b, a) for a in dividers for b in dividers if source <= timed * _ROUNDING * a * b]
    if not slow_enough:
        raise BoardError(f"cannot slow the fabric's clock to the {timed} MHz of {handoff}")
    _, second, first = min(slow_enough)
    clocks = {number: overlay.clock_dict[number] for number in overlay.clock_dict}
    overlay.clock_dict = {**clocks, 0: {"enable": 1, "divisor0": first, "divisor1": second}}
