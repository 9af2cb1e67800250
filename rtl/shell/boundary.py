"""The registers at the two ports. They keep the core's logic off every path that comes in from a stream."""

from myhdl import always, always_comb, block

from oselm.host.protocol.packets import FULL_KEEP
from oselm.rtl.blocks.reset import unreset
from oselm.rtl.netlist import Module, Netlist
from oselm.rtl.shell.control import AxiStream
from oselm.rtl.signals import Logic, Sig, flag, like


def build_boundary(net: Netlist, s_axis: AxiStream, m_axis: AxiStream) -> tuple[AxiStream, AxiStream]:
    """Returns the two streams as the rest of the core sees them. The second has no TKEEP."""
    requests, responses = AxiStream(), AxiStream()
    for side, stream in (("request", requests), ("response", responses)):
        for name, signal in vars(stream).items():
            net.name(f"{side}_{name}", signal)
    net.named("inlet").place(inlet, net.clk, net.rst_n, s_axis, requests)
    net.named("outlet").place(outlet, net.clk, net.rst_n, responses, m_axis)
    sections = {"inlet": "Requests", "outlet": "Responses"}
    computes = "Takes each input of the two streams into a register."
    net.describe(Module("boundary", "shell", computes, "1 cycle in, and none out", sections))
    return requests, responses


@block
def inlet(clk: Sig, rst_n: Sig, port: AxiStream, inner: AxiStream) -> Logic:
    """Holds one word. It takes the next as that one leaves, which registers alone decide."""

    @always_comb
    def listen() -> None:
        port.tready.next = inner.tready or not inner.tvalid

    @always(clk.posedge)
    def hold() -> None:
        if not rst_n:
            inner.tvalid.next = False
        elif port.tready:
            inner.tvalid.next = port.tvalid
        if port.tready:
            inner.tdata.next = port.tdata
            inner.tkeep.next = port.tkeep
            inner.tlast.next = port.tlast

    return listen, hold, unreset(inner.tdata, inner.tkeep, inner.tlast)


@block
def outlet(clk: Sig, rst_n: Sig, inner: AxiStream, port: AxiStream) -> Logic:
    """Passes words on at once, and keeps one that the sink refuses. So its TREADY reaches one register."""
    stalled, word, last = flag(), like(inner.tdata), flag()

    @always_comb
    def drive() -> None:
        inner.tready.next = not stalled
        port.tvalid.next = stalled or inner.tvalid
        port.tdata.next = word if stalled else inner.tdata
        port.tlast.next = last if stalled else inner.tlast
        port.tkeep.next = FULL_KEEP

    @always(clk.posedge)
    def hold() -> None:
        stalled.next = rst_n and port.tvalid and not port.tready
        if not stalled:
            word.next = inner.tdata
            last.next = inner.tlast

    return drive, hold, unreset(word, last)
