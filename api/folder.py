"""A design folder: `design.json`, the Verilog, and the rows that later commands replay."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np

from oselm.dataset.split import Samples, Split
from oselm.host.files import write_atomically
from oselm.model.design import Design, DesignError
from oselm.model.design_file import decode_design, encode_design
from oselm.rtl.convert import TOP, banner, to_verilog

DESIGN_FILE, VERILOG_FILE, SAMPLES_FILE = "design.json", f"{TOP}.v", "samples.npz"
_PARTS = ("initial", "online", "test")


def write_folder(folder: Path, design: Design, split: Split) -> list[str]:
    """Write a design's files, once all of them are made. Other files in the folder stay."""
    samples = io.BytesIO()
    arrays = {f"{part}_{name}": getattr(getattr(split, part), name) for part in _PARTS for name in "xt"}
    np.savez_compressed(samples, **arrays)
    files = {
        SAMPLES_FILE: samples.getvalue(),
        VERILOG_FILE: to_verilog(design),
        DESIGN_FILE: encode_design(design),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)
    return [str(folder / name) for name in sorted(files)]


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
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            parts = [Samples(*(archive[f"{part}_{name}"].astype(float) for name in "xt")) for part in _PARTS]
        for x, t in parts:
            if (x.shape, t.shape) != ((len(x), design.size.inputs), (len(x), design.size.outputs)):
                raise ValueError("its rows do not have the design's shape")
            if not (len(x) and (np.abs(x) <= 2).all() and (np.abs(t) <= 2).all()):
                raise ValueError("it does not hold scaled rows")
    except (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DesignError(f"{path} is damaged ({error}); remove it, or run `oselm design` again") from None
    return Split(*parts)


def current_verilog(folder: Path, design: Design) -> tuple[bytes, bool]:
    """The folder's Verilog, edits included, and whether it was missing or another design's and is new."""
    path = folder / VERILOG_FILE
    verilog = path.read_bytes() if path.exists() else b""
    if verilog.startswith(banner(design).rstrip()):
        return verilog, False
    verilog = to_verilog(design)
    write_atomically(path, verilog)
    return verilog, True
