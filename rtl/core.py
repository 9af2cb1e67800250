"""The top level: a datapath inside the stream shell."""

from myhdl import block

from oselm.host.protocol import WORD_BITS, Request
from oselm.model.design import Design
from oselm.rtl.blocks.gates import connect
from oselm.rtl.netlist import Part, assemble
from oselm.rtl.paper import build_paper_datapath
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.ports import Ports, stream_layout
from oselm.rtl.proven.datapath import SAMPLES_IN_FLIGHT, build_proven_datapath
from oselm.rtl.resources import Resources, estimate
from oselm.rtl.shell.control import Packet, Stream, control
from oselm.rtl.shell.receiver import build_receiver
from oselm.rtl.shell.sender import build_sender
from oselm.rtl.signals import Logic, Sig, flag, unsigned
from oselm.rtl.timing import batch_cycles


class Core:
    """The netlist of a design's core. It is quick to make, and tells the core's size and speed."""

    def __init__(self, design: Design) -> None:
        self._streams = [Stream(unsigned(WORD_BITS), unsigned(8), flag(), flag(), flag()) for _ in range(2)]
        requests, responses = self._streams
        self.net = net = Pipeline(flag(), flag(), design.formats).named("packet")
        self._layout = layout = stream_layout(design)
        proven = design.method == "proven"
        ports = Ports(net, design, SAMPLES_IN_FLIGHT if proven else 2)
        self._banks = ports.x.banks, ports.t.banks
        packet = Packet(ports.rewind, ports.predict, ports.keep)
        net.place(control, net.clk, net.rst_n, requests, packet, detects=design.detects)
        self._timing = (build_proven_datapath if proven else build_paper_datapath)(net, design, ports)
        no_samples = build_receiver(net, design, layout, requests.tdata, packet, ports)
        no_outputs = build_sender(net, layout, responses, packet, ports)
        net.place(connect, net.both(no_samples, packet.finishing), ports.ending)
        net.place(connect, net.both(net.both(no_samples, no_outputs), ports.busy, invert=True), packet.idle)

    def cycles(self, request: Request, count: int) -> int:
        """Cycles from the header of an unstalled batch of `count` samples to its trailer."""
        return batch_cycles(self._timing, self._layout, self._banks, request, count)

    def resources(self) -> Resources:
        """An estimate of what Yosys will make of the core."""
        return estimate(self.net.parts)

    def elaborate(self) -> Logic:
        """The core as a MyHDL block."""
        streams = [signal for stream in self._streams for signal in vars(stream).values()]
        return oselm_core(self.net.clk, self.net.rst_n, *streams, parts=self.net.parts)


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
    parts: list[Part],
) -> Logic:
    """A fixed-point OS-ELM core. Requests enter on s_axis and responses leave on m_axis, 64 bits wide.

    aresetn is synchronous and active low.
    """
    instance = assemble(parts)
    instance.name = ""
    return instance
