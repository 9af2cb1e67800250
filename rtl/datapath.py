"""What both datapaths do in the same way: take turns on samples, and read the input buffer."""

from oselm.rtl.blocks.gates import connect, latch
from oselm.rtl.netlist import Netlist, Wire
from oselm.rtl.ports import Ports, SamplePort
from oselm.rtl.signals import Sig, flag
from oselm.rtl.sweep import Sweep


def start_of_sample(net: Netlist, ports: Ports) -> Sig:
    """A flag for the cycle in which work on a sample starts: one waits, with room for its outputs."""
    net.label = "sample"
    busy = flag()
    start = net.both(net.both(ports.waiting, ports.room), busy, invert=True)
    net.place(latch, net.clk, net.rst_n, start, ports.finished, busy)
    return start


class SampleReader:
    """Shares the input buffer's port for x, or t, among sweeps that take turns. Call `build` last."""

    def __init__(self, net: Netlist, port: SamplePort) -> None:
        self._net, self._port = net, port
        self._addresses: list[Sig] = []

    def scan(self, sweep: Sweep, per_outer: int, per_inner: int) -> Wire:
        """The values that a sweep visits with these strides."""
        self._addresses.append(sweep.address(self._port.depth, per_outer, per_inner).signal)
        return self._port.word

    def build(self) -> None:
        """Drive the port's address."""
        self._net.label = "sample"
        self._net.place(connect, self._net.either(self._addresses), self._port.address)
