"""Results as text for people."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from tabulate import tabulate

from oselm.cli.facts import (
    METRICS,
    alarm_facts,
    device_facts,
    field_facts,
    group_facts,
    held_out_fact,
    lifetime_facts,
    memory_facts,
    next_steps,
    online_facts,
    proof_facts,
    reading_facts,
    score_facts,
    threshold_facts,
)
from oselm.costs import Cost, Cycles, Size, figures_of, resources_of, size_of
from oselm.data.table import listed
from oselm.model.numbers import Format
from oselm.paper.results import is_studied
from oselm.store.folder import SAMPLES_FILE
from oselm.store.results import any_was_changed
from oselm.targets.known import target_named

if TYPE_CHECKING:  # or every command would load the libraries of all the others
    from oselm.commands.check import CheckResult
    from oselm.commands.design import DesignResult, TableFields
    from oselm.commands.export import ExportResult
    from oselm.commands.merge import MergeResult
    from oselm.commands.report import ReportResult
    from oselm.commands.reproduce import ReproduceResult
    from oselm.commands.route import RouteResult
    from oselm.commands.run import RunResult
    from oselm.commands.sim import SensorSimResult, SimResult
    from oselm.commands.stress import StressResult
    from oselm.commands.synth import SynthResult
    from oselm.commands.tune import TuneResult
    from oselm.store.results import Counts, FormatFields, Proven, WithFrontEnd
    from oselm.store.states import Origin

_MOST_CANDIDATES = _MOST_SCALES = 8


def _facts(rows: Iterable[tuple[str, Any]], notes: Iterable[str] = ()) -> str:
    lines = [*rows, *(("note", note) for note in notes)]
    return tabulate(lines, tablefmt="plain", disable_numparse=True)


def _saturations(result: Counts) -> tuple[str, str]:
    parts = ", ".join(f"{name} {count}" for name, count in result["saturations_by_variable"].items())
    return "saturations", f"{result['saturations']}" + (f" ({parts})" if parts else "")


def _proven(result: Proven) -> tuple[str, str]:
    return "proven", "yes" if result["proven"] else "NO"


def _start(origin: Origin) -> tuple[str, str]:
    return "start", "the loaded state" if origin == "loaded" else f"the design's {origin} state"


def _cycles(result: Cycles) -> str:
    train, predict = result["cycles_per_train"] or "unknown", result["cycles_per_predict"] or "unknown"
    return f"{train} to train, {predict} to predict (per sample, in a batch of {result['timed_batch']})"


def _sensor(cost: Cost, has_events: bool) -> list[tuple[str, str]]:
    if not (pace := cost.get("sensor")):
        return []
    row, window = pace["cycles_per_row"], pace["cycles_per_window"]
    if has_events:
        return [("sensor core", f"takes a row every {row:,} cycles, and an event every {window:,}")]
    return [("sensor core", f"takes a row every {row:,} cycles while it learns ({window:,} cycles a window)")]


def _fit(result: Size, target: str) -> str:
    return f"{'fits' if result['fits'] else 'DOES NOT FIT'} the {target_named(target).board}"


def _predicted(cost: Cost, target: str, has_events: bool) -> list[tuple[str, str]]:
    if "c" in cost:
        return memory_facts(cost["c"])
    exact = f"{cost['dsp']} DSP, {cost['bram18']} BRAM18"
    rough = f"{round(cost['lut'], -2):,} LUT and {round(cost['ff'], -2):,} FF"
    if "sensor" in cost:
        rough += ", with the sensor"
    size = f"{exact}, about {rough}: {_fit(cost, target)}"
    return [("predicted cycles", _cycles(cost)), *_sensor(cost, has_events), ("predicted size", size)]


def _formats(formats: dict[str, FormatFields], intervals: dict[str, list[float]], of: WithFrontEnd) -> str:
    rows = []
    if front := of.get("front_end"):
        formats, intervals = front["formats"] | formats, front["ranges"] | intervals
    for name, (low, high) in intervals.items():
        fmt = Format(**formats[name])
        rows.append((name, f"[{low:.4g}, {high:.4g}]", str(fmt), fmt.width))
    return tabulate(rows, ("variable", "interval", "format", "bits"))


def _features(result: WithFrontEnd) -> list[tuple[str, str]]:
    if not (front := result.get("front_end")):
        return []
    scales = ", ".join(f"{scale:g}" for scale in [*dict.fromkeys(front["scales"])][:_MOST_SCALES])
    more = ", ..." if len({*front["scales"]}) > _MOST_SCALES else ""
    counts = "" if scales == "1" else f" (counts per unit: {scales}{more})"
    facts = [("features", f"{front['features']}, from {front['word_bits']}-bit words{counts}")]
    if events := front.get("events"):  # the records of 0.2 have no such key
        lengths = f"of {events['shortest']:,} to {events['longest']:,} rows"
        facts.append(("events", f"{lengths}; the trigger ends one after a pause of {events['pause']:,}"))
    return facts


def _task(result: DesignResult) -> str:
    labels = ", ".join(map(repr, result["labels"]))
    if result["task"] == "anomaly":
        return "anomaly" + (f", judged by column {labels}" if labels else "")
    return f"{result['task']} {labels}"


def _table(table: TableFields | None) -> str:
    return f", by a table of {table['values']} values, within {table['error']:.2g} of it" if table else ""


def design_summary(result: DesignResult) -> str:
    """The result of `oselm design`."""
    score, (n, hidden, m) = result["score"], result["shape"]
    lanes = f"lanes {result['lanes']}" + (", lean" if result["lean"] else "")
    proven = f" ({lanes}, leak 2^-{result['leak_bits']}, slack {result['slack']} LSBs)"
    split = ", ".join(f"{count} {part}" for part, count in result["split"].items())
    has_events = "front_end" in result and bool(result["front_end"].get("events"))
    facts = [
        *reading_facts(result["reading"]),
        *(reading_facts(result["test_reading"]) if "test_reading" in result else ()),
        ("rows", f"{result['rows']} ({split})"),
        held_out_fact(result["held_out"]),
        *_features(result),
        ("shape", f"{n} inputs, {hidden} hidden nodes, {m} outputs"),
        ("module", result["name"]),
        ("task", _task(result)),
        ("weights", result["weights"]),
        ("activation", result["activation"] + _table(result["table"])),
        ("method", result["method"] + (proven if result["leak_bits"] else "")),
        ("ridge", f"{result['ridge']:g}"),
        ("guarantee", result["guarantee"]),
        *score_facts(score, "test "),
        *group_facts(score),
        *lifetime_facts(score, result["lasting_bits"]),
        *threshold_facts(result),
        *field_facts(result),
        ("RMS difference", f"{score['rms_difference']:.2g}"),
        _saturations(result),
        ("clamped inputs", result["clamped_inputs"]),
        *_predicted(result["predicted"], result["target"], has_events),
        ("wrote", ", ".join(result["files"])),
        (
            "your data",
            f"{SAMPLES_FILE} holds your rows; git ignores it; remove it before you share the folder",
        ),
        *([("hint", result["hint"])] if result["hint"] else []),
    ]
    return f"{_formats(result['formats'], result['intervals'], result)}\n\n{_facts(facts, result['notes'])}"


def tune_summary(result: TuneResult) -> str:
    """The result of `oselm tune`: the design, and the candidates that no smaller one matches."""
    validation, least, target = result["validation"], math.inf, target_named(result["target"])
    rows: list[tuple[Any, ...]] = []
    name, style, _ = METRICS[validation["metric"]]
    is_signal = any_was_changed(result["candidates"])
    for each in result["candidates"]:
        cost = each["predicted"]
        if each["chosen"] or (
            not each["exceeds"] and size_of(cost, target) < least and len(rows) < _MOST_CANDIDATES
        ):
            least = min(least, size_of(cost, target))
            sizes = (f"{value:,}" for value in figures_of(cost).values())
            scores = [f"{each['score']:{style}}"]
            if is_signal:
                scores.append(f"{each['changed']:{style}}")
            rows.append((*each["options"].values(), *scores, *sizes, "chosen" if each["chosen"] else ""))
    options = result["candidates"][0]["options"]
    scored = [name, "if changed"] if is_signal else [name]
    headers = *options, *scored, *figures_of(result["predicted"]), ""
    lengths = ", ".join(f"{each['window']}: {each['score']:{style}}" for each in result["windows"])
    kinds = "; ".join(
        f"{each['features']} {each['score']:{style}} ({each['changed']:{style}} if changed)"
        for each in [each for each in result["inputs"] if each["window"] == result["inputs"][0]["window"]][:3]
        if each["features"]
    )
    rows_used = f"{validation['rows']:,} validation rows"
    if validation["in_order"]:
        rows_used += " in time order"
    if validation["whole"]:
        rows_used += " of whole groups or files"
    facts = [("search", f"{len(result['candidates'])} candidates, scored on {rows_used}")]
    if lengths:
        facts.append(("windows tried", lengths))
    if kinds:
        facts.append(("features tried", kinds))
    facts.append(("to repeat", result["command"]))
    return f"{design_summary(result)}\n\n{tabulate(rows, headers, disable_numparse=True)}\n\n{_facts(facts)}"


def run_summary(result: RunResult) -> str:
    """The result of `oselm run`."""
    facts = [fact for reading in result["readings"] for fact in reading_facts(reading)]
    facts += [_start(result["start"]), _proven(result)]
    facts.append(
        ("samples", f"{result['samples']} ({result['trained']} trained, {result['predicted']} predicted)")
    )
    if "commissioned" in result:
        facts.append(
            ("commissioned", f"on {result['commissioned']:,} samples: threshold {result['threshold']:.4g}")
        )
    if "online_score" in result:
        facts += online_facts(result["online_score"])
    if "score" in result:
        facts += score_facts(result["score"])
    if "alarms" in result:
        facts += alarm_facts(result["alarms"])
    facts += [
        (key.replace("_", " "), str(result.get(key)))
        for key in ("learned", "skipped", "above_threshold")
        if key in result
    ]
    if awaited := result.get("waiting_for"):
        facts.append(("waiting for", f"{listed(awaited)}; until then what is ahead is not learned"))
    if result["failed"]:
        facts.append(("failed sensor", f"in {result['failed']:,} samples"))
    facts += [_saturations(result), ("clamped inputs", str(result["clamped_inputs"]))]
    if result["saved"]:
        facts.append(("state", f"saved as {result['saved']}"))
    elif result["trained"] or "commissioned" in result:
        facts.append(("state", "not saved; the same command with --save-state FILE saves it"))
    return _facts(facts, result["notes"])


def merge_summary(result: MergeResult) -> str:
    """The result of `oselm merge`."""
    facts = [
        ("merged", f"{result['merged']:,} states, each checked exactly, as the result was"),
        *(
            [("threshold", f"{result['threshold']:.4g}, for all their sites")]
            if "threshold" in result
            else []
        ),
        ("wrote", result["output"]),
    ]
    return _facts(facts, result["notes"])


def sim_summary(result: SimResult | SensorSimResult) -> str:
    """The result of `oselm sim`."""
    if "decisions" in result:
        return _sensor_sim_summary(cast("SensorSimResult", result))
    facts = [
        ("simulator", f"{result['simulator']}, seed {result['seed']}"),
        _proven(result),
        ("samples", result["samples"]),
        ("words checked", result["words_checked"]),
        ("mismatches", result["mismatches"]),
        _saturations(result),
        (
            "clamped inputs",
            f"{result['clamped_inputs']}" + (" (sent on purpose)" if result["timed_batch"] else ""),
        ),
    ]
    if result["predicted"]:
        facts += [("measured cycles", _cycles(result)), ("predicted cycles", _cycles(result["predicted"]))]
    facts += [("problem", problem) for problem in result["problems"]]
    if result["waves"]:
        facts.append(("waves", result["waves"]))
    return _facts(facts, result["notes"])


def _sensor_sim_summary(result: SensorSimResult) -> str:
    facts = [
        ("simulator", f"{result['simulator']}, seed {result['seed']}"),
        _proven(result),
        ("rows", f"{result['rows']:,} ({result['rows_lost']:,} were lost, as they came too fast on purpose)"),
        ("decisions", f"{result['decisions']:,} ({result['learned']:,} were learned)"),
        (
            "in between",
            ", ".join(f"{result[key]:,} {key}" for key in ("packets", "restores", "resets")),
        ),
        ("mismatches", result["mismatches"]),
        _saturations(result),
        *(("problem", problem) for problem in result["problems"]),
    ]
    if result["waves"]:
        facts.append(("waves", result["waves"]))
    return _facts(facts, result["notes"])


def check_summary(result: CheckResult) -> str:
    """The result of `oselm check`."""
    proofs = proof_facts(result)
    if not result["holds"]:
        return f"NOT PROVEN: {result['reason']}" + (f"\n{_facts(proofs, result['notes'])}" if proofs else "")
    verdict = [
        ("certificate", "holds: no variable leaves its format, for any input and any number of steps"),
        (
            "Verilog",
            "is what this design generates"
            + (", for the core and the sensor" if "sensor_verilog" in result else ""),
        ),
        *proofs,
    ]
    return f"{_formats(result['formats'], result['ranges'], result)}\n\n{_facts(verdict, result['notes'])}"


def synth_summary(result: SynthResult) -> str:
    """The result of `oselm synth`."""
    target = target_named(result["target"])
    sizes = zip(
        result["budget"].items(), resources_of(result), resources_of(result["predicted"]), strict=True
    )
    rows = [
        (name.upper(), used, predicted, most, f"{used / most:.0%}" if most else "")
        for (name, most), used, predicted in sizes
    ]
    facts = [
        *(
            []
            if (ns := result["logic_ns"]) is None
            else [("longest logic path", f"{ns:.2f} ns, with no routing")]
        ),
        ("verdict", _fit(result, result["target"])),
        ("estimates", f"by {result['tool']}; {target.router}'s figures will differ"),
        ("netlist and logs", Path(result["netlist"]).parent),
    ]
    headers = "", "Yosys estimate", "predicted", target.chip, "used"
    table = tabulate(rows, headers, intfmt=",", colalign=("left", *["right"] * 4))
    return f"{table}\n\n{_facts(facts, result['notes'])}"


def route_summary(result: RouteResult) -> str:
    """The result of `oselm route`."""
    cells = [(kind, used, result["available"][kind]) for kind, used in result["cells"].items()]
    path = [(point["ns"], point["signal"]) for point in result["critical_path"]]
    facts = [
        ("device", f"Lattice {result['device']}, speed grade {result['speed']}"),
        ("routed clock", f"{result['fmax_mhz']:.1f} MHz, by {result['tool']} with seed {result['seed']}"),
        ("one training step", f"{result['microseconds_per_train']:.2f} microseconds, in a long batch"),
        ("log", result["log"]),
    ]
    tables = (
        tabulate(cells, ("cell", "used", "device"), intfmt=","),
        tabulate(path, ("ns", "critical path"), floatfmt=".2f"),
    )
    return "\n\n".join((*tables, _facts(facts, result["notes"])))


def stress_summary(result: StressResult) -> str:
    """The result of `oselm stress`."""
    streams = []
    for stream in result["streams"]:
        first = stream["first_saturation"]
        outcome = f"{first['variable']} at step {first['step']}" if first else "none"
        streams.append((stream["name"], stream["steps"], outcome, first["file"] if first else ""))
    shares = []
    for name, share in result["used"].items():
        furthest = max(result["streams"], key=lambda stream: stream["used"][name])
        shares.append((name, f"{100 * share:.3g}%", furthest["name"]))
    facts = [_saturations(result), *(("problem", problem) for problem in result["problems"])]
    if curve := result.get("lifetime"):
        name, style, _ = METRICS[curve["metric"]]
        scores = curve["scores"]
        least, most, last = (f"{value:{style}}" for value in (min(scores), max(scores), scores[-1]))
        facts.append(
            (f"lifetime {name}", f"{last} after {curve['steps'][-1]:,} steps; {least} to {most} on the way")
        )
    tables = (
        tabulate(streams, ("stream", "steps", "first saturation", "saved for `oselm sim --replay`")),
        tabulate(shares, ("variable", "range used", "by")),
        _facts(facts, result["notes"]),
    )
    return "\n\n".join(tables)


def reproduce_summary(result: ReproduceResult) -> str:
    """The result of `oselm reproduce`."""
    rows = [
        (data["title"], method, ours["operations"], ours["saturations"], ours["bram18"])
        for data in filter(is_studied, result["datasets"])
        for method, ours in data["methods"].items()
    ]
    facts = [("problem", problem) for problem in result["problems"]]
    if result["reused_jobs"]:
        facts.append(("resumed", f"{result['reused_jobs']} jobs were done already"))
    facts.append(("wrote", f"{result['path']}, and {len(result['files']) - 1} CSV files beside it"))
    tables = (
        tabulate(rows, ("data", "method", "operations", "saturations", "BRAM18"), intfmt=","),
        tabulate([(each["claim"], each["verdict"]) for each in result["claims"]], ("claim", "verdict")),
        _facts(facts, result["notes"]),
    )
    return "\n\n".join(tables)


def report_summary(result: ReportResult) -> str:
    """The result of `oselm report`."""
    facts = [
        _proven(result),
        ("guarantee", result["guarantee"]),
        ("includes", ", ".join(result["included"]) or "no result of sim, stress or synth"),
        ("wrote", result["path"]),
    ]
    return _facts(facts, result["notes"])


def export_summary(result: ExportResult) -> str:
    """The result of `oselm export`."""
    rows = [
        ("wrote", f"{len(result['files'])} files in {result['output']}; its README.md lists every step"),
        *device_facts(result),
        _start(result["start"]),
        _proven(result),
        *next_steps(result),
        *(("note", note) for note in result["notes"]),
    ]
    return "\n".join(f"{name:15}{text}" for name, text in rows)
