"""The parts of results that several commands print, as rows of a table."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from oselm.data.account import Files, Lines, Marks, Reading, Windows
from oselm.data.splits import HeldOut
from oselm.targets.known import target_named

if TYPE_CHECKING:
    from oselm.bundle.bitstream import Bitstream
    from oselm.circuit.proof import CircuitOutcome
    from oselm.commands.check import CheckResult
    from oselm.commands.design import DesignResult
    from oselm.commands.export import ExportResult
    from oselm.field.alarms import Alarms, Detection, Shares
    from oselm.field.stream import OnlineScore
    from oselm.fitting.scoring import Comparison, Score
    from oselm.targets.c.library import Footprint


# How a file was read

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_FORMATS = {
    "arff": "ARFF",
    "libsvm": "LIBSVM",
    "wav": "WAV",
    "mat": "MATLAB",
    "impulse": "Edge Impulse JSON",
    "ts": "sktime series",
    "lvm": "LabVIEW",
    "scope": "oscilloscope CSV",
}
_MOST_LISTED = 8


def reading_facts(reading: Reading) -> list[tuple[str, str]]:
    """How one file was read, for people. Names from a file are quoted, which disarms control characters."""
    fills = [
        f"{fill['cells']} in {name!r} with {_value(fill['with'])}" for name, fill in reading["filled"].items()
    ]
    facts = {
        "read": f"{reading['source']}: {', '.join(_form(reading))}",
        "files": _files(reading["files"]) if "files" in reading else "",
        "skipped files": _some([f"{name!r} ({why})" for name, why in reading["files"]["skipped"].items()])
        if "files" in reading
        else "",
        "skipped": "; ".join(
            f"{_lines(reading['unit'], lines)} ({why})" for why, lines in reading["skipped"].items()
        ),
        "left out": _some([f"{name!r} ({reason})" for name, reason in reading["left_out"].items()]),
        "categorical": _some(
            [f"{name!r} ({count} inputs)" for name, count in reading.get("categorical", {}).items()]
        ),
        "filled": f"{reading['rows_filled']} of the rows: {_some(fills)}" if fills else "",
        "given ranges": _some(
            [f"{name!r} {low:g} to {high:g}" for name, (low, high) in reading.get("ranges", {}).items()]
        ),
        "scaled": _some([f"{name!r} by {factor:g}" for name, factor in reading.get("scaled", {}).items()]),
        "signal": _signal(reading),
        "groups": _groups(reading["groups"]) if "groups" in reading else "",
        "windows": _windows(reading["windows"]) if "windows" in reading else "",
        "anomalies": _marks(reading["marks"]) if "marks" in reading else "",
    }
    return [(name, text) for name, text in facts.items() if text]


def _files(files: Files) -> str:
    kinds = {"classes": "as classes", "parts": "as parts of one table", "samples": "as one sample each"}
    label = f", labelled by each {files['label_from']}'s name" if files["label_from"] else ""
    first = ", ".join(map(repr, files["first"][:2]))
    if files["count"] > 2:
        first += ", ..."
    joined = f" (from {files['side_by_side']:,} that share clocks)" if "side_by_side" in files else ""
    return f"{files['count']:,}{joined}, {kinds[files['kind']]}{label}: {first}"


def _signal(reading: Reading) -> str:
    if "channels" not in reading:
        return ""
    text = f"{reading['channels']:,} channel{_plural(reading['channels'])}"
    text += f" at {reading['rate']:g} Hz" if "rate" in reading else ""
    if "resampled" in reading:
        text += f", resampled from {_some([f'{rate:g}' for rate in reading['resampled']])} Hz"
    return text + (f", timed by {reading['clock']!r}" if "clock" in reading else "")


def _groups(groups: dict[str, int]) -> str:
    return f"{len(groups):,}: {_some([*map(repr, groups)])}"


def held_out_fact(held_out: HeldOut) -> tuple[str, str]:
    """What a score rests on."""
    count = held_out["count"]
    more = _plural(count)
    return "held out", {
        "rows": f"{count:,} row{more}, drawn at random",
        "time": f"the last {count:,} sample{more} in time",
        "takes": f"{count:,} whole take{more}",
        "groups": f"{count:,} whole group{more}: {_some([*map(repr, held_out.get('groups', ()))])}",
        "distinct": f"{count:,} distinct row{more}, with all copies",
        "given": f"the {count:,} sample{more} given",
    }[held_out["by"]]


def _windows(windows: Windows) -> str:
    takes = f"{windows['takes']:,} take{_plural(windows['takes'])}"
    if "listened" in windows:
        events = f"{windows['count']:,} event{_plural(windows['count'])}"
        return f"{events} in {takes}; the trigger listened to {windows['listened']:,}"
    if "whole" in windows:
        return f"{windows['count']:,} whole take{_plural(windows['count'])}"
    kind = "spectra " if windows["spectrum"] else ""
    return f"{windows['count']:,} {kind}of {windows['length']:,} rows, every {windows['hop']:,}, from {takes}"


def _form(reading: Reading) -> list[str]:
    kind = reading.get("format", "table")
    parts = [_FORMATS.get(kind, kind)]
    if reading.get("gzip"):
        parts[0] = f"gzipped {parts[0]}"
    if "encoding" in reading:
        parts[0] += f" in {reading['encoding']}"
    if "samples" in reading:
        parts.append(reading["samples"])
    if "sheet" in reading:
        parts.append(f"sheet {reading['sheet']!r}")
    if "arrays" in reading:
        parts.append(f"arrays {_some([repr(name) for name in reading['arrays']])}")
    if "first_index" in reading:
        parts.append(f"features numbered from {reading['first_index']}")
    if separator := reading.get("separator"):
        parts.append(f"separated by {_SEPARATORS.get(separator, repr(separator))}")
    if "doubled_tabs" in reading:
        parts[-1] += f" (doubled in {reading['doubled_tabs']} of the lines)"
    if separator or reading.get("decimal") == ",":
        parts.append(f"decimal {'comma' if reading['decimal'] == ',' else 'point'}")
    if kind not in (*_FORMATS, "built-in"):
        parts.append("under a header" if reading["has_header"] else "with no header")
    return parts


def _plural(count: int) -> str:
    return "s" if count > 1 else ""


def _lines(unit: str, lines: Lines) -> str:
    count, first = lines["count"], lines["first"]
    if "files" in lines:
        more = f" and {count - 1:,} more" if count > 1 else ""
        return f"{unit} {first[0]} of {lines['files'][0]!r}{more}"
    return f"{unit}{_plural(count)} {_some(first, count)}"


def _marks(marks: Marks) -> str:
    text = f"{marks['anomalous']} of the rows, where {marks['column']!r} is not {marks['normal']!r}"
    return text + (f"; {marks['not_trained_on']} left out of training" if "not_trained_on" in marks else "")


def _value(value: str | float) -> str:
    return repr(value) if isinstance(value, str) else f"{value:g}"


def _some(items: list[Any], count: int = 0) -> str:
    more = max(count, len(items)) - _MOST_LISTED
    return ", ".join(map(str, items[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")


# Scores

#: Each metric's name, its style, and what its baseline is.
METRICS = {
    "accuracy": ("accuracy", ".4f", "the most frequent class"),
    "rmse": ("RMSE", ".5g", "the mean"),
    "auc": ("AUC", ".4f", "chance"),
    "mean_score": ("mean score", ".4g", ""),
}
_MOST_RECALLS, _MOST_FILES = 6, 24


def score_facts(score: Score, prefix: str = "") -> list[tuple[str, str]]:
    """The score, its baseline, and the classes that are found least often."""
    name, style, constant = METRICS[score["metric"]]
    rows = []
    targets: Mapping[str, Mapping[str, Any]] = score.get("by_target", {"": score})
    for target, values in targets.items():
        text = f"{values['fixed']:{style}}"
        if "float" in values:
            text += f" fixed point, {values['float']:{style}} float64"
        rows.append((prefix + name, text if values is score else f"{text}, in the units of {target!r}"))
    if (takes := score.get("takes")) and (takes["undecided"] or "right" in takes):
        text = f"{takes['count']:,}"
        if "right" in takes:
            text = f"{takes['right']:.4f} of {text} are right, by most of their windows"
        if takes["undecided"]:
            text += f"; {takes['undecided']:,} got no decision, and count as wrong"
        rows.append((prefix + "takes", text))
    if score["baseline"] is not None:
        over = ", averaged over the targets" if len(targets) > 1 else ""
        rows.append(("baseline", f"{score['baseline']:{style}}, by {constant}{over}"))
    if recalls := sorted(
        (share, label) for label, share in score.get("recall", {}).items() if share is not None
    ):
        shown = ", ".join(f"{label!r} {share:.2f}" for share, label in recalls[:_MOST_RECALLS])
        rows.append(("lowest recalls" if len(recalls) > _MOST_RECALLS else "recall", shown))
    return rows


def group_facts(score: Comparison) -> list[tuple[str, str]]:
    """The range of the groups' scores, when each is left out in turn."""
    name, style, _ = METRICS[score["metric"]]
    found = sorted((value, group) for group, value in score.get("by_group", {}).items() if value is not None)
    if not found:
        return []
    ends = " to ".join(
        dict.fromkeys(f"{value:{style}} ({group!r})" for value, group in (found[0], found[-1]))
    )
    mean = sum(value for value, _ in found) / len(found)
    return [(f"{name} by group", f"{ends}, {mean:{style}} on average, with each left out in turn")]


