"""A design folder: `design.json`, the Verilog, and the rows that later commands replay."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from oselm.dataset.split import Samples, Split
from oselm.host.files import read_arrays, write_arrays, write_atomically
from oselm.model.design import Design, DesignError
from oselm.model.design_file import decode_design, encode_design
from oselm.rtl.convert import TOP, banner, to_verilog

DESIGN_FILE, VERILOG_FILE, SAMPLES_FILE = "design.json", f"{TOP}.v", "samples.npz"
STATE_FILE, REPORT_FILE = "state.json", "report.html"
OLD_VERILOG_FILE = f"{VERILOG_FILE}.old"
_PARTS = ("initial", "online", "test")


def check_writable(folder: Path) -> None:
    """Refuse, before the work, a place where no folder can be."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise DesignError(f"{nearest} is a file; give a folder for the design")


def _origin(design: Design) -> str:
    """What ties rows to a design, and outlasts an edit of its formats."""
    return hashlib.sha256(
        json.dumps([design.seed, design.encoding.low, design.encoding.high]).encode()
    ).hexdigest()


def write_folder(folder: Path, design: Design, split: Split) -> list[str]:
    """Write a design's files, once the Verilog is made. Other files in the folder stay."""
    verilog = to_verilog(design)
    arrays = {f"{part}_{name}": getattr(getattr(split, part), name) for part in _PARTS for name in "xt"}
    if split.anomalous is not None:
        arrays["anomalous"] = split.anomalous
    folder.mkdir(parents=True, exist_ok=True)
    write_arrays(folder / SAMPLES_FILE, {"origin": _origin(design), **arrays})
    write_atomically(folder / VERILOG_FILE, verilog)
    write_atomically(folder / DESIGN_FILE, encode_design(design))
    return [str(folder / name) for name in (DESIGN_FILE, VERILOG_FILE, SAMPLES_FILE)]


def read_design(folder: Path) -> Design:
    """The validated design of a folder."""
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
        anomalous = arrays["anomalous"].astype(bool) if "anomalous" in arrays else None
        if anomalous is not None and anomalous.shape != (len(parts[2].x),):
            raise ValueError("its marks are not those of its test rows")
        if not (len(parts[0].x) and len(parts[1].x)):
            raise ValueError("it has no training rows")
        for x, t in parts:
            if (x.shape, t.shape) != ((len(x), design.size.inputs), (len(x), design.size.outputs)):
                raise ValueError("its rows do not have the design's shape")
            if not ((np.abs(x) <= 2).all() and np.isfinite(t).all()):
                raise ValueError("it does not hold scaled rows")
    except (ValueError, KeyError, TypeError) as error:
        raise DesignError(f"{path} is damaged ({error}); remove it, or run `oselm design` again") from None
    return Split(parts[0], parts[1], parts[2], anomalous)


def is_current(folder: Path, design: Design) -> bool:
    """Whether the folder's Verilog was generated from this design."""
    path = folder / VERILOG_FILE
    return path.exists() and banner(design).rstrip() in path.read_bytes()


def current_verilog(folder: Path, design: Design) -> tuple[bytes, list[str]]:
    """The folder's Verilog, edits included. If it was missing or another design's it is new, with a note."""
    path = folder / VERILOG_FILE
    if is_current(folder, design):
        return path.read_bytes(), []
    verilog = to_verilog(design)
    if path.exists():  # it may hold edits
        path.replace(path.with_name(OLD_VERILOG_FILE))
    write_atomically(path, verilog)
    return verilog, [
        f"{VERILOG_FILE} was generated again; any file of another design is now {OLD_VERILOG_FILE}"
    ]
