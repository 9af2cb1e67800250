"""A core's block RAM alone: the script of a whole synthesis, stopped once the arrays are mapped."""

import json
from pathlib import Path

from oselm.targets.pynq_z1.synthesis import count_resources, synth_command
from oselm.targets.yowasp import SYNTHESIS_LOG, run_yosys


def count_block_ram(verilog: bytes, top: str, folder: Path) -> int:
    """The BRAM18s. The log stays in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{top}.v").write_bytes(verilog)
    run_yosys(
        folder / SYNTHESIS_LOG,
        f"read_verilog {top}.v",
        f"{synth_command(top)} -run :map_ffram",
        "tee -q -o cells.json stat -json",
    )
    cells = json.loads((folder / "cells.json").read_bytes())["design"]["num_cells_by_type"]
    return count_resources({kind: count for kind, count in cells.items() if kind.startswith("RAMB")}).bram18
