"""Synthesise Verilog for the 7 series, with Yosys."""

import json
import re
from pathlib import Path

from oselm.support.errors import ToolError
from oselm.targets.target import Resources, Synthesis
from oselm.targets.yowasp import SYNTHESIS_LOG, run_yosys

NETLIST_FILE, TIMING_LOG, _CELLS_FILE = "netlist.v", "timing.log", "cells.json"

#: The resource that a kind of cell takes, and how much of it.
_COSTS = {
    "RAMB18E1": ("bram18", 1),
    "RAMB36E1": ("bram18", 2),
    "DSP48E1": ("dsp", 1),
    r"LUT\d|INV|SRL16E|SRLC32E|RAM(32|64)X1S": ("lut", 1),
    "RAM(32|64)X1D|RAM128X1S": ("lut", 2),
    "RAM(32|64)M|RAM128X1D|RAM256X1S": ("lut", 4),
    "FD[RSCP]E(_1)?": ("ff", 1),
    "BUFG|CARRY4|MUXF[78]": ("lut", 0),
}


def synthesise(verilog: bytes, top: str, folder: Path) -> Synthesis:
    """Leave the netlist and the logs in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in (NETLIST_FILE, _CELLS_FILE, SYNTHESIS_LOG, TIMING_LOG):
        (folder / stale).unlink(missing_ok=True)
    (folder / f"{top}.v").write_bytes(verilog)
    run_yosys(
        folder / SYNTHESIS_LOG,
        f"read_verilog {top}.v",
        *_script(top, folder),
        "delete t:$scopeinfo",  # what is left of the modules
        f"tee -q -o {_CELLS_FILE} stat -json",
        f"write_verilog -noattr {NETLIST_FILE}",
    )
    # Synthesis drops the cells' delays, so timing needs a second process.
    library = "read_verilog -lib -specify +/xilinx/cells_sim.v"
    run_yosys(folder / TIMING_LOG, library, f"read_verilog {NETLIST_FILE}", f"hierarchy -top {top}", "sta")
    report = json.loads((folder / _CELLS_FILE).read_bytes())
    cells = report["design"]["num_cells_by_type"]
    tool = report["creator"].partition(" (")[0]
    return Synthesis(
        cells, count_resources(cells), longest_path(folder / TIMING_LOG), tool, folder / NETLIST_FILE
    )


def synth_command(top: str) -> str:
    """The whole of a plain synthesis. `-run` picks some of its steps."""
    return f"synth_xilinx -family xc7 -top {top} -flatten -noiopad -abc9"


def _script(top: str, folder: Path) -> list[str]:
    """The plain script, unless a trial of its first steps shows that it would cut a wire.

    Yosys 0.70 can leave a register two copies of its sign, of which only one is packed into a DSP.
    """
    plain, log = synth_command(top), folder / SYNTHESIS_LOG
    bits_in_use = "simplemap t:$*dff*", "opt_clean"
    run_yosys(log, f"read_verilog {top}.v", f"{plain} -run :coarse", *bits_in_use, "check")
    if (
        "is used but has no driver"
        not in log.read_text(errors="replace", encoding="utf-8").rpartition("CHECK pass")[2]
    ):
        return [plain]
    return [f"{plain} -run :map_dsp", "wreduce", "opt_clean", f"{plain} -run map_dsp:"]


def count_resources(cells: dict[str, int]) -> Resources:
    """What cells take of the chip. Each LUT counts whole, though a placer may pack two small ones in one."""
    totals = dict.fromkeys(Resources._fields, 0)
    for kind, count in cells.items():
        cost = next((cost for pattern, cost in _COSTS.items() if re.fullmatch(pattern, kind)), None)
        if cost is None:
            what = "latches, which cannot be timed" if kind.startswith("LD") else "cells of unknown size"
            raise ToolError(f"the netlist has {what} ({kind}); remove them from the Verilog")
        totals[cost[0]] += cost[1] * count
    return Resources(**totals)


def longest_path(log: Path) -> float:
    """The nanoseconds that a log of `sta` gives. A cell with no delays would make them too few."""
    text = log.read_text(errors="replace", encoding="utf-8")
    latest = re.search(r"Latest arrival time in '.*' is (\d+)", text)
    if latest is None or re.search("has no timing arcs|not recognised|not a black- nor white-box", text):
        raise ToolError(f"Yosys could not time every cell of the netlist; see {log}")
    return int(latest[1]) / 1000
