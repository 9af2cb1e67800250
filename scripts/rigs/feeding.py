"""Feed a sensor's Verilog a long signal, with no host and no Python in the loop."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oselm.host.protocol.packets import packed, unpacked
from oselm.host.virtual.builds import run_tool
from oselm.host.virtual.verilator import build
from oselm.model.program.sensor import Sensor
from oselm.rtl.sensor.ports import SensorPorts
from oselm.rtl.sensor.top import SensorNetlist
from oselm.store.folder import read_design
from oselm.store.verilog import whole_verilog
from oselm.support.cache import cache_folder
from oselm.tb.sensor.reference import Decision

_CLOCK = b"""#include "Vtop.h"
double sc_time_stamp() { return 0; }
int main() {
    Vtop top;
    while (!Verilated::gotFinish()) top.aclk ^= 1, top.eval();
}
"""
_STEERED = ("learn", "commission", "listen", "s_row_tlast", "s_row_tuser", "s_row_tdata")


class Take(NamedTuple):
    """Sensor words by row and channel, each row's TUSER or one for all, and the levels of three pins.

    Its last row has TLAST.
    """

    words: Any
    labels: Any = 0
    learn: bool = False
    commission: bool = False
    listen: bool = False


class Fed(NamedTuple):
    """What came out of a sensor core that was fed with rows."""

    decisions: list[Decision]
    rows_lost: int


def _feeder(sensor: Sensor, netlist: SensorNetlist, gap: int) -> bytes:
    ports = SensorPorts(sensor)
    steered = [name for name in _STEERED if name in ports.inputs]
    rests = "event_pending" if netlist.hearing else "0"
    tied = {"aresetn": 1, "m_decision_tready": 1}
    inputs = (
        f"reg [{bits - 1}:0] {name} = {tied.get(name, 0)};"
        for name, bits in ports.inputs.items()
        if name != "aclk"
    )
    return f"""`ifdef __ICARUS__
module feeder; reg aclk = 0; always #5 aclk = !aclk;
`else
module feeder (input aclk);
`endif
{" ".join(inputs)}
{" ".join(f"wire [{bits - 1}:0] {name};" for name, bits in ports.outputs.items())}
{sensor.top} sensor ({", ".join(f".{name}({name})" for name in (*ports.inputs, *ports.outputs))});
reg [{sum(ports.inputs[name] for name in steered) - 1}:0] row;
integer file, found = 1, pause = {netlist.restore_cycles};
initial file = $fopen("rows.hex", "r");
always @(posedge aclk) begin
    s_row_tvalid <= 0;
    if ({rests}) pause <= pause;
    else if (pause > 1) pause <= pause - 1;
    else if (found != 1) $finish;
    else begin
        found = $fscanf(file, "%h", row);
        if (found == 1) {{s_row_tvalid, {", ".join(steered)}}} <= {{1'b1, row}};
        pause <= found == 1 ? {gap} : {2 * netlist.window_cycles};
    end
    if (m_decision_tvalid) $display("decision %h %h", m_decision_tdata, m_decision_tuser);
    if (row_lost) $display("lost");
end
endmodule
""".encode()


def _lines(ports: SensorPorts, takes: Sequence[Take]) -> str:
    lines = []
    for take in takes:
        labels = np.broadcast_to(np.array(take.labels, dtype=object), len(take.words))
        for number, (words, label) in enumerate(zip(take.words.tolist(), labels, strict=True), 1):
            values = *take[2:], number == len(labels), label, packed(ports.row, words)
            line = 0
            for name, value in zip(_STEERED, values, strict=True):
                line = line << ports.inputs[name] | int(value) if name in ports.inputs else line
            lines.append(f"{line:x}\n")
    return "".join(lines)


def feed(folder: Path, takes: Sequence[Take], simulator: str, work: Path, gap: int | None = None) -> Fed:
    """Play takes into the Verilog of a design folder, a row every `gap` cycles or at its highest rate.

    The rows of an event design pause while an event is pending.
    """
    sensor = Sensor(read_design(folder))
    netlist, ports = SensorNetlist(sensor), SensorPorts(sensor)
    verilog = whole_verilog(folder, sensor.design)[0]
    verilog += _feeder(sensor, netlist, gap or netlist.patient_row_cycles)
    work.mkdir(parents=True, exist_ok=True)
    (work / "rows.hex").write_text(_lines(ports, takes), encoding="utf-8")
    if simulator == "icarus":
        (work / "feeder.v").write_bytes(verilog)
        run_tool(["iverilog", "-g2012", "-o", "feeder.vvp", "feeder.v"], work)
        command = ["vvp", "feeder.vvp"]
    else:
        sources = {"feeder.v": verilog, "clock.cpp": _CLOCK}
        command = [
            str(build("feeder", sources, cache_folder() / "feeder", options=("-O3", "--x-assign", "fast")))
        ]
    said = [line.split() for line in run_tool(command, work).splitlines()]
    found = [each[1:] for each in said if each[0] == "decision"]
    decisions = [Decision(unpacked(ports.decision, int(data, 16)), int(marks, 16)) for data, marks in found]
    return Fed(decisions, said.count(["lost"]))
