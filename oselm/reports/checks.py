"""The part of a report on the results of `sim`, `stress` and `synth`."""

from pathlib import Path

from oselm.flow.folder import VERILOG_FILE
from oselm.flow.records import RECORD_FILE, REPLAY_RECORD_FILE, Unusable, read_record
from oselm.flow.results import Result
from oselm.model.design import Design
from oselm.pages.document import Block, Note, Section, Sheet
from oselm.tb.simulators import SIMULATORS

#: Each record's name, whose first word is its command, and its place in the folder.
_PLACES = {
    **{f"sim on {name}": f"sim/{name}/{RECORD_FILE}" for name in SIMULATORS},
    **{f"sim --replay on {name}": f"sim/{name}/{REPLAY_RECORD_FILE}" for name in SIMULATORS},
    "stress": f"stress/{RECORD_FILE}",
    "synth": f"synth/{RECORD_FILE}",
}


def find_results(folder: Path, design: Design) -> tuple[dict[str, Result], list[str]]:
    """Those of this very design, by name, and a note on each that is left out."""
    path, found, notes = folder / VERILOG_FILE, {}, []
    verilog = path.read_bytes() if path.is_file() else b""
    for name, place in _PLACES.items():
        if (folder / place).exists():
            try:
                found[name] = read_record(folder / place, design, verilog)
            except Unusable as reason:
                notes.append(f"the result of {name} is left out, as {reason}; run it again")
    return found, notes


def _saturations(result: Result) -> str:
    return ", ".join(f"{name} {n:,}" for name, n in result["saturations_by_variable"].items()) or "none"


def _sim(result: Result) -> list[Block]:
    facts = {
        "Traffic": f"{result['samples']:,} samples, seed {result['seed']}",
        "Words checked": result["words_checked"],
        "Mismatches": result["mismatches"],
        "Saturations": _saturations(result),
    }
    if result["timed_batch"]:
        cycles = result["cycles_per_train"], result["cycles_per_predict"]
        facts["Cycles per sample"] = "{} to train, {} to predict, in a batch of {}".format(
            *(f"{count:,}" if count else "unknown" for count in cycles), result["timed_batch"]
        )
    return [facts]


def _stress(result: Result) -> list[Block]:
    rows = []
    for stream in result["streams"]:
        first = stream["first_saturation"]
        outcome = f"{first['variable']} at step {first['step']:,}" if first else "none"
        rows.append((stream["name"], stream["steps"], outcome))
    facts = {"Seed": str(result["seed"]), "Saturations": _saturations(result)}
    return [facts, Sheet(("Stream", "Steps", "First saturation"), rows)]


def _synth(result: Result) -> list[Block]:
    rows = [
        (name.upper(), result[name], result["predicted"][name], most, round(100 * result[name] / most, 1))
        for name, most in result["budget"].items()
    ]
    facts = {
        "Estimates": f"by {result['tool']}, with no placing or routing. Vivado's figures will differ.",
        "Longest logic path": f"{result['logic_ns']:.2f} ns",
    }
    return [facts, Sheet(("Resource", "Yosys", "Predicted", "XC7Z020", "Used (%)"), rows)]


def has_failed(result: Result) -> bool:
    """Whether its command exited with 1."""
    return bool(result.get("saturations") or result.get("problems") or not result.get("fits", True))


def checks_part(found: dict[str, Result]) -> list[Block]:
    """The last result of each command, or word that there is none."""
    blocks: list[Block] = []
    for command, describe in (("sim", _sim), ("stress", _stress), ("synth", _synth)):
        results = {name: result for name, result in found.items() if name.split()[0] == command}
        if not results:
            blocks.append(f"oselm {command} has no result for this design.")
        for name, result in results.items():
            notes = [Note(text) for text in (*result.get("problems", ()), *result["notes"])]
            title = f"oselm {name}: {'FAILED' if has_failed(result) else 'passed'}"
            blocks.append(Section(title, [*describe(result), *notes]))
    return blocks
