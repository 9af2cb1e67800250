"""`oselm synth`."""

from pathlib import Path

from oselm.flow.folder import current_verilog, read_design
from oselm.flow.records import RECORD_FILE, keep_record
from oselm.flow.results import Result
from oselm.rtl.convert import TOP
from oselm.rtl.core import Core
from oselm.rtl.resources import XC7Z020, stored_bits
from oselm.support.progress import ticker
from oselm.synthesis.cost import fit_notes, size_fields
from oselm.synthesis.yosys import NETLIST_FILE, synthesise


def synth(folder: str | Path, *, progress: bool = False) -> Result:
    """Synthesise a design's Verilog with Yosys, and set its estimates against the PYNQ-Z1's XC7Z020.

    The result is what `oselm synth --json` prints. Raises ValueError for bad input and RuntimeError
    for a missing or failed tool. A core that does not fit is a result, not an error.
    """
    folder = Path(folder)
    design = read_design(folder)
    verilog, notes = current_verilog(folder, design)
    with ticker("synthesising", progress):
        made = synthesise(verilog, TOP, folder / "synth")
    core = Core(design)
    result = {
        **size_fields(made.resources),
        "logic_ns": made.logic_ns,
        "budget": XC7Z020._asdict(),
        "predicted": size_fields(core.resources()),
        "stored_bits": stored_bits(core.net.parts),
        "cells": made.cells,
        "tool": made.tool,
        "design_hash": design.digest(),
        "netlist": str(folder / "synth" / NETLIST_FILE),
        "notes": [*notes, *fit_notes(design, made.resources)],
    }
    return keep_record(folder / "synth" / RECORD_FILE, design, verilog, result)
