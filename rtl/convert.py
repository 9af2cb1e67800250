"""Convert a design to Verilog."""

import json
import os
import subprocess
import sys

from oselm.host.states.state_file import RuleMemory
from oselm.model.design.file import decode_design, encode_design
from oselm.model.design.schema import Design
from oselm.model.program.sensor import Learning, Sensor
from oselm.rtl.core import CoreNetlist
from oselm.rtl.sensor.top import SensorNetlist
from oselm.rtl.serial.link import LinkNetlist
from oselm.rtl.verilog.banner import with_banner
from oselm.rtl.verilog.fragments import read_sources_once
from oselm.rtl.verilog.writer import WAIVERS
from oselm.support.errors import ToolError


def to_verilog(subject: Design | Sensor, *, link: bool = False) -> bytes:
    """The Verilog of a design's core, of the sensor around it, or of its serial `link`; the same every time.

    MyHDL's names and order depend on hash seeds and on earlier conversions, so it gets a fresh process.
    """
    design, site = (
        (subject.design, [json.dumps([subject.memory, subject.learning])])
        if isinstance(subject, Sensor)
        else (subject, [])
    )
    process = subprocess.run(
        # `-m` would put frames with no source, the slowest kind, on the stack.
        [sys.executable, "-P", __file__, *(["link"] if link else site)],
        input=encode_design(design),
        capture_output=True,
        env=os.environ | {"PYTHONHASHSEED": "0", "PYTHONUTF8": "1"},  # MyHDL names no encoding
        check=False,
    )
    if process.returncode:
        lines = process.stderr.decode(errors="replace").splitlines() or [
            f"it stopped with status {process.returncode}"
        ]
        error = ToolError(f"cannot convert the design to Verilog: {lines[-1]}")
        error.add_note("\n".join(lines[:-1]))
        raise error
    reasons = "".join(f"//     {name}: {reason}.\n" for name, reason in WAIVERS.items())
    opening = f"\n// These warnings of a linter are waived, on the lines where they arise:\n{reasons}"
    body = opening.encode(), b"`default_nettype none\n", process.stdout, b"`default_nettype wire\n"
    return with_banner(subject, b"".join(body))


if __name__ == "__main__":
    read_sources_once()
    given = decode_design(sys.stdin.buffer.read(), "the design")
    netlist: CoreNetlist | SensorNetlist | LinkNetlist
    if sys.argv[1:] == ["link"]:
        netlist = LinkNetlist(given)
    elif sys.argv[1:]:
        memory, learning = json.loads(sys.argv[1])
        netlist = SensorNetlist(Sensor(given, RuleMemory(*memory), Learning(*learning)))
    else:
        netlist = CoreNetlist(given)
    try:
        sys.stdout.buffer.write(f"`timescale 1ns/1ps\n\n{netlist.verilog()}\n".encode("ascii"))
    except OSError as failure:
        sys.exit(f"{failure.strerror or failure}, in the temporary folder; make room there, or set TMPDIR")
