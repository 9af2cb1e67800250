"""Program the FPGA through `pynq`, or start a virtual board."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any

from ...errors import BoardError
from . import stand_in
from .clock import choose_clock


def library_for(bitstream: Path, virtual: bool) -> Any:
    """`pynq` or its stand-in, once the files that it will need are found. The FPGA is not touched."""
    if virtual:
        if bitstream.suffix != ".v" or not bitstream.is_file():
            raise BoardError(f"the virtual board runs a core's Verilog, and {bitstream} is no such file")
        return stand_in
    try:
        library = importlib.import_module("pynq")
    except ImportError as error:
        raise BoardError(
            f"cannot import pynq ({error}); on the board use PYNQ's own Python, and elsewhere the "
            "virtual board (virtual=True, or --virtual)"
        ) from None
    for path in (bitstream, bitstream.with_suffix(".hwh")):
        if not path.is_file():
            raise BoardError(f"{path} is missing; vivado/bitstream.tcl makes the .bit and its .hwh")
    return library


def program(library: Any, bitstream: Path) -> tuple[Any, Any]:
    """Load a bitstream, which resets the core. Returns the overlay and its DMA."""
    try:
        overlay = library.Overlay(str(bitstream.absolute()), download=False)
        names = [name for name, ip in overlay.ip_dict.items() if ":ip:axi_dma:" in str(ip["type"])]
        if len(names) > 1:
            names = [name for name in names if name.rpartition("/")[2] == "oselm_dma"]
        if len(names) != 1:
            raise BoardError(
                f"{bitstream} is the wrong bitstream: it needs one AXI DMA, or among several one "
                "named oselm_dma"
            )
        if library is not stand_in:
            choose_clock(library, overlay, bitstream.with_suffix(".hwh"))
        overlay.download()
        dma = overlay
        for step in names[0].split("/"):
            dma = getattr(dma, step)
        if dma.sendchannel is None or dma.recvchannel is None:
            raise BoardError(f"{bitstream} is the wrong bitstream: its DMA lacks a channel")
    except BoardError:
        raise
    except Exception as error:  # pynq raises many kinds
        raise BoardError(f"cannot load {bitstream}: {error}") from error
    return overlay, dma
