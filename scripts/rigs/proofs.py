"""The formal properties. In each, the wire f_good must always be high, and f_cover must be able to be."""

import re
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from oselm.host.protocol.packets import Request
from oselm.model.choices import DEFAULT_NAME
from oselm.model.design.schema import Design
from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor
from oselm.rtl.blocks.signals import Sig, flag, signed
from oselm.rtl.core import CoreNetlist
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Netlist, Wire
from oselm.rtl.proven.reciprocal import reciprocal
from oselm.rtl.sensor.intake import ring_depth
from oselm.rtl.shell.ports import stream_layout
from oselm.rtl.verilog.writer import write_modules
from oselm.targets.known import DEFAULT_TARGET
from scripts.rigs.verilog import Answer, Engine, decide, signals, with_properties

#: Places a unit on the operands a and b and the flag `valid`, and narrows its result to the variable v.
Compute = Callable[[Pipeline, Wire, Wire, Wire], Wire]


def unit_for(
    compute: Compute,
    a_format: Format,
    b_format: Format,
    fmt: Format,
    tile: tuple[int, int] = DEFAULT_TARGET.multiplier.factors,
) -> tuple[str, int]:
    """The Verilog of the module `unit`, and its latency."""
    target = replace(DEFAULT_TARGET, multiplier=DEFAULT_TARGET.multiplier._replace(factors=tile))
    net = Pipeline(flag(), flag(), {"v": fmt}, target)
    a, b = (Wire(signed(f.signed_width), 0, f.fraction_bits) for f in (a_format, b_format))
    valid = Wire(flag())
    result = compute(net, a, b, valid)
    ports = {"clk": net.clk, "rst_n": net.rst_n, "valid": valid.signal, "a": a.signal, "b": b.signal}
    outputs = {
        "value": result.signal,
        "over": net.events["v.overflow"][0],
        "under": net.events["v.underflow"][0],
    }
    return unit_of(net, ports | outputs), result.stage


def unit_of(net: Netlist, ports: Mapping[str, Sig]) -> str:
    """A netlist as the module `unit`."""
    with ThreadPoolExecutor(1) as pool:  # a new thread's stack is shallow, and MyHDL reads all of it
        return "`timescale 1ns/1ps\n" + pool.submit(write_modules, net, ports, "unit").result()


#: What each of a proof's three questions must be answered with. A cover is reached if "never" fails.
EXPECTED: dict[str, Answer] = {"proof": "holds", "cover": "fails", "broken": "fails"}


@dataclass(frozen=True)
class FormalProof:
    """`fault` is a pattern in the Verilog and a replacement, with which the property must fail."""

    verilog: str
    top: str
    properties: str
    fault: tuple[str, str]
    engine: Engine

    def ask(self, question: str, folder: Path) -> Answer:
        """Decide one of the questions of `EXPECTED`."""
        verilog, claim = self.verilog, "!f_cover" if question == "cover" else "f_good"
        if question == "broken":
            verilog, count = re.subn(*self.fault, verilog, count=1)
            if not count:
                raise ValueError(f"the Verilog has no {self.fault[0]!r} to break")
        text = with_properties(verilog, f"{self.properties}\nalways @* assert ({claim});")
        return decide(text, self.top, folder, self.engine)


def properties_in(name: str, **parameters: int) -> str:
    """The Verilog of a file beside this one, after its parameters."""
    constants = "".join(f"localparam {key} = {value};\n" for key, value in parameters.items())
    return constants + Path(__file__).with_name(f"{name}.v").read_text(encoding="utf-8")


def handshake(_: Design, verilog: str) -> FormalProof:
    """The output stream keeps the rules of AXI4-Stream, whatever the inputs do."""
    return FormalProof(
        verilog,
        DEFAULT_NAME,
        properties_in("handshake"),
        (r"if \(!outlet_\w*stalled\)", "if (1)"),
        "pdr",
    )


def from_any_state(verilog: str) -> str:
    """A core whose registers start with any values."""
    return re.sub(r"(?m)^(reg .*) = .*;", r"\1;", verilog)


