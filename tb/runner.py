"""Run a plan on a core's Verilog."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from oselm.host.protocol.packets import Layout, Request
from oselm.model.design.module_name import DEFAULT_NAME
from oselm.support.errors import ToolError
from oselm.tb.plan import OUTCOME_FILE, PLAN_FILE, PROGRESS_FILE, RUN_FOLDER, Outcome, Plan
from oselm.tb.simulators import LOG_FILE, WAVES_FILES, run_cocotb


def play(
    bench: str,
    plan: BaseModel,
    verilog: bytes,
    simulator: str,
    folder: Path,
    *,
    top: str,
    waves: bool = False,
    coverage: bool = False,
    on_progress: Callable[[int], object] = lambda done: None,
) -> tuple[bool, bytes]:
    """Run the cocotb module `bench` in `folder`. Returns whether it passed, and the outcome that it wrote."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in (OUTCOME_FILE, PROGRESS_FILE, WAVES_FILES[simulator]):
        (folder / stale).unlink(missing_ok=True)
    (folder / PLAN_FILE).write_text(plan.model_dump_json(), encoding="utf-8")
    env = {RUN_FOLDER: str(folder.absolute())}
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(
            run_cocotb, simulator, verilog, top, bench, folder, env=env, waves=waves, coverage=coverage
        )
        while wait([run], timeout=0.5).not_done:
            with suppress(OSError, ValueError):
                on_progress(int((folder / PROGRESS_FILE).read_text(encoding="utf-8")))
    passed = run.result()
    if not (folder / OUTCOME_FILE).exists():
        raise ToolError(f"the bench did not start on {simulator}; see {folder / LOG_FILE}")
    return passed, (folder / OUTCOME_FILE).read_bytes()


def run_plan(
    plan: Plan, verilog: bytes, simulator: str, folder: Path, *, top: str = DEFAULT_NAME, **options: Any
) -> Outcome:
    """`play` a core's bench. The run is good if and only if the outcome has no `problems`."""
    passed, written = play("oselm.tb.bench", plan, verilog, simulator, folder, top=top, **options)
    outcome = Outcome.model_validate_json(written)
    if not outcome.problems and not (passed and outcome.completed):
        nothing = outcome.completed and not outcome.words_checked
        outcome.problems.append(
            "the run checked nothing" if nothing else f"the bench broke off; see {folder / LOG_FILE}"
        )
    return outcome


def core_counts(outcome: Outcome, layout: Layout) -> Counter[str]:
    """The core's own counters over a whole run, in which every read of them is followed by a clear."""
    totals: Counter[str] = Counter()
    for response in outcome.responses.get(Request.READ_COUNTERS.name, []):
        totals.update(dict(zip(layout.counters, response[:-1], strict=False)))
    return +totals
