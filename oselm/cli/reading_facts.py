"""The lines that tell how a file was read."""

from typing import Any

from oselm.dataset.splits.held_out import HeldOut
from oselm.dataset.tables.account import Files, Lines, Marks, Reading, Windows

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
    label = f", labelled by each {files['label_from']}'s name" * bool(files["label_from"])
    first = ", ".join(map(repr, files["first"][:2])) + ", ..." * (files["count"] > 2)
    joined = f" (from {files['side_by_side']:,} that share clocks)" if "side_by_side" in files else ""
    return f"{files['count']:,}{joined}, {kinds[files['kind']]}{label}: {first}"


def _signal(reading: Reading) -> str:
    if "channels" not in reading:
        return ""
    text = f"{reading['channels']:,} channel{'s' * (reading['channels'] > 1)}"
    text += f" at {reading['rate']:g} Hz" if "rate" in reading else ""
    if "resampled" in reading:
        text += f", resampled from {_some([f'{rate:g}' for rate in reading['resampled']])} Hz"
    return text + (f", timed by {reading['clock']!r}" if "clock" in reading else "")


def _groups(groups: dict[str, int]) -> str:
    return f"{len(groups):,}: {_some([*map(repr, groups)])}"


def held_out_fact(held_out: HeldOut) -> tuple[str, str]:
    """What a score rests on."""
    count = held_out["count"]
    more = "s" * (count > 1)
    return "held out", {
        "rows": f"{count:,} row{more}, drawn at random",
        "time": f"the last {count:,} sample{more} in time",
        "takes": f"{count:,} whole take{more}",
        "groups": f"{count:,} whole group{more}: {_some([*map(repr, held_out.get('groups', ()))])}",
        "distinct": f"{count:,} distinct row{more}, with all copies",
        "given": f"the {count:,} sample{more} given",
    }[held_out["by"]]


def _windows(windows: Windows) -> str:
    return (
        f"{windows['count']:,} {'spectra ' * windows['spectrum']}of {windows['length']:,} rows, every "
        f"{windows['hop']:,}, from {windows['takes']:,} take{'s' * (windows['takes'] > 1)}"
    )


def _form(reading: Reading) -> list[str]:
    kind = reading.get("format", "table")
    parts = ["gzipped " * reading.get("gzip", False) + _FORMATS.get(kind, kind)]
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


def _lines(unit: str, lines: Lines) -> str:
    count, first = lines["count"], lines["first"]
    if "files" in lines:
        return f"{unit} {first[0]} of {lines['files'][0]!r}" + f" and {count - 1:,} more" * (count > 1)
    return f"{unit}{'s' * (count > 1)} {_some(first, count)}"


def _marks(marks: Marks) -> str:
    text = f"{marks['anomalous']} of the rows, where {marks['column']!r} is not {marks['normal']!r}"
    return text + (f"; {marks['not_trained_on']} left out of training" if "not_trained_on" in marks else "")


def _value(value: str | float) -> str:
    return repr(value) if isinstance(value, str) else f"{value:g}"


def _some(items: list[Any], count: int = 0) -> str:
    more = max(count, len(items)) - _MOST_LISTED
    return ", ".join(map(str, items[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")
