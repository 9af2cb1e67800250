"""The program of the virtual board: a core's Verilog inside `harness.cpp`."""

from __future__ import annotations

import os
import re
from pathlib import Path

from . import verilator
from .errors import BoardError

# An older Verilator refuses the waiver of a warning that it does not know.
_WAIVER = re.compile(rb"/\* verilator lint_off \w+ \*/")


def build(verilog: bytes) -> Path:
    """The program for this Verilog, from the user's cache if it was built before."""
    harness = Path(__file__).with_name("harness.cpp").read_bytes()
    sources = {"oselm_core.v": _WAIVER.sub(b"", verilog), "harness.cpp": harness}
    try:
        return verilator.build("oselm_core", sources, _cache_folder(), options=("-O3", "--x-assign", "fast"))
    except verilator.BuildError as error:
        raise BoardError(f"cannot build the virtual board: {error}") from None


def _cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "oselm"
    return Path(os.environ.get("OSELM_CACHE") or default).absolute() / "virtual"
