"""The top level: a datapath inside the stream shell."""

from myhdl import block

from oselm.host.protocol import WORD_BITS
from oselm.model.design import Design
from oselm.rtl.blocks.gates import connect
from oselm.rtl.netlist import Netlist, assemble
from oselm.rtl.paper import build_paper_datapath
from oselm.rtl.ports import Ports, stream_layout
from oselm.rtl.proven.datapath import build_proven_datapath
from oselm.rtl.shell.control import Packet, Stream, control
from oselm.rtl.shell.receiver import build_receiver
from oselm.rtl.shell.sender import build_sender
from oselm.rtl.signals import Logic, Sig, flag, unsigned


def core(design: Design) -> Logic:
    """The core of a design, on new signals."""
    streams = [
        signal for _ in range(2) for signal in (unsigned(WORD_BITS), unsigned(8), flag(), flag(), flag())
    ]
    return oselm_core(flag(), flag(), *streams, design=design)


@block
def oselm_core(
    aclk: Sig,
    aresetn: Sig,
    s_axis_tdata: Sig,
    s_axis_tkeep: Sig,
    s_axis_tlast: Sig,
    s_axis_tvalid: Sig,
    s_axis_tready: Sig,
    m_axis_tdata: Sig,
    m_axis_tkeep: Sig,
    m_axis_tlast: Sig,
    m_axis_tvalid: Sig,
    m_axis_tready: Sig,
    design: Design,
) -> Logic:
    """A fixed-point OS-ELM core. Requests enter on s_axis and responses leave on m_axis, 64 bits wide.

    aresetn is synchronous and active low.
    """
    requests = Stream(s_axis_tdata, s_axis_tkeep, s_axis_tlast, s_axis_tvalid, s_axis_tready)
    responses = Stream(m_axis_tdata, m_axis_tkeep, m_axis_tlast, m_axis_tvalid, m_axis_tready)
    parts = assemble(_netlist(design, aclk, aresetn, requests, responses))
    parts.name = ""
    return parts


def _netlist(design: Design, clk: Sig, rst_n: Sig, requests: Stream, responses: Stream) -> Netlist:
    net, layout, ports = Netlist(clk, rst_n, design.formats), stream_layout(design), Ports(design)
    packet = Packet(ports.rewind, ports.predict, ports.keep)
    net.label = "packet"
    net.place(control, clk, rst_n, requests, packet)
    no_samples = build_receiver(net, design, layout, requests.tdata, packet, ports)
    (build_proven_datapath if design.method == "proven" else build_paper_datapath)(net, design, ports)
    no_outputs = build_sender(net, layout, responses, packet, ports)
    net.place(connect, net.both(no_samples, no_outputs), packet.idle)
    return net
