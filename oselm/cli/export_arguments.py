"""The options of `oselm export`."""

import argparse


def add_export_options(sub: argparse.ArgumentParser) -> None:
    """Each option's name is a keyword of `oselm.export`."""
    add = sub.add_argument
    add("-o", "--output", metavar="OUT", required=True, help="the folder to write")
    add(
        "--part", metavar="PART", help="the FPGA, as Vivado names it (default: the PYNQ-Z1's xc7z020clg400-1)"
    )
    add("--clock", type=float, metavar="MHZ", help="the clock to build for (default: 100)")
    add("--state", metavar="trained|initial|FILE", help="the state to start from (default: trained)")
    add(
        "--margin", type=float, metavar="M", help="by which a sensor core learns (default: the suggested one)"
    )