def lifetime_facts(score: Comparison, grown: Mapping[str, int]) -> list[tuple[str, str]]:
    """The score in the long run, and what it cost."""
    if score["lifetime"] is None:
        return []
    name, style, _ = METRICS[score["metric"]]
    cost = ", ".join(f"{variable} {count:+}" for variable, count in grown.items())
    return [
        (
            f"lifetime {name}",
            f"{score['lifetime']:{style}}, predicted" + (f"; that took the bits {cost}" if cost else ""),
        )
    ]


def _hourly(alarms: Alarms) -> str:
    return f"{alarms['per_hour']:,.1f} an hour, from {alarms['seconds']:,.1f} s"


def threshold_facts(result: Detection) -> list[tuple[str, str]]:
    """A detector's threshold and delay, and how they did."""
    if "threshold" not in result:
        return []
    threshold, delay = f"{result['threshold']:.4g}", result.get("delay", 1)
    rows = [("threshold", f"{threshold}, which about 1% of unseen normal rows should exceed")]
    if delay > 1:
        seconds = f" ({result['delay_seconds']:.3g} s)" if "delay_seconds" in result else ""
        rows = [
            ("threshold", threshold),
            ("delay", f"the alarm follows the mean score of about {delay:,} samples{seconds}"),
        ]
    if result["false_alarms"] is not None:
        parts, alarms = [f"{result['false_alarms']:.1%} of the normal test rows"], result["alarms"]
        if takes := alarms.get("takes"):
            parts.append(f"{takes['all'] if takes['normal'] is None else takes['normal']:.0%} of their takes")
        if "per_hour" in alarms:
            parts.append(_hourly(alarms))
        rows.append(("false alarms", ", ".join(parts)))
    return rows


