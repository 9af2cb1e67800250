"""`oselm export`."""

import math
import os
from pathlib import Path
from typing import TypedDict, cast, get_args

from oselm.bundle.bitstream import Bitstream, built_and_verified, refuse_if_far_too_large
from oselm.bundle.c_library import library_files, library_notes
from oselm.bundle.contents import GeneratedSensor, bundle_files, describe
from oselm.bundle.writing import check_bundle, write_bundle
from oselm.costs import Netlists, fit_notes
from oselm.host.links.link import BITSTREAM_FILE, SENSOR_FILE, VERILOG_FILE
from oselm.host.program.safeguards import Learn
from oselm.host.protocol.packets import WORD
from oselm.model.choices import C_TARGET, TargetName
from oselm.model.design.schema import Design
from oselm.model.program.sensor import Learning, Sensor, sensor_of
from oselm.options.commands import command
from oselm.rtl.shell.ports import stream_layout
from oselm.rtl.verilog.banner import is_intact
from oselm.store.folder import read_design
from oselm.store.records import find_circuit_proof, find_coq_proof
from oselm.store.results import OfDesign, Proven
from oselm.store.states import Origin, OwnState, Start, loaded_start, own_start
from oselm.store.verilog import Subject, current_verilog, file_of, generate, judge, judge_certificate
from oselm.support.errors import DesignError
from oselm.support.workers import ticker
from oselm.targets.c.library import Footprint, Library, memory
from oselm.targets.ecp5.tools import require_nextpnr
from oselm.targets.known import stored_name, target_of
from oselm.targets.target import Export

_USUAL_MHZ = 100


class _OfTarget(TypedDict, total=False):
    bitstream: Bitstream
    """The bitstream that was built, for a ULX3S."""
    part: str
    """The FPGA, as its vendor names it. Only target `c` has none."""
    clock: float
    """The FPGA's clock, in MHz."""
    c: Footprint
    """The memory that the library takes, for target `c`."""


class ExportResult(OfDesign, Proven, _OfTarget):
    """What `oselm export --json` prints."""

    output: str
    """The bundle's folder."""
    files: list[str]
    """The files that export wrote into the bundle."""
    target: str
    """The board that it is for, or `c`."""
    start: Origin
    """The state that it starts from: `trained`, `initial`, or one `loaded` from a file."""
    kept: list[str]
    """What is kept of the bundle that was there: a saved state that it started from, or all of it."""


@command("export")
def export(
    folder: str | Path,
    output: str | Path,
    *,
    target: TargetName | None = None,
    part: str | None = None,
    clock: float | None = None,
    state: str | Path | None = None,
    margin: float | None = None,
    learn: Learn = "safe",
    progress: bool = False,
) -> ExportResult:
    """Write a folder to take to a board or into firmware, which needs nothing of this package.

    For a ULX3S it also builds the bitstream, and tests that. With `state="initial"` the trained state is left
    out, and a state file takes its place.

    The parameters are the options of `oselm export`.

    Returns
    -------
    ExportResult
        What `--json` prints.

    Raises
    ------
    ValueError
        For bad input, or rather than replace a file that it did not write.
    RuntimeError
        If no good bitstream can be made.

    Examples
    --------
    With the folder that the example of `design` writes:

    >>> import oselm
    >>> bundle = oselm.export("core", "bundle", clock=80)
    >>> bundle["clock"], bundle["proven"]
    (80.0, True)
    """
    folder, output = Path(folder), Path(output)
    design = stored = read_design(folder)
    learning = _learning(stored, learn, margin)
    if target is not None:
        design = design.with_fields(target=stored_name(target))
    if design.target == C_TARGET:
        for flag in (flag for flag, given in (("--part", part), ("--clock", clock)) if given is not None):
            raise DesignError(f"{flag} belongs to an FPGA, and the target is c; drop it")
        return _export_library(*_starting(folder, design, state), learning, stored, output, progress)
    bundle = target_of(design).export
    part, clock = bundle.part if part is None else part, _checked_clock(bundle, clock)
    bundle.check_part(part)
    if bundle.device:
        require_nextpnr()
    design, start = _starting(folder, design, state)
    coq, coq_notes = find_coq_proof(folder, stored)  # it covers the initial state too
    with ticker("exporting", progress):
        verilog, notes = _verilog(folder, stored, design, target_of(design) is target_of(stored))
        verdict, sensing = judge(design, verilog), None
        if sensor := sensor_of(design, start.memory, learning):
            is_own = (
                target_of(design) is target_of(stored)
                and sensor.start_digest() == Sensor(stored).start_digest()
            )
            own, more = _verilog(folder, Sensor(stored), sensor, is_own)
            sensing, verdict, notes = (
                GeneratedSensor(sensor, own),
                verdict.with_file(sensor, own),
                notes + more,
            )
        if bundle.device and is_intact(verilog) and (sensing is None or is_intact(sensing.verilog)):
            refuse_if_far_too_large(design)  # by the prediction, which knows nothing of edits
        circuit, circuit_notes = find_circuit_proof(folder, stored, verilog)
        if design.lean and not verdict.proven:
            raise DesignError(f"a lean core is exported only if it is proven: {verdict.reason}")
        description = describe(design, verilog, verdict.doubt, start.memory, learning, sensing)
        contents = bundle_files(
            design, description, verilog, part, clock, coq, start.origin, circuit, sensing
        )
    built: _OfTarget = {}
    if bundle.device:
        check_bundle(output, {**contents, BITSTREAM_FILE: b""})  # before the minutes that it takes
        work = folder / "bitstream"
        contents[BITSTREAM_FILE], built["bitstream"] = built_and_verified(
            design, description, contents, work, output, progress
        )
    watched = [VERILOG_FILE, *bundle.build_settings]
    if sensing:
        watched.append(SENSOR_FILE)
    is_same = all(
        (output / name).is_file() and (output / name).read_bytes() == contents[name] for name in watched
    )
    kept = write_bundle(output, contents)
    stale = (output / BITSTREAM_FILE).exists() and not (is_same or built)
    notes += [*verdict.notes, *coq_notes, *circuit_notes, *start.notes, *kept.notes]
    if stale:
        notes.append(f"{BITSTREAM_FILE} is older than this core, part or clock; build it again")
    return {
        "output": str(output),
        "files": [str(output / name) for name in contents],
        "design_hash": design.digest(),
        "target": target_of(design).name,
        **built,
        "part": part,
        "clock": clock,
        "start": start.origin,
        "proven": verdict.proven,
        "kept": kept.places,
        "notes": [*notes, *([] if built else _board_notes(design, part, clock))],
    }