def at_rest(_: Design, verilog: str) -> FormalProof:
    """From any state, one cycle of reset brings each register but the `unreset` to its state of power-up.

    There it stays, writing no memory and offering no word, for as long as no word is offered to it.
    """
    control = {
        name: each.initial for name, each in signals(verilog).items() if each.initial and not each.is_exempt
    }
    strobes = re.findall(r"if \((\w+)\) \w+_words\[", verilog)
    properties = f"""
reg f_began = 0, f_was_busy = 0;
wire f_rests = &{{{", ".join(f"{name} == {initial}" for name, initial in control.items())}}}
    && !({" || ".join(strobes)} || m_axis_tvalid);
always @(posedge aclk) {{f_began, f_was_busy}} <= {{1'b1, !f_rests}};
always @* assume (f_began ? !s_axis_tvalid : !aresetn);
wire f_good = !f_began || f_rests;
wire f_cover = f_was_busy && f_rests && aresetn;"""
    return FormalProof(
        from_any_state(verilog), DEFAULT_NAME, properties, (r"(_d2 <= \(\w+) && aresetn", r"\1"), "pdr"
    )


def _is_one_record(design: Design) -> str:
    """The condition that the packet brings a state or a threshold."""
    return "(packet_load || packet_setting)" if design.detects else "packet_load"


def single_record(design: Design, verilog: str) -> FormalProof:
    """A lemma: while a state or a threshold arrives, the count of records to come is 1."""
    properties = f"""
wire f_cover = packet_control_phase == 1 && {_is_one_record(design)};
wire f_good = !f_cover || packet_control_remaining == 1;"""
    return FormalProof(verilog, DEFAULT_NAME, properties, ("remaining <= 1;", "remaining <= 2;"), "pdr")


def one_source(_: Design, verilog: str) -> FormalProof:
    """At most one of a reply's sources and the trailer has a word for the output at a time."""
    sources = set(re.findall(r"assign output_next\w* = (\w+) \?", verilog)) - {"buffered_valid"}
    if len(sources) != 4:
        raise ValueError("the Verilog no longer chooses a reply's word as this proof expects")
    properties = f"""
wire f_good = 3'd0 + {" + ".join(sorted(sources))} + packet_closing <= 1;
wire f_cover = reply_ask_counter_d1;"""
    fault = "reply_replier_ask && packet_identify", "reply_replier_ask"
    return FormalProof(verilog, DEFAULT_NAME, properties, fault, "pdr")


def boundary(_: Design, verilog: str) -> FormalProof:
    """A lemma: the registers at the ports pass on each word once, unchanged, and never hold one back."""
    return FormalProof(
        verilog,
        DEFAULT_NAME,
        properties_in("boundary"),
        (r"request_tlast <= s_axis_tlast", r"\g<0> && 0"),
        "pdr",
    )


def _any_length(design: Design, verilog: str) -> str:
    """A core without its boundary, and in which any sample may be a batch's last.

    By the two lemmas it can do all that the real one can. Its states leave out a word and a 32-bit counter.
    """
    test, declaration = "(packet_control_remaining == 1)", "reg [31:0] packet_control_remaining = 0;"
    if verilog.count(test) != 1 or declaration not in verilog:
        raise ValueError("the Verilog no longer counts a packet's records as this proof expects")
    inner = r"(?:request_t(?:data|keep|last|valid)|response_tready)"
    free = re.sub(rf"(?m)^( +|assign ){inner} <?= .*\n", "", verilog)
    free, count = re.subn(rf"(?m)^(?:reg|wire)( \S+)? ({inner})\b.*", r"(* anyseq *) wire\1 \2;", free)
    if count != 5:
        raise ValueError("the Verilog no longer has the boundary that this proof expects")
    free = free.replace(declaration, f"{declaration}\n(* anyseq *) wire f_last_sample;")
    return free.replace(test, f"(f_last_sample || {_is_one_record(design)})")


def addresses(design: Design, verilog: str) -> FormalProof:
    """No address of a memory ever lies outside it, in use or not. The cover is P's last one."""
    lasts = dict(re.findall(r"(\w+_words) \[0:(\d+)\];", verilog))
    uses = re.findall(r"(\w+_words)\[([A-Za-z_][^\]]*|\d+)\](?! = )", verilog)
    if not lasts or {name for name, _ in uses} != set(lasts):
        raise ValueError("the Verilog uses a memory in a way that this property does not cover")
    top = next(f"{address} == {lasts[name]}" for name, address in uses if re.match(r"(lane0_)?P_", name))
    properties = f"""
wire f_good = {" && ".join(f"{address} <= {lasts[name]}" for name, address in uses)};
wire f_cover = packet_keep && {top};"""
    # The first sweep over P steps too far, but only once a state is loaded and a sample trained on.
    fault = r"((?:P_row_at0|gamma1_outer) == )(\d+)", r"\1\2 + 1"
    return FormalProof(_any_length(design, verilog), DEFAULT_NAME, properties, fault, "explore")


