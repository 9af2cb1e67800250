"""A design folder: `design.json`, the Verilog, and the rows that later commands replay."""

import hashlib
import json
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.folder.verilog_file import SENSOR_FILE, file_of, generate, place_aside, read_verilog, subjects_of
from oselm.host.files import recover, replace_files
from oselm.model.design.file import decode_design, encode_design
from oselm.model.design.schema import Design
from oselm.model.evaluation.samples import Excerpt, Samples, Split
from oselm.rtl.banner import is_intact
from oselm.support.archives import encode_arrays, read_arrays
from oselm.support.errors import DesignError

DESIGN_FILE, SAMPLES_FILE, STATE_FILE, REPORT_FILE = "design.json", "samples.npz", "state.json", "report.html"
_PARTS = ("initial", "online", "test")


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
    folder: Path, design: Design, split: Split, more: Mapping[str, bytes] | None = None
) -> tuple[list[str], list[str]]:
    """Write all of a design's files and any `more`, or none. Returns their paths, and any warning.

    Other files in the folder stay, and Verilog that may hold edits is kept beside the new.
    """
    subjects = subjects_of(design)
    with ThreadPoolExecutor() as pool:
        verilog = dict(zip(map(file_of, subjects), pool.map(generate, subjects), strict=True))
    arrays = {f"{part}_{name}": getattr(getattr(split, part), name) for part in _PARTS for name in "xt"}
    if split.anomalous is not None:
        arrays["anomalous"] = split.anomalous
    if split.excerpt is not None:
        arrays |= {f"excerpt_{name}": values for name, values in split.excerpt._asdict().items()}
    contents = {
        DESIGN_FILE: encode_design(design),
        **verilog,
        SAMPLES_FILE: encode_arrays({"origin": _origin(design), **arrays}),
        **(more or {}),
    }
    olds = {file_of(each): old for each in subjects if (old := read_verilog(folder, each)) is not None}
    aside = {place_aside(folder, file, old): file for file, old in olds.items() if not is_intact(old)}
    replace_files(folder, contents | {name: olds[file] for name, file in aside.items()})
    stale = folder / SENSOR_FILE
    if SENSOR_FILE not in contents and stale.is_file() and is_intact(stale.read_bytes()):
        stale.unlink()
    notes = [f"the old {file} may hold edits, and is now {name}" for name, file in aside.items()]
    return [str(folder / name) for name in contents], notes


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
        excerpt = _read_excerpt(arrays, design) if "excerpt_words" in arrays else None
    except (ValueError, KeyError, TypeError) as error:
        raise DesignError(f"{path} is damaged ({error}); remove it, or run `oselm design` again") from None
    return Split(parts[0], parts[1], parts[2], anomalous, excerpt)


def _read_excerpt(arrays: Mapping[str, NDArray[Any]], design: Design) -> Excerpt:
    words, t, front = arrays["excerpt_words"], arrays["excerpt_t"].astype(float), design.encoding.front_end
    shapes = front and ((len(t), front.length, len(front.scales)), (len(t), design.size.outputs))
    if (words.shape, t.shape) != shapes or words.dtype != np.int32 or not (len(t) and np.isfinite(t).all()):
        raise ValueError("its windows are not those of the design's front end")
    return Excerpt(words, t)
