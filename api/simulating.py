"""`oselm sim`."""

from pathlib import Path

from oselm.api.folder import (
    OLD_VERILOG_FILE,
    SAMPLES_FILE,
    VERILOG_FILE,
    current_verilog,
    read_design,
    read_split,
)
from oselm.api.options import whole, whole_or_none
from oselm.api.progress import bar
from oselm.api.results import Result, count_fields
from oselm.host.protocol import Request
from oselm.model.design import Design, DesignError
from oselm.model.exact import quantise
from oselm.tb.planner import Planner, cycle_bound
from oselm.tb.recording import Recording
from oselm.tb.runner import core_counts, run_plan
from oselm.tb.simulators import LOG_FILE, SIMULATORS, WAVES_FILES, choose_simulator, missing_tool
from oselm.tb.traffic import MAX_TIMED_BATCH, Traffic, timed_batch


def simulate(
    folder: str | Path,
    *,
    simulator: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    waves: bool = False,
    replay: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Drive a design's Verilog with random traffic, and compare every word with the golden model.

    The keywords are the options of `oselm sim`, and the result is what `--json` prints. Raises
    ValueError for bad input and RuntimeError for a missing tool. A mismatch is a result, not an error.
    """
    samples = whole_or_none("--samples", samples, 2 if replay is None else 1)
    seed = whole("--seed", seed, 0)
    if simulator not in (None, *SIMULATORS):
        raise DesignError(f"--simulator must be one of {', '.join(SIMULATORS)}, not {simulator!r}")
    folder = Path(folder)
    design = read_design(folder)
    chosen = choose_simulator(simulator)
    notes = [str(missing_tool("verilator"))] if simulator is None and chosen != "verilator" else []
    verilog, is_new = current_verilog(folder, design)
    if is_new:
        notes.append(
            f"{VERILOG_FILE} was generated again; any file of another design is now {OLD_VERILOG_FILE}"
        )
    if replay is None:
        planner = _random_traffic(folder, design, samples or _default_samples(design), seed, notes)
    else:
        planner = Recording.load(Path(replay), design).plan(design, seed, samples)
    work = folder / "sim" / chosen
    with bar(f"simulating on {chosen}", len(planner.plan.bursts), progress) as shown:
        outcome = run_plan(
            planner.plan, verilog, chosen, work, waves=waves, on_progress=lambda n: shown.update(n - shown.n)
        )
    batch = timed_batch(planner.samples)
    cycles = {name: -(-total // batch) for name, total in outcome.cycles.items()}
    return {
        "simulator": chosen,
        "seed": seed,
        "samples": planner.samples,
        "words_checked": outcome.words_checked,
        "mismatches": outcome.mismatches,
        "problems": outcome.problems,
        **count_fields(core_counts(outcome, planner.layout)),
        "cycles_per_train": cycles.get(Request.TRAIN.name),
        "cycles_per_predict": cycles.get(Request.PREDICT.name),
        "timed_batch": batch if cycles else None,
        "design_hash": design.digest(),
        "log": str(work / LOG_FILE),
        "waves": str(work / WAVES_FILES[chosen]) if waves else None,
        "notes": notes,
    }


def _random_traffic(folder: Path, design: Design, samples: int, seed: int, notes: list[str]) -> Planner:
    split, real = read_split(folder, design), None
    if split is None:
        notes.append(f"there is no {SAMPLES_FILE}, so every sample is random")
    else:
        x, t = split.online
        real = quantise(x, design.formats["x"].fraction_bits), quantise(t, design.formats["t"].fraction_bits)
    return Traffic(design, real, seed).fill(samples)


def _default_samples(design: Design) -> int:
    """Fewer for a slow core, but always enough for full timed batches."""
    return min(max(200_000 // cycle_bound(design), 4 * MAX_TIMED_BATCH), 200)
