"""`oselm synth`."""

from pathlib import Path

from oselm.costs.prediction import fit_notes, size_fields
from oselm.folder.design_files import read_design
from oselm.folder.outcomes import Synthesised
from oselm.folder.records import RECORD_FILE, keep_record
from oselm.folder.verilog_file import current_verilog
from oselm.rtl.core import CoreNetlist
from oselm.rtl.resources import stored_bits
from oselm.support.progress import ticker
from oselm.targets.known import target_of


class SynthResult(Synthesised):
    """What `oselm synth --json` prints."""


def synth(folder: str | Path, *, progress: bool = False) -> SynthResult:
    """Synthesise a design's Verilog with Yosys, and set its estimates against its target's chip.

    The result is what `oselm synth --json` prints. Raises ValueError for bad input and RuntimeError
    for a missing or failed tool. A core that does not fit is a result, not an error.
    """
    folder = Path(folder)
    design = read_design(folder)
    target = target_of(design)
    verilog, notes = current_verilog(folder, design)
    with ticker("synthesising", progress):
        made = target.synthesise(verilog, design.top, folder / "synth")
    core = CoreNetlist(design)
    result: SynthResult = {
        **size_fields(made.resources, target),
        "logic_ns": made.logic_ns,
        "budget": target.budget._asdict(),
        "predicted": size_fields(core.resources(), target),
        "stored_bits": stored_bits(core.net.parts),
        "cells": made.cells,
        "tool": made.tool,
        "design_hash": design.digest(),
        "netlist": str(made.netlist),
        "notes": [*notes, *fit_notes(design, made.resources)],
    }
    return keep_record(folder / "synth" / RECORD_FILE, design, verilog, result)
