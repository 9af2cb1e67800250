"""Open a bundle, and a link to its core."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

from ..files import recover
from ..links.link import BITSTREAM_FILE, VERILOG_FILE, Link, identify
from ..links.pynq.dma import DmaLink
from .description import DESCRIPTION_FILE, Description

TIMEOUT = 30.0


def connect(
    folder: Any, bitstream: Any, virtual: bool, timeout: float, state: str | None = None
) -> tuple[Description, Link]:
    """A bundle's description, and a link to its core, which has no state yet. `state` is only checked."""
    if not (isinstance(timeout, (int, float)) and 0 < timeout < math.inf):
        raise ValueError(f"timeout must be a number of seconds above 0, not {timeout!r}")
    home = home_of(folder)
    description = Description.read(home / DESCRIPTION_FILE)
    description.state(state)
    default = home / (VERILOG_FILE if virtual else BITSTREAM_FILE)
    path = default if bitstream is None else Path(bitstream)
    doubt = description.doubt_of(path if virtual else home / VERILOG_FILE)
    if doubt:
        warnings.warn(f"this core is NOT PROVEN, as {doubt}; watch counters()", RuntimeWarning, stacklevel=3)
    link = DmaLink(path, description.layout, virtual, float(timeout))
    identify(link, description.layout, path)
    return description, link


def home_of(folder: Any) -> Path:
    """The folder that was given, or else the bundle that holds this driver."""
    home = Path(__file__).resolve().parents[2] if folder is None else Path(folder)
    recover(home)
    return home
