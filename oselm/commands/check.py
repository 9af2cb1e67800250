"""`oselm check`."""

from pathlib import Path
from typing import NotRequired, TypedDict

from oselm.flow.folder import VERILOG_FILE, is_current, read_design
from oselm.flow.results import FormatFields, format_fields
from oselm.flow.verdict import judge_design
from oselm.model.design import FormatTooNarrow
from oselm.support.progress import ticker


class CheckResult(TypedDict):
    """What `oselm check --json` prints."""

    holds: bool
    """Whether the certificate does."""
    reason: NotRequired[str]
    """Why not."""
    design_hash: NotRequired[str]
    """If it holds: the SHA-256 that the core reports."""
    ranges: NotRequired[dict[str, list[float]]]
    """If it holds: the low and high end that each variable never passes."""
    formats: NotRequired[dict[str, FormatFields]]
    """If it holds: that of every input, constant and variable."""
    notes: NotRequired[list[str]]
    """Warnings, for people."""


def check(folder: str | Path, *, progress: bool = False) -> CheckResult:
    """Verify, in exact arithmetic, the certificate that a design never overflows.

    Raises ValueError for a folder that cannot be read.
    """
    folder = Path(folder)
    try:
        design = read_design(folder)
    except FormatTooNarrow as error:
        return {"holds": False, "reason": str(error)}
    with ticker("checking", progress):
        verdict = judge_design(design)
    if verdict.proof is None:
        return {"holds": False, "reason": verdict.reason}
    stale = f"{VERILOG_FILE} is missing or of another design; `oselm sim` generates it again"
    return {
        "holds": True,
        "design_hash": design.digest(),
        "ranges": {name: [float(low), float(high)] for name, (low, high) in verdict.proof.ranges.items()},
        "formats": format_fields(design),
        "notes": [] if is_current(folder, design) else [stale],
    }
