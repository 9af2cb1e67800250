"""The formal properties of a sensor core. Each holds around any core that keeps the protocol."""

import re
from collections.abc import Callable

from oselm.host.protocol.packets import Request
from oselm.model.design.sensor import Sensor
from oselm.rtl.ports import stream_layout
from oselm.rtl.sensor.intake import ring_depth
from scripts.signoff.library.processes import signals
from scripts.signoff.library.proofs import Proof, from_any_state, properties_in


def _around_any_core(verilog: str) -> str:
    """Data that only steers whether a window is learned, or a batch goes on, is left open too."""
    text, count = re.subn(r"(?ms)^\w+ u_core \(.*?^\);\n", lambda _: properties_in("any_core"), verilog)
    for name in ("window_learns", "host_control_is_final"):
        text, found = re.subn(rf"(?m)^( +|assign ){name} <?= .*\n", "", text)
        text = re.sub(rf"(?m)^(?:reg|wire) {name}\b.*", f"(* anyseq *) wire {name};", text)
        count += found
    if count != 3:
        raise ValueError("the Verilog no longer has the core and the signals that this proof replaces")
    return text


def handshakes(sensor: Sensor, verilog: str) -> Proof:
    """On the host's stream, the core's and that of decisions, a word stays until it is taken.

    None is offered after power-up or a reset, and a row is never refused.
    """
    streams = {
        "m_axis": "m_axis_tdata, m_axis_tlast",
        "to_core": "to_core_tdata, to_core_tkeep, to_core_tlast",
        "m_decision": "m_decision_tdata, m_decision_tuser",
    }
    lines = ["reg f_was_reset = 1;", "always @(posedge aclk) f_was_reset <= !aresetn;"]
    for name, word in streams.items():
        lines += [
            f"reg f_{name}_stalled = 0;",
            f"reg [255:0] f_{name}_word = 0;",
            f"always @(posedge aclk) f_{name}_stalled <= aresetn && {name}_tvalid && !{name}_tready;",
            f"always @(posedge aclk) f_{name}_word <= {{{word}}};",
            f"wire f_{name} = !(f_was_reset && {name}_tvalid)",
            f"    && (!f_{name}_stalled || ({name}_tvalid && f_{name}_word == {{{word}}}));",
        ]
    lines += [
        f"wire f_good = s_row_tready && {' && '.join(f'f_{name}' for name in streams)};",
        "wire f_cover = f_m_decision_stalled && window_waiting && m_axis_tvalid;",
    ]
    fault = r"(window_due = \(window_waiting) && \(!m_decision_tvalid\)", r"\1"
    return Proof(_around_any_core(verilog), sensor.top, "\n".join(lines), fault, "pdr")


def reset(sensor: Sensor, verilog: str) -> Proof:
    """From any state, one cycle of reset brings each register but the `unreset` to its state of power-up."""
    control = {
        name: each.initial for name, each in signals(verilog).items() if each.initial and not each.is_exempt
    }
    properties = f"""
reg f_was_reset = 0, f_was_busy = 0;
wire f_rests = &{{{", ".join(f"{name} == {initial}" for name, initial in control.items())}}};
always @(posedge aclk) {{f_was_reset, f_was_busy}} <= {{!aresetn, !f_rests}};
wire f_good = !f_was_reset || f_rests;
wire f_cover = f_was_busy && f_was_reset;"""
    anything = re.sub(r"(?ms)^\w+ u_core \(.*?^\);\n", "", from_any_state(verilog))  # the core drives nothing
    return Proof(anything, sensor.top, properties, (r"(_d2 <= \(\w+) && aresetn", r"\1"), "pdr")


def sharing(sensor: Sensor, verilog: str) -> Proof:
    """Neither the host nor the sensor gets a word into the other's packet, or out of its response."""
    layout = stream_layout(sensor.design)
    spans = {f"F_{code.name}": layout.span(layout.record(code)) for code in (Request.TRAIN, Request.PREDICT)}
    spans |= {"F_STATE": layout.span(("P", "beta")), "F_THRESHOLD": layout.words.get("threshold", 0)}
    fault = r"\(restoring \|\| deciding \|\| serving\)", "(restoring || serving)"
    return Proof(_around_any_core(verilog), sensor.top, properties_in("sharing", **spans), fault, "pdr")


def ring(sensor: Sensor, verilog: str) -> Proof:
    """No row is stored over a window that waits, however the rows come."""
    words = sensor.window.length * sensor.channels
    depth = ring_depth(words)
    properties = f"""
wire [{(depth - 1).bit_length() - 1}:0] f_ahead = row_address - window_end;
wire f_cover = row_stored && window_waiting && f_ahead == {words - 2 * sensor.channels};
wire f_good = !(row_stored && window_waiting) || f_ahead <= {depth - words - sensor.channels};"""
    fault = r"(row_address = \w+ \? )window_end", r"\1row_cutter_tail"
    return Proof(_around_any_core(verilog), sensor.top, properties, fault, "pdr")


#: Each takes a sensor and its Verilog.
SENSOR_PROOFS: dict[str, Callable[[Sensor, str], Proof]] = {
    "sensor's handshakes": handshakes,
    "sensor's reset": reset,
    "sharing": sharing,
    "ring": ring,
}
