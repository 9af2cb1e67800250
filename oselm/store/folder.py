"""A design folder: `design.json`, the Verilog, and the rows that later commands replay."""

import hashlib
import json
import os
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.host.files import REPLACED, old_name, place_aside, recover, replace_files, turn_at
from oselm.host.states.state_file import fingerprint, kept_note, to_keep
from oselm.model.design.file import decode_design, encode_design
from oselm.model.design.schema import Design
from oselm.model.tasks.samples import Excerpt, Samples, Split, Takes
from oselm.rtl.shell.ports import stream_layout
from oselm.rtl.verilog.banner import is_intact
from oselm.store.verilog import SENSOR_FILE, VERILOG_FILE, file_of, generate, subjects_of
from oselm.support.archives import encode_arrays, read_arrays
from oselm.support.errors import DesignError

DESIGN_FILE, SAMPLES_FILE, STATE_FILE, REPORT_FILE = "design.json", "samples.npz", "state.json", "report.html"
_PARTS, _MARKS = ("initial", "online", "test"), ("anomalous", "begins")
_IGNORE_FILE = ".gitignore"
_IGNORED = (
    b"# These hold rows of your data.\n",
    b"/samples.npz\n",
    b"/sim/icarus/\n",
    b"/sim/verilator/\n",
    b"/sim/sensor-*/\n",
    b"/stress/*.npz\n",
)