def responses(design: Design, verilog: str) -> FormalProof:
    """Each request gets exactly one response, within a bound on the cycles in which the sink is ready."""
    core, layout = CoreNetlist(design), stream_layout(design)
    patience = max(core.cycles(Request.TRAIN, 5), 6 * max(layout.span(("P", "beta")), len(layout.counters)))
    # A trailer that a stalled sink has not taken is forgotten.
    fault = r"else if \(output_ready\)", "else if (1)"
    return FormalProof(
        _any_length(design, verilog),
        DEFAULT_NAME,
        properties_in("responses", F_PATIENCE=patience),
        fault,
        "explore",
    )


#: Each takes a design and its Verilog.
CORE_PROOFS: dict[str, Callable[[Design, str], FormalProof]] = {
    "handshake": handshake,
    "reset": at_rest,
    "single record": single_record,
    "boundary": boundary,
    "one source": one_source,
    "addresses": addresses,
    "responses": responses,
}


def arithmetic(
    operation: str,
    a: Format,
    b: Format,
    fmt: Format,
    *,
    tile: tuple[int, int] = DEFAULT_TARGET.multiplier.factors,
    digit_bits: int = 2,
) -> FormalProof:
    """A unit gives the exact result of `operation`, rounded to nearest with ties upward, and saturated."""

    def compute(net: Pipeline, left: Wire, right: Wire, valid: Wire) -> Wire:
        if operation == "divide":
            return net.divide("v", left, right, valid)
        if operation == "reciprocal":
            return reciprocal(net, "v", left, valid, digit_bits=digit_bits, signed_divisor=a.signed)
        return net.narrow(
            "v", net.multiply("product", left, right) if operation == "multiply" else left, valid
        )

    verilog, latency = unit_for(compute, a, b, fmt, tile)
    # The exact result, in LSBs of the format, is top / bottom * 2**shift.
    top, bottom, shift, fault = {
        "requantise": ("a", "1", -a.fraction_bits, (r"(above = \()!", r"\1")),
        "multiply": (
            "a * b",
            "1",
            -a.fraction_bits - b.fraction_bits,
            (r"(_aligned = \(\w+ << )", r"\g<1>1 + "),
        ),
        "divide": (
            "a",
            "b",
            b.fraction_bits - a.fraction_bits,
            (r"(quotient = .*_bits});", r"\1 + 1;"),
        ),
        "reciprocal": (
            "1",
            "a",
            a.fraction_bits,
            (r"(<= \w+)\[(\d+):0\];(\s+\w+_bits <= \w+_shifted)", r"\1[\2:0] ^ 1;\3"),
        ),
    }[operation]
    shift += fmt.fraction_bits
    bits = a.signed_width + b.signed_width + fmt.signed_width + abs(shift) + 4
    operands = f"""
localparam signed [{bits - 1}:0] F_LOW = -{bits}'sd{-fmt.minimum}, F_HIGH = {bits}'sd{fmt.maximum};
wire signed [{bits - 1}:0] f_top = {top}, f_bottom = {bottom};
always @* assume ({"1" if a.signed else "a >= 0"});
"""
    settings = {"F_UP": max(shift, 0), "F_DOWN": max(-shift, 0), "F_BITS": bits, "F_LATENCY": latency}
    flags = {"F_DIVIDES": int(bottom != "1"), "F_ONE_AT_A_TIME": int(operation == "reciprocal")}
    properties = operands + properties_in("arithmetic", F_WIDTH=fmt.signed_width, **settings, **flags)
    return FormalProof(verilog, "unit", properties, fault, "dprove")


# A sensor core's properties. Each holds around any core that keeps the protocol.

_CORE = re.compile(r"(?ms)^\w+ u_core \(.*?^\);\n")
#: What steers the jobs from outside them, or follows from data. With these left open, they can do all that
#: they really can, and have few states.
_STEERING = (
    "asked_t(?:data|keep|last|valid)|told_tready|window_waiting|restore_asked|window_learns|host_window_end"
    "|host_request|host_control_is_(?:empty|final)"
)


def _around_any_core(verilog: str) -> str:
    text, count = _CORE.subn(lambda _: properties_in("any_core"), verilog)
    if count != 1:
        raise ValueError("the Verilog no longer has the instance of a core that this proof replaces")
    return text


def _left_open(verilog: str, names: str) -> str:
    """The Verilog, with some signals that take any value in each cycle."""
    free = re.sub(rf"(?m)^( +|assign |always \S+ aclk\) )(?:{names}) <?= .*\n", "", verilog)
    return re.sub(rf"(?m)^(?:reg|wire)( \S+)? ({names})\b.*", r"(* anyseq *) wire\1 \2;", free)


def _recodes(sensor: Sensor) -> str:
    """When the switch may change a word."""
    return "host_heading" if sensor.design.detects else "0"


