"""Synthesise Verilog for an ECP5, with Yosys."""

import json
from collections.abc import Mapping
from pathlib import Path

from oselm.targets.target import Rates, Resources, Synthesis
from oselm.targets.yowasp import SYNTHESIS_LOG, run_yosys

_NETLIST_FILE, _CELLS_FILE = "netlist.v", "cells.json"
#: The LUTs that each kind of cell takes.
_LUTS = {"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6}
#: Fitted to the cores of `make bench-ecp5`. Those of LUTs are then raised by 5%, to err high.
LUT_RATES = Rates(scale=0.99, adder=0.74, stored=0.22, constant=0.47)
FF_RATES = Rates(scale=0.93, adder=0.08, constant=0.11, delay=0.42, product=0.41)


def count_cells(cells: Mapping[str, int]) -> Resources:
    """What Yosys' cells take of the chip."""
    return Resources(
        bram18=cells.get("DP16KD", 0) + cells.get("PDPW16KD", 0),
        dsp=cells.get("MULT18X18D", 0),
        lut=sum(cells.get(kind, 0) * count for kind, count in _LUTS.items()),
        ff=cells.get("TRELLIS_FF", 0),
    )


def synthesise(verilog: bytes, top: str, folder: Path) -> Synthesis:
    """Leave the netlist and the log in `folder`. Nothing is timed: Yosys has no delays for a multiplier."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in (_NETLIST_FILE, _CELLS_FILE):
        (folder / stale).unlink(missing_ok=True)
    (folder / f"{top}.v").write_bytes(verilog)
    run_yosys(
        folder / SYNTHESIS_LOG,
        f"read_verilog {top}.v",
        f"synth_ecp5 -top {top}",
        "delete t:$scopeinfo",
        f"tee -q -o {_CELLS_FILE} stat -json",
        f"write_verilog -noattr {_NETLIST_FILE}",
    )
    report = json.loads((folder / _CELLS_FILE).read_bytes())
    cells = report["design"]["num_cells_by_type"]
    return Synthesis(
        cells, count_cells(cells), None, report["creator"].partition(" (")[0], folder / _NETLIST_FILE
    )
