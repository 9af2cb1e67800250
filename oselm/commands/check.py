"""`oselm check`."""

from pathlib import Path
from typing import NotRequired

from oselm.bitwidth.coq.instance import CoqOutcome
from oselm.bitwidth.coq.library import find_coq
from oselm.folder.coq_proof import prove_in_folder
from oselm.folder.design_files import read_design
from oselm.folder.front_end_fields import WithFrontEnd, front_end_fields
from oselm.folder.results import FormatFields, format_fields
from oselm.folder.verdict import judge_certificate
from oselm.folder.verilog_file import VerilogStatus, compare, read_verilog, renew
from oselm.model.design.schema import Design, FormatTooNarrow
from oselm.support.errors import DesignError
from oselm.support.progress import ticker


class CheckResult(WithFrontEnd):
    """What `oselm check --json` prints."""

    holds: bool
    """Whether the certificate does, and the folder's Verilog is now what the design generates. With
    `--coq`, Coq must prove it too."""
    reason: NotRequired[str]
    """Why not."""
    verilog: NotRequired[VerilogStatus]
    """What the file was found to be: `current`; `edited`; or `older`, `other` or `missing`, which are
    generated again if the certificate holds. Absent only if the design's own numbers do not fit it."""
    design_hash: NotRequired[str]
    """If it holds: the SHA-256 that the core reports."""
    ranges: NotRequired[dict[str, list[float]]]
    """If it holds: the low and high end that each variable never passes."""
    formats: NotRequired[dict[str, FormatFields]]
    """If it holds: that of every input, constant and variable."""
    coq: NotRequired[CoqOutcome]
    """With `--coq`, for a design that can be read and has a certificate: Coq's own verdict."""
    notes: NotRequired[list[str]]
    """Warnings, for people."""


def check(folder: str | Path, *, coq: bool = False, progress: bool = False) -> CheckResult:
    """Verify exactly that a design never overflows, and that the folder's Verilog is that design's.

    With `coq`, also write the theorem for this design to `coq/Instance.v`, and have Coq prove it.
    Raises ValueError for a folder that cannot be read, and RuntimeError if Coq is missing or breaks down.
    """
    if not isinstance(coq, bool):
        raise DesignError(f"coq must be True or False, not {coq!r}")
    folder, prover = Path(folder), find_coq() if coq else None
    try:
        design = read_design(folder)
    except FormatTooNarrow as error:
        return {"holds": False, "reason": str(error)}
    if prover is None or design.certificate is None:
        return _exactly(folder, design, progress)
    with ticker("proving in Coq", progress):
        outcome, notes = prove_in_folder(folder, design, prover)
    result = _exactly(folder, design, progress)
    if result["holds"] and not outcome["holds"]:
        reason = f"the exact checker accepts the certificate, but Coq does not ({outcome['failed'][0]})"
        result = {"holds": False, "reason": reason, "verilog": result["verilog"], "notes": result["notes"]}
    result["coq"] = outcome
    result.setdefault("notes", []).extend(notes)
    return result


def _exactly(folder: Path, design: Design, progress: bool) -> CheckResult:
    with ticker("checking", progress):
        verdict, found = judge_certificate(design), compare(design, read_verilog(folder), afresh=True)
        notes = []
        if verdict.proven and found not in ("current", "edited"):
            notes.append(renew(folder, design, found)[1])
        else:
            verdict = verdict.given(found)
    if verdict.proof is None:
        return {"holds": False, "reason": verdict.reason, "verilog": found}
    return {
        "holds": True,
        "verilog": found,
        "design_hash": design.digest(),
        "ranges": {name: [float(low), float(high)] for name, (low, high) in verdict.proof.ranges.items()},
        "formats": format_fields(design),
        **front_end_fields(design),  # type: ignore[typeddict-item]  # mypy misses the other optional keys
        "notes": notes,
    }
