"""`make coverage`: what the bench reaches of each small core and sensor, and why it reaches no more."""

import re
import sys
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed
from tabulate import tabulate

from scripts.rigs.coverage import Coverage, measure, measure_sensor
from scripts.rigs.designs import ALL_SENSORS, SUBJECTS, subject_design, subject_sensor

LEAST_LINES = 0.98
UNEXPLAINED = "NOT EXPLAINED"

#: Branches that a generic block has, but that its parameters or its input rule out. Patterns of "core: line".
HOLES = {
    r"relu: .*h(_rectified)?_(above|below)": "relu cuts nothing from above, and gives nothing negative",
    r"paper detector, table: .*h_place_": "this core's z ends where its table does",
    r"decision_log_rest3 <=": "a commissioning of 256 windows or more; a slow test has them",
    r"assign peak = peak_is_less": "the mean cannot lie both above the greatest word and below the least",
    r"assign (steps|age\d?|share_larger|stretched_larger|mean_larger\w*) = \w+_is_less": (
        "a clamp that only gives a value its bounds, in the stretch or the mean of a part"
    ),
    r"assign (next_\w+|new_mean_score)_larger\w* = \w+_is_less": (
        "a clamp that only gives a register its bounds"
    ),
    r"(gestures|readings): else if \(row_cutter_fresh": "each row completes a frame or a window of one row",
    r"strokes: .*(pass_butterflies_phase == 0|pass_twiddle =)": "a transform of four rows turns by no angle",
    r"score_(below|underflows_tally)": "a sum of squares is not negative",
}


def explanation(text: str) -> str:
    """Why a line that was not reached cannot be."""
    return next((why for pattern, why in HOLES.items() if re.search(pattern, text)), UNEXPLAINED)


def _measure(name: str, folder: Path) -> Coverage:
    if name in ALL_SENSORS:
        return measure_sensor(subject_sensor(ALL_SENSORS[name]), 0, folder)
    return measure(subject_design(SUBJECTS[name]), 0, folder)


def report(results: dict[str, Coverage]) -> int:
    """Print the figures and the holes. Returns 1 if a target is missed."""
    rows, holes, bad = [], Counter[str](), []
    totals = {kind: Counter[bool]() for kind in ("bins", "lines", "toggles")}
    for name, result in results.items():
        counts = [Counter(getattr(result, kind).values()) for kind in totals]
        rows.append([name, *map(_share, counts)])
        for total, count in zip(totals.values(), counts, strict=True):
            total.update(count)
        bad += [f"{name}: {problem}" for problem in result.problems]
        bad += [f"{name}: never {point}" for point, hit in result.bins.items() if not hit]
        for (number, text, _), hit in result.lines.items():
            if not hit:
                holes[why := explanation(f"{name}: {text}")] += 1
                if why == UNEXPLAINED:
                    bad.append(f"{name}: line {number} is not reached: {text}")
    print(
        tabulate([*rows, ["all", *map(_share, totals.values())]], ("", "functional", "line", "toggle")), "\n"
    )
    print(tabulate(holes.most_common(), ("lines not reached", "points")), *bad, sep="\n")
    return int(bool(bad) or totals["lines"][True] < LEAST_LINES * totals["lines"].total())


def _share(hits: Counter[bool]) -> str:
    return f"{hits[True] / hits.total():.1%} of {hits.total():,}"


def main(folder: Path, pattern: str = "") -> int:
    """Measure those whose names match `pattern`. Each has a folder for its Verilog and Verilator's counts."""
    chosen = {name: str(at) for at, name in enumerate([*SUBJECTS, *ALL_SENSORS]) if re.search(pattern, name)}
    jobs = (delayed(_measure)(name, folder / place) for name, place in chosen.items())
    return report(dict(zip(chosen, Parallel(-1)(jobs), strict=True)))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:]))