def _starting(folder: Path, design: Design, state: str | Path | None) -> tuple[Design, Start]:
    """The design with the state that is to be shipped."""
    if state is None or state in get_args(OwnState):
        start = own_start(folder, design, cast(OwnState | None, state))
    elif isinstance(state, str | os.PathLike) and Path(state).exists():
        start = loaded_start(Path(state), design, folder)
    else:
        raise DesignError(f"--state must be trained, initial or a state file, not {str(state)!r}")
    if start.origin == "initial":
        design = design.with_fields(trained=None)
    elif start.origin == "loaded":
        design = _shipping(design, start)
    return design, start


def _export_library(
    design: Design, start: Start, learning: Learning, stored: Design, output: Path, progress: bool
) -> ExportResult:
    if design.method != "proven":
        raise DesignError(
            f"only method proven is exported as C, and this is {design.method}; design it again"
        )
    with ticker("exporting", progress):
        verdict, library = judge_certificate(design), Library(Sensor(design, start.memory, learning))
        if not verdict.proven:
            raise DesignError(
                f"C counts no saturations, so it is exported only if it is proven: {verdict.reason}"
            )
        contents = library_files(library, start.origin)
    kept = write_bundle(output, contents)
    return {
        "output": str(output),
        "files": [str(output / name) for name in contents],
        "design_hash": design.digest(),
        "target": C_TARGET,
        "c": memory(library),
        "start": start.origin,
        "proven": verdict.proven,
        "kept": kept.places,
        "notes": [*start.notes, *kept.notes, *library_notes(design, stored.target == C_TARGET)],
    }


def _learning(design: Design, learn: Learn, margin: float | None) -> Learning:
    """It names the margin, which then holds whichever state is shipped."""
    if margin is not None and design.detects:
        raise DesignError(
            "--margin belongs to classes and targets; a detector's threshold is that of its state"
        )
    if margin == math.inf:
        raise DesignError("--margin must be finite")
    return Learning(learn, Learning(learn, margin).margin_of(design))


def _verilog(folder: Path, own: Subject, wanted: Subject, is_own: bool) -> tuple[bytes, list[str]]:
    """The folder's file, with any edits, unless it is wanted for another target, state or rule."""
    verilog, notes = current_verilog(folder, own)
    if is_own:
        return verilog, notes
    if not is_intact(verilog):
        notes.append(
            f"the edits of {folder / file_of(own)} are left out, as it is for another target, state or rule"
        )
    return generate(wanted), notes


def _checked_clock(bundle: Export, clock: float | None) -> float:
    if clock is None:
        return float(bundle.clock or _USUAL_MHZ)
    if bundle.clock not in (None, clock):
        raise DesignError(f"this board runs from its oscillator of {bundle.clock} MHz; drop --clock")
    return clock


def _shipping(design: Design, start: Start) -> Design:
    """The design with a saved state as its trained one. The Verilog holds no state, and stays the same."""
    advice = design.trained.model_dump(include={"threshold", "margin"}) if design.trained else {}
    return design.with_trained(start.state, **advice)


def _board_notes(design: Design, part: str, clock: float) -> list[str]:
    export, notes = target_of(design).export, []
    if export.is_own_part(part):
        used = Netlists(design).resources()
        notes += [f"by the prediction, {note}" for note in fit_notes(design, used)]
    state_bytes = (stream_layout(design).span(("P", "beta")) + 1) * WORD.itemsize
    return notes + export.notes(part, clock, state_bytes)
