"""The options of `oselm export`."""

import argparse
from typing import get_args

from oselm.model.choices import TargetName


def add_export_options(sub: argparse.ArgumentParser) -> None:
    """Each option's name is a keyword of `oselm.export`."""
    add = sub.add_argument
    add("-o", "--output", metavar="OUT", required=True, help="the folder to write")
    add(
        "--target",
        choices=get_args(TargetName),
        help="the board, or c for a C library (default: the design's); for a ULX3S it builds oselm.bit",
    )
    add(
        "--part", metavar="PART", help="the FPGA, as Vivado names it (default: the PYNQ-Z1's xc7z020clg400-1)"
    )
    add("--clock", type=float, metavar="MHZ", help="the clock to build for (default: 100)")
    add("--state", metavar="trained|initial|FILE", help="the state to start from (default: trained)")
    add(
        "--margin",
        type=float,
        metavar="M",
        help="by which a sensor core or the C learns (default: the suggested one)",
    )
