"""Results as tables for people."""

from collections.abc import Iterable
from typing import Any

from tabulate import tabulate

from oselm.api.results import Result
from oselm.model.formats import Format


def _facts(rows: Iterable[tuple[str, Any]], notes: Iterable[str] = ()) -> str:
    lines = [*rows, *(("note", note) for note in notes)]
    return tabulate(lines, tablefmt="plain", disable_numparse=True)


def _saturations(result: Result) -> tuple[str, str]:
    parts = ", ".join(f"{name} {count}" for name, count in result["saturations_by_variable"].items())
    return "saturations", f"{result['saturations']}" + (f" ({parts})" if parts else "")


def design_table(result: Result) -> str:
    """The result of `oselm design`."""
    formats = []
    for name, fields in result["formats"].items():
        fmt, (low, high) = Format(**fields), result["intervals"][name]
        formats.append((name, f"[{low:.4g}, {high:.4g}]", str(fmt), fmt.width))
    score, (n, hidden, m) = result["score"], result["shape"]
    split = ", ".join(f"{count} {part}" for part, count in result["split"].items())
    facts = [
        ("rows", f"{result['rows']} ({split}), {'under a' if result['has_header'] else 'with no'} header"),
        ("shape", f"{n} inputs, {hidden} hidden nodes, {m} classes in column {result['label']!r}"),
        ("method", result["method"]),
        ("ridge", f"{result['ridge']:g}"),
        ("guarantee", result["guarantee"]),
        ("test accuracy", f"{score['fixed']:.4f} fixed point, {score['float']:.4f} float64"),
        ("RMS difference", f"{score['rms_difference']:.2g}"),
        _saturations(result),
        ("clamped inputs", result["clamped_inputs"]),
        ("wrote", ", ".join(result["files"])),
    ]
    return f"{tabulate(formats, ('variable', 'interval', 'format', 'bits'))}\n\n{_facts(facts)}"


def run_table(result: Result) -> str:
    """The result of `oselm run`."""
    facts = [
        ("samples", f"{result['samples']} ({result['trained']} trained, {result['predicted']} predicted)")
    ]
    if "score" in result:
        facts.append((result["score"]["metric"], f"{result['score']['fixed']:.4f}"))
    return _facts(
        [*facts, _saturations(result), ("clamped inputs", result["clamped_inputs"])], result["notes"]
    )


def sim_table(result: Result) -> str:
    """The result of `oselm sim`."""
    facts = [
        ("simulator", f"{result['simulator']}, seed {result['seed']}"),
        ("samples", result["samples"]),
        ("words checked", result["words_checked"]),
        ("mismatches", result["mismatches"]),
        _saturations(result),
        ("clamped inputs", f"{result['clamped_inputs']} (the bench sends some on purpose)"),
    ]
    for request in ("train", "predict"):
        if cycles := result[f"cycles_per_{request}"]:
            facts.append((f"cycles per {request}", f"{cycles} (a batch of {result['timed_batch']})"))
    facts += [("problem", problem) for problem in result["problems"]]
    if result["waves"]:
        facts.append(("waves", result["waves"]))
    return _facts(facts, result["notes"])