def _turns(verilog: str) -> str:
    """The wire f_turns: the jobs and their steps leave each other's words alone.

    No word is offered over another, the switch stays while a word waits, and a decision is left as it is.
    """
    deciding = " || ".join(
        name for name in ("output_word", "window_ready", "decide_ready") if name in signals(verilog)
    )
    return f"""
reg f_waited = 0, f_served = 0;
always @(posedge aclk) f_waited <= aresetn && (route_forward || (own_tvalid && !own_tready));
always @(posedge aclk) f_served <= serving;
wire f_turns = !(own_offer && own_tvalid) && !(f_waited && serving != f_served)
    && !(route_forward && !serving)
    && !(m_decision_tvalid && (decision_known || {deciding})) && !(decision_known && ({deciding}));
"""


def handshakes(sensor: Sensor, verilog: str) -> FormalProof:
    """On the host's stream, the core's and that of decisions, a word stays until it is taken.

    None is offered after power-up or a reset, a row is never refused, and the switch changes no word but for
    a header's code. It rests on f_turns, which the proof of the sharing shows.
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
        _turns(verilog),
        "always @* assume (f_turns);",
        "wire f_passed = to_core_tdata[63:4] == asked_tdata[63:4] && to_core_tkeep == asked_tkeep",
        f"    && ({_recodes(sensor)} || to_core_tdata[3:0] == asked_tdata[3:0]);",
        "wire f_back = {told_tvalid, told_tlast, told_tdata}",
        "    == {from_core_tvalid, from_core_tlast, from_core_tdata};",
        "wire f_switch = (serving ? f_passed : to_core_tdata == own_tdata && &to_core_tkeep)",
        "    && (!route_back || f_back);",
        f"wire f_good = s_row_tready && f_switch && {' && '.join(f'f_{name}' for name in streams)};",
        "wire f_cover = f_m_decision_stalled && f_to_core_stalled;",
    ]
    # A decision may come at any time that f_turns allows. The solver need not find the long way to one.
    free = _left_open(verilog, "decision_known")
    fault = r"(m_decision_tvalid <= .*)!m_decision_tready", r"\g<1>0"
    return FormalProof(_around_any_core(free), sensor.top, "\n".join(lines), fault, "pdr")


def reset(sensor: Sensor, verilog: str) -> FormalProof:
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
    anything = _CORE.sub("", from_any_state(verilog))  # what it drove is then free
    return FormalProof(anything, sensor.top, properties, (r"(_d2 <= \(\w+) && aresetn", r"\1"), "pdr")


def sharing(sensor: Sensor, verilog: str) -> FormalProof:
    """Neither the host nor the sensor gets a word into the other's packet, or out of its response."""
    layout, requests = (
        stream_layout(sensor.design),
        {"restore": Request.LOAD_STATE, "predict": Request.PREDICT},
    )
    requests["train"] = Request.TRAIN
    if layout.detects:
        requests |= dict.fromkeys(("lift", "lower"), Request.SET_THRESHOLD)
    lengths = "".join(
        f"{name}_header_ask ? {layout.span(layout.record(code))} : " for name, code in requests.items()
    )
    properties = f"wire f_recodes = {_recodes(sensor)};\nwire [7:0] f_length = {lengths}0;"
    properties += _turns(verilog) + properties_in("sharing")
    fault = r"\(serving && own_tvalid\)", "own_tvalid"
    return FormalProof(
        _around_any_core(_left_open(verilog, _STEERING)), sensor.top, properties, fault, "explore"
    )


def ring(sensor: Sensor, verilog: str) -> FormalProof:
    """No row is stored over a window or a frame that waits, however the rows come."""
    words = sensor.window.length * sensor.channels
    depth, noun = ring_depth(words), "frame" if sensor.front_end.events else "window"
    properties = f"""
wire [{(depth - 1).bit_length() - 1}:0] f_ahead = row_address - {noun}_end;
wire f_cover = row_stored && {noun}_waiting && f_ahead == {words - 2 * sensor.channels};
wire f_good = !(row_stored && {noun}_waiting) || f_ahead <= {depth - words - sensor.channels};"""
    fault = rf"(row_address = \w+ \? ){noun}_end", r"\1row_cutter_tail"
    return FormalProof(_around_any_core(verilog), sensor.top, properties, fault, "pdr")


#: Each takes a sensor and its Verilog.
SENSOR_PROOFS: dict[str, Callable[[Sensor, str], FormalProof]] = {
    "sensor's handshakes": handshakes,
    "sensor's reset": reset,
    "sharing": sharing,
    "ring": ring,
}
