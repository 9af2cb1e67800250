"""Build engine.cpp once, load it, and mirror its structures."""

import ctypes
import hashlib
import os
import platform
import sys
import tempfile
from ctypes import POINTER, c_double, c_int64, c_uint64, c_void_p
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from oselm.host.virtual.verilator import BuildError, find_compiler, run_tool
from oselm.support.cache import cache_folder

_SOURCES = ("engine.cpp", "wide.h")
# The bounds of error assume that each operation on doubles is rounded once, as it is written.
_OPTIONS = ("-std=gnu++17", "-O3", "-ffp-contract=off", "-fwrapv", "-fPIC", "-shared", "-w")
_LIMBS = 6
WIDE_BITS = 64 * _LIMBS

Wide = c_uint64 * _LIMBS


def wide(value: int) -> Any:
    """An integer, in two's complement."""
    return Wide(*(value >> 64 * limb & (1 << 64) - 1 for limb in range(_LIMBS)))


class Instruction(ctypes.Structure):
    """One variable's value. `instructions.py` fills it in."""

    _fields_ = (
        *(
            (name, c_int64)
            for name in ("kind", "out", "counter", "rows", "inner", "columns", "left", "right")
        ),
        *((name, c_int64) for name in ("transposed", "first", "second", "shift", "rise")),
        ("product", c_double),
        ("fractions", c_double * 2),
        ("wholes", c_double * 2),
        ("unit", c_double),
        ("factors", Wide * 3),
        ("least", Wide),
        ("greatest", Wide),
    )


class Job(ctypes.Structure):
    """For each sample: take the inputs, run the instructions, give the output, and keep the new states.

    If it is `gated`, an output above the threshold keeps the old ones.
    """

    _fields_ = (
        ("instructions", POINTER(Instruction)),
        ("inputs", c_void_p * 2),
        ("outputs", c_void_p),
        ("tallies", c_void_p),
        ("length", c_int64),
        ("samples", c_int64),
        ("input_arrays", c_int64 * 2),
        ("limbs", c_int64 * 2),
        ("output", c_int64),
        ("states", c_int64),
        ("old_arrays", c_int64 * 2),
        ("new_arrays", c_int64 * 2),
        ("gated", c_int64),
        ("threshold", Wide),
    )


_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "engine_new": (c_void_p, c_int64, c_void_p),
    "engine_delete": (None, c_void_p),
    "engine_write": (None, c_void_p, c_int64, c_void_p, c_int64),
    "engine_read": (None, c_void_p, c_int64, c_void_p),
    "engine_run": (None, c_void_p, POINTER(Job), c_int64),
}


def library() -> ctypes.CDLL | None:
    """None if it cannot be built or loaded, or if OSELM_ENGINE is `python`."""
    return None if os.environ.get("OSELM_ENGINE") == "python" else _loaded()


@cache
def _loaded() -> ctypes.CDLL | None:
    sources = {name: (files(__package__) / name).read_bytes() for name in _SOURCES}
    key = repr((sources, _OPTIONS, sys.platform, platform.machine(), platform.libc_ver()))
    path = cache_folder() / "engine" / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.so"
    try:
        if not _is_whole(path):
            _build(sources, path)
        found = ctypes.CDLL(str(path))
    except (BuildError, OSError, ValueError):
        return None
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(found, name)
        function.restype, function.argtypes = result, arguments
    return found


def _is_whole(path: Path) -> bool:
    """A library ends with its own checksum, as loading a damaged one would kill the process."""
    content = path.read_bytes() if path.exists() else b""
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _build(sources: dict[str, bytes], path: Path) -> None:
    if (compiler := find_compiler()) is None:
        raise BuildError("there is no C++ compiler")
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as name:  # so that builds may run side by side
        work = Path(name)
        for file, content in sources.items():
            (work / file).write_bytes(content)
        run_tool([*compiler, *_OPTIONS, _SOURCES[0], "-o", path.name], work)
        content = (work / path.name).read_bytes()
        (work / path.name).write_bytes(content + hashlib.sha256(content).digest())
        (work / path.name).replace(path)
