"""`oselm check`."""

from pathlib import Path

from oselm.bitwidth.checker import Refuted, verify
from oselm.flow.folder import VERILOG_FILE, is_current, read_design
from oselm.flow.results import Result, format_fields
from oselm.model.design import FormatTooNarrow
from oselm.support.progress import ticker


def check(folder: str | Path, *, progress: bool = False) -> Result:
    """Verify, in exact arithmetic, the certificate that a design never overflows.

    The result is what `oselm check --json` prints: `holds`, and the `reason` if it does not.
    Raises ValueError for a folder that cannot be read.
    """
    folder = Path(folder)
    try:
        design = read_design(folder)
        with ticker("checking", progress):
            proof = verify(design)
    except (Refuted, FormatTooNarrow) as error:
        return {"holds": False, "reason": str(error)}
    stale = f"{VERILOG_FILE} is missing or of another design; `oselm sim` generates it again"
    return {
        "holds": True,
        "design_hash": design.digest(),
        "ranges": {name: [float(low), float(high)] for name, (low, high) in proof.ranges.items()},
        "formats": format_fields(design),
        "notes": [] if is_current(folder, design) else [stale],
    }
