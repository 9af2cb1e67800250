"""Load a build of engine.cpp, and mirror its structures."""

import ctypes
from ctypes import POINTER, c_double, c_int64, c_uint64, c_void_p
from pathlib import Path
from typing import Any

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


def load(path: Path) -> ctypes.CDLL:
    """The library in a file."""
    found = ctypes.CDLL(str(path))
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(found, name)
        function.restype, function.argtypes = result, arguments
    return found