def field_facts(result: DesignResult) -> list[tuple[str, str]]:
    """What bears on learning in the field."""
    rows, trust, bits = [], result["trust"], result["trust_bits"]
    if "remembers" in result:
        rows.append(("remembers", f"about {result['remembers']:,} steps"))
    if "margin" in result and "allowance" in result:
        kind = "class" if result["classes"] else "range of the target"
        limits = (
            f"a margin of {result['margin']:g}, while their {kind} is under {result['allowance']:,} ahead"
        )
        rows.append(("learns", f"the rows within {limits}"))
    elif "margin" in result:
        rows.append(
            ("margin", f"{result['margin']:g} is suggested, so that long runs of one kind erase no other")
        )
    elif "allowance" in result:
        rows.append(("learns", f"normal rows, and {result['allowance']:,} of them for each commissioning"))
    if "watched" in result:
        count, told = len(result["watched"]), "cannot be told, as the training rows stand still too"
        if count:
            told = f"is told in {count:,} column{'s' if count > 1 else ''}"
        elif result["watches_rows"]:
            told = "is told only if all columns stand still"
        rows.append(("a failed sensor", told))
    if trust:
        cost = ", ".join(f"{variable} {count:+}" for variable, count in bits.items())
        rows.append(
            (
                "trust",
                f"the shipped state counts as {trust:,} rows; that took "
                + (f"the bits {cost}" if cost else "no bit"),
            )
        )
    return rows


def online_facts(score: OnlineScore) -> list[tuple[str, str]]:
    """The model that learns beside the one that does not, on all training rows and by file."""
    name, style, _ = METRICS[score["metric"]]
    rows = [
        (
            f"online {name}",
            f"{score['fixed']:{style}} before learning each row, {score['frozen']:{style}} if frozen",
        )
    ]
    files = [file for file in score["by_file"] if file["fixed"] is not None]
    if 1 < len(files) <= _MOST_FILES:
        rows += [
            (
                "",
                f"{file['fixed']:{style}}, {file['frozen']:{style}} if frozen: {file['file']!r}",
            )
            for file in files
        ]
    if score["repeating"] is not None:
        rows.append(
            ("online baseline", f"{score['repeating']:{style}}, by repeating the label of the row before")
        )
    return rows


