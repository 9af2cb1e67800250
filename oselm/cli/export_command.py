"""The options and the table of `oselm export`."""

import argparse
import shlex
from typing import Any


def add_export_options(sub: argparse.ArgumentParser) -> None:
    """Each option's name is a keyword of `oselm.export`."""
    add = sub.add_argument
    add("-o", "--output", metavar="OUT", required=True, help="the folder to write")
    add(
        "--part", metavar="PART", help="the FPGA, as Vivado names it (default: the PYNQ-Z1's xc7z020clg400-1)"
    )
    add("--clock", type=float, metavar="MHZ", help="the clock to build for (default: 100)")


def export_table(result: dict[str, Any]) -> str:
    """The result of `oselm export`."""
    rows = [
        ("wrote", f"{len(result['files'])} files in {result['output']}; its README.md lists every step"),
        ("for", f"{result['part']} at {result['clock']:g} MHz (never yet run in Vivado or on a board)"),
        ("next", f"cd {shlex.quote(result['output'])}"),
        ("with no board", "python3 example.py --virtual"),
        ("with Vivado", "vivado -mode batch -source vivado/bitstream.tcl"),
        *(("note", note) for note in result["notes"]),
    ]
    return "\n".join(f"{name:15}{text}" for name, text in rows)