def check_writable(folder: Path) -> None:
    """Refuse, before the work, a place where no folder can be. Finish any write that was cut short."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise DesignError(f"{nearest} is a file; give a folder for the design")
    recover(folder)


def _origin(design: Design) -> str:
    """What ties rows to a design, and outlasts an edit of its formats."""
    encoding, front = design.encoding, design.encoding.front_end
    scaling = (front.offsets, front.gains) if front else (encoding.low, encoding.high)
    return hashlib.sha256(json.dumps([design.seed, *scaling]).encode()).hexdigest()


def write_folder(
    folder: Path,
    design: Design,
    split: Split | None,
    states: Mapping[str, bytes] | None = None,
    sources: Collection[str] = (),
) -> tuple[list[str], list[str]]:
    """Write all of a design's files and any files of `states`, or none. Returns their paths, and any notes.

    Other files in the folder stay. So does Verilog that may hold edits, beside the new; and so does the
    design that the folder held, unless the new one loads its states and has all that it had learned.
    `sources` are the fingerprints of the states that the new trained state was learned from.
    """
    subjects = subjects_of(design)
    with ThreadPoolExecutor() as pool:
        verilog = dict(zip(map(file_of, subjects), pool.map(generate, subjects), strict=True))
    rows = {} if split is None else {SAMPLES_FILE: _encode_split(design, split)}
    contents = {DESIGN_FILE: encode_design(design), **verilog, **rows, **(states or {})}
    with turn_at(folder):
        recover(folder)
        old = _held_design(folder)
        is_same = old is not None and _identity(old) == _identity(design)
        superseded = {*sources, *_trained(design)}
        changes: dict[str, bytes | None] = {**contents, **_ignoring(folder)}
        notes = []
        if (folder / DESIGN_FILE).is_file() and not (is_same and _trained(old) <= superseded):
            kept, copies = _kept_design(folder, old)
            changes |= copies
            notes.append(f"the design that was here is kept in {kept}; give that folder to load its states")
        superseded |= _trained(old)  # which is kept with its design, if need be
        for name in states or {}:
            for path, content in to_keep(folder / name, stream_layout(old or design), superseded).items():
                changes[path.name] = content
                notes.append(kept_note(folder / name, path))
        for file in verilog:
            if (folder / file).is_file() and not is_intact(content := (folder / file).read_bytes()):
                name = old_name(folder / file, content).name
                changes[name] = content
                notes.append(f"the old {file} may hold edits, and is now {name}")
        stale = folder / SENSOR_FILE
        if SENSOR_FILE not in contents and stale.is_file() and is_intact(stale.read_bytes()):
            changes[SENSOR_FILE] = None
        if split is None and not is_same and (folder / SAMPLES_FILE).is_file():
            changes[SAMPLES_FILE] = None  # its rows are another design's
        replace_files(folder, changes)
    return [str(folder / name) for name in contents], notes


def _encode_split(design: Design, split: Split) -> bytes:
    arrays = {f"{part}_{name}": getattr(getattr(split, part), name) for part in _PARTS for name in "xt"}
    arrays |= {name: marks for name in _MARKS if (marks := getattr(split, name)) is not None}
    if split.excerpt is not None:
        arrays |= {
            f"excerpt_{name}": values
            for name, values in split.excerpt._asdict().items()
            if values is not None
        }
    if split.takes is not None:
        arrays |= {f"takes_{name}": values for name, values in split.takes._asdict().items()}
    return encode_arrays({"origin": _origin(design), **arrays})


def _ignoring(folder: Path) -> dict[str, bytes]:
    """The folder's `.gitignore`, with the lines added that keep the user's rows out of git."""
    path = folder / _IGNORE_FILE
    lines = path.read_bytes().splitlines(keepends=True) if path.is_file() else []
    missing = [line for line in _IGNORED if line.strip() not in map(bytes.strip, lines)]
    if lines and not lines[-1].endswith(b"\n"):
        lines.append(b"\n")
    return {_IGNORE_FILE: b"".join(lines + missing)} if missing else {}


def _held_design(folder: Path) -> Design | None:
    try:
        return read_design(folder)
    except DesignError:
        return None


def _identity(design: Design) -> tuple[str, str]:
    """Designs that agree in this load the same states."""
    return design.digest(), design.encoding.filling()


def _trained(design: Design | None) -> set[str]:
    """The fingerprint of its trained state, if it has one."""
    return {fingerprint(design.trained.P, design.trained.beta)} if design and design.trained else set()


def _kept_design(folder: Path, old: Design | None) -> tuple[Path, dict[str, bytes]]:
    """A folder with no rows for the `old` design, which is None if it cannot be read; and its files."""
    names = [name for name in (DESIGN_FILE, VERILOG_FILE, SENSOR_FILE) if (folder / name).is_file()]
    files = {name: (folder / name).read_bytes() for name in names}
    wanted = folder / REPLACED / (old.digest()[:12] if old else "unreadable")
    kept = place_aside(wanted, files[DESIGN_FILE], DESIGN_FILE)
    return kept, {} if kept.exists() else {f"{REPLACED}/{kept.name}/{name}": files[name] for name in names}


def read_design(folder: Path) -> Design:
    """The validated design of a folder."""
    recover(folder)
    path = folder / DESIGN_FILE
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DesignError(
            f"cannot read {path}: {error.strerror}; give a folder that `oselm design` wrote"
        ) from None
    return decode_design(content, str(path))


def read_split(folder: Path, design: Design) -> Split | None:
    """The scaled rows from which a design was made, or None if their file was removed."""
    path = folder / SAMPLES_FILE
    if not path.exists():
        return None
    try:
        arrays = read_arrays(path)
        parts = [Samples(*(arrays[f"{part}_{name}"].astype(float) for name in "xt")) for part in _PARTS]
        if str(arrays["origin"]) != _origin(design):
            raise ValueError("its rows are those of another design")
        anomalous, begins = (arrays[name].astype(bool) if name in arrays else None for name in _MARKS)
        if any(marks is not None and marks.shape != (len(parts[2].x),) for marks in (anomalous, begins)):
            raise ValueError("its marks are not those of its test rows")
        if not (len(parts[0].x) and len(parts[1].x)):
            raise ValueError("it has no training rows")
        for x, t in parts:
            if (x.shape, t.shape) != ((len(x), design.size.inputs), (len(x), design.size.outputs)):
                raise ValueError("its rows do not have the design's shape")
            if not ((np.abs(x) <= 2).all() and np.isfinite(t).all()):
                raise ValueError("it does not hold scaled rows")
        excerpt = _read_excerpt(arrays, design) if "excerpt_words" in arrays else None
        takes = _read_takes(arrays, design, len(parts[2].x)) if "takes_t" in arrays else None
    except (ValueError, KeyError, TypeError) as error:
        raise DesignError(f"{path} is damaged ({error}); remove it, or run `oselm design` again") from None
    return Split(parts[0], parts[1], parts[2], anomalous, excerpt, takes, begins)


def _read_takes(arrays: Mapping[str, NDArray[Any]], design: Design, windows: int) -> Takes:
    t, decided, of = arrays["takes_t"].astype(float), arrays["takes_decided"].astype(bool), arrays["takes_of"]
    shapes = (decided.size, 1 if design.detects else design.size.outputs), (len(t),), (windows,)
    fits = (t.shape, decided.shape, of.shape) == shapes and of.dtype.kind == "i" and np.isfinite(t).all()
    if not (fits and windows and np.isin(of, np.flatnonzero(decided)).all()):
        raise ValueError("its takes are not those of its test rows")
    return Takes(t, decided, of)


def _read_excerpt(arrays: Mapping[str, NDArray[Any]], design: Design) -> Excerpt:
    words, t, front = arrays["excerpt_words"], arrays["excerpt_t"].astype(float), design.encoding.front_end
    lengths, rows = None, front.length if front else 0
    if front and front.events:
        lengths, rows = arrays["excerpt_lengths"], int(arrays["excerpt_lengths"].max())
        if lengths.shape != (len(t),) or lengths.dtype.kind != "i" or lengths.min() < front.events.frame:
            raise ValueError("its takes are not those of the design's front end")
    shapes = front and ((len(t), rows, len(front.scales)), (len(t), design.size.outputs))
    if (words.shape, t.shape) != shapes or words.dtype != np.int32 or not (len(t) and np.isfinite(t).all()):
        raise ValueError("its windows are not those of the design's front end")
    return Excerpt(words, t, lengths)