def alarm_facts(alarms: Alarms) -> list[tuple[str, str]]:
    """The shares of rows and of takes with an alarm, and the alarms of an hour."""

    def told(found: Shares, noun: str) -> str:
        shares = {"all": found["all"], "the normal": found["normal"], "the anomalous": found["anomalous"]}
        return ", ".join(
            f"{share:.1%} of {kind} {noun}" for kind, share in shares.items() if share is not None
        )

    if alarms["threshold"] is None:
        return []
    rows = [("alarms", f"above {alarms['threshold']:.4g}: {told(alarms, 'rows')}")]
    if (takes := alarms.get("takes")) and takes["count"] > 1:
        rows.append(("", f"{told(takes, 'takes')}, of {takes['count']:,}"))
    if "per_hour" in alarms:
        rows.append(("", _hourly(alarms) + ("" if alarms["normal"] is None else " of normal running")))
    return rows


# Proofs


def proof_facts(result: CheckResult) -> list[tuple[str, str]]:
    """What Coq and the prover of the circuit found. Empty unless either was asked for."""
    proofs = []
    if outcome := result.get("coq"):
        found = "proves that the bit-true model never overflows"
        found = found if outcome["holds"] else f"rejects it at {outcome['failed'][0]}"
        proofs = [(f"Coq {outcome['version']}", f"{found} (coq/Instance.v, {outcome['seconds']} s)")]
        if outcome["holds"]:
            proofs.append(("axioms", ", ".join(outcome["axioms"])))
    proofs += _circuit_facts(result["circuit"]) if "circuit" in result else []
    return proofs


def _circuit_facts(outcome: CircuitOutcome) -> list[tuple[str, str]]:
    if outcome["holds"]:
        return [("circuit", f"computes the step ({outcome['seconds']} s), {outcome['covers']}")]
    rows = [("first in doubt", outcome["differs"])] if "differs" in outcome else []
    if witness := outcome.get("witness"):
        words = f" is {witness['got']}, not {witness['expected']}" if "got" in witness else " is misframed"
        place = f"word {witness['word']} of response {len(witness['requests'])}"
        rows.append(("witness", f"{place}{words}; --json gives the requests"))
    return rows


# What `oselm export` has made

Facts = list[tuple[str, str]]


def memory_facts(memory: Footprint) -> Facts:
    """The RAM and flash of a C library."""
    ram = f"{memory['ram']:,} bytes: a struct of {memory['struct']:,}, and an estimate of the stack"
    flash = f"{memory['flash']:,} bytes: constants of {memory['constants']:,}, and an estimate of the code"
    return [
        ("RAM", ram),
        ("flash", flash),
        ("saved state", f"{memory['state']:,} bytes, in each of two slots"),
    ]


def _bitstream(built: Bitstream) -> Facts:
    kinds = {"TRELLIS_COMB": "LUT", "TRELLIS_FF": "FF", "MULT18X18D": "DSP", "DP16KD": "BRAM18"}
    cells = ", ".join(f"{built['cells'].get(kind, 0):,} {name}" for kind, name in kinds.items())
    return [
        ("bitstream", f"{built['file']}: {cells}; it would run at up to {built['fmax_mhz']:.0f} MHz"),
        ("verified", "the logic in that very file passes the self-test, through its pins"),
    ]


def device_facts(result: ExportResult) -> Facts:
    """What the bundle is for."""
    if "c" in result:
        return [
            ("for", "a 32-bit microcontroller (so far run only on PCs and in an emulator)"),
            *memory_facts(result["c"]),
        ]
    built = result.get("bitstream")
    unseen = "on a board" if built else "in Vivado or on a board"
    return [
        ("for", f"{result['part']} at {result['clock']:g} MHz (never yet run {unseen})"),
        *(_bitstream(built) if built else []),
    ]


def next_steps(result: ExportResult) -> Facts:
    """The commands to go on with."""
    export, first = target_named(result["target"]).export, ("next", f"cd {shlex.quote(result['output'])}")
    if "c" in result:
        return [first, ("on this PC", "make test")]
    steps = [first, ("with no board", "python3 example.py --virtual")]
    if not export.objection(result["part"]):
        steps.append((f"with {export.tool}", export.build_command))
    return steps
