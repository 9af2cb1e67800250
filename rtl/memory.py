"""An array that several parts of a datapath use in turn."""

from collections.abc import Sequence

from oselm.rtl.blocks.ram import ram, rom
from oselm.rtl.netlist import Netlist, Wire
from oselm.rtl.signals import Sig, signed
from oselm.rtl.sweep import Sweep


class Memory:
    """`depth` words in the format of the variable `name`; constants, if `words` is given.

    Users take turns, and hold their read address at zero while idle. Every write is the next word
    of a pass over the whole memory, so one cursor serves all writers. Call `build` last.
    """

    def __init__(self, net: Netlist, name: str, depth: int, words: Sequence[int] | None = None) -> None:
        self.net, self.name, self.depth, self._words = net, name, depth, words
        self.format = net.formats[name]
        self._value = signed(self.format.signed_width)
        self._addresses: list[Sig] = []
        self._writes: list[tuple[Sig, Sig]] = []

    def read(self, address: Wire) -> Wire:
        """The word at an address, one stage later."""
        self._addresses.append(address.signal)
        return Wire(self._value, address.stage + 1, self.format.fraction_bits)

    def scan(self, sweep: Sweep, per_outer: int, per_inner: int) -> Wire:
        """The words that a sweep visits with these strides."""
        return self.read(sweep.address(self.depth, per_outer, per_inner))

    def write(self, value: Wire, valid: Wire, enable: Sig | None = None) -> None:
        """Append `value` where it is `valid`, provided that the steady flag `enable` is high."""
        strobe = self.net.at(valid, value.stage)
        self._writes.append((strobe if enable is None else self.net.both(strobe, enable), value.signal))

    def build(self, rewind: Sig, label: str | None = None) -> None:
        """Place the memory. `rewind` restarts its write cursor, which a broken load leaves midway."""
        net = self.net
        net.label = label or self.name
        address = net.either(self._addresses)
        if self._words is not None:
            net.place(rom, net.clk, address, self._value, words=self._words, bits=self.format.width)
            return
        write = net.either([strobe for strobe, _ in self._writes])
        ports = write, net.cursor(write, self.depth, rewind), net.choose(self._writes), address, self._value
        net.place(ram, net.clk, *ports, depth=self.depth, bits=self.format.width)
