"""The part of a report on the candidates that `tune` tried."""

from collections.abc import Callable
from pathlib import Path

from oselm.costs.prediction import figures_of, share_of_chip
from oselm.fitting.tuning.results import CandidateFields, Searched, any_was_changed
from oselm.folder.records import TUNE_RECORD, Unusable, read_record
from oselm.model.design.schema import Design
from oselm.pages.charts import BLUE, GREY, ORANGE, RED, chart
from oselm.pages.document import Block, Chart, Section, Sheet
from oselm.targets.target import Target


def _costs(target: Target, is_for_c: bool) -> dict[tuple[str, str], Callable[[CandidateFields], float]]:
    if is_for_c:
        return {
            ("RAM", "bytes of RAM"): lambda each: each["predicted"]["c"]["ram"],
            ("flash", "bytes of flash"): lambda each: each["predicted"]["c"]["flash"],
        }
    return {
        ("size", f"mean % of the {target.chip}'s resources"): lambda each: (
            100 * share_of_chip(each["predicted"], target)
        ),
        ("speed", "cycles to train on a sample"): lambda each: each["predicted"]["cycles_per_train"] or 0,
    }


def find_search(folder: Path, design: Design) -> tuple[Searched | None, list[str]]:
    """The search that chose this very design, or a note if the folder holds another's."""
    if not (folder / TUNE_RECORD).exists():
        return None, []
    try:
        return read_record(folder / TUNE_RECORD, design, b""), []
    except Unusable as reason:
        return None, [f"the candidates of tune are left out, as {reason}"]


def search_part(searched: Searched, target: Target) -> list[Block]:
    """Score against size and against speed, and every candidate."""
    validation, candidates = searched["validation"], searched["candidates"]
    text = (
        f"oselm tune scored {len(candidates)} candidates in float64 on {validation['rows']:,} validation "
        "rows, none of them a test row. It chose the smallest that keeps to the limits and is within one "
        "standard error of the best that does, or nearly so at a far lower cost. For a signal it first "
        "kept those that bear a small change of gain and speed. Sizes and cycles are predictions, not from "
        "Vivado or a board."
    )
    within = [each for each in candidates if not each["exceeds"]]
    groups = {
        ("learned", "o", BLUE): [each for each in within if each["options"]["weights"] == "learned"],
        ("random", "s", ORANGE): [each for each in within if each["options"]["weights"] == "random"],
        ("past a limit", "x", GREY): [each for each in candidates if each["exceeds"]],
        ("chosen", "*", RED): [each for each in candidates if each["chosen"]],
    }
    charts: list[Chart] = []
    for (what, axis), cost in _costs(target, "c" in candidates[0]["predicted"]).items():
        with chart(
            charts, f"Score against {what}", axis, f"validation {validation['metric']}", height=3.3
        ) as axes:
            for (label, marker, colour), group in groups.items():
                if group:
                    scores, size = [each["score"] for each in group], 12 if label == "chosen" else None
                    axes.plot(list(map(cost, group)), scores, marker, color=colour, label=label, ms=size)
            axes.set_xscale("log")
    options = [name.capitalize() for name in candidates[0]["options"]]
    is_signal = any_was_changed(candidates)
    sheet = Sheet(
        (
            *options,
            "Score",
            *["If changed"] * is_signal,
            "Noise",
            *figures_of(candidates[0]["predicted"]),
            "",
        ),
        [
            (
                *each["options"].values(),
                each["score"],
                *[each["changed"]] * is_signal,
                each["noise"],
                *figures_of(each["predicted"]).values(),
                "chosen" if each["chosen"] else ", ".join(f"past --max-{name}" for name in each["exceeds"]),
            )
            for each in candidates
        ],
    )
    return [text, charts, Section("Candidates", [sheet], open=False)]
