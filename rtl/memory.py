"""An array that several parts of a core use in turn."""

from collections.abc import Sequence

from oselm.rtl.blocks.bits import banked
from oselm.rtl.blocks.gates import gated
from oselm.rtl.blocks.ram import ram, rom
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.signals import Sig, like, signed, unsigned
from oselm.rtl.sweep import Sweep


class Memory:
    """`depth` words in the format of the variable `name`; constants, if `words` is given.

    Users take turns, and hold their addresses at zero while idle. With 2 or 4 `banks` it is a queue of
    such arrays: the flag `filled` moves writers on to the next, and `released` readers. Call `build` last.
    Its blocks bear the name of `net`.
    """

    def __init__(
        self, net: Pipeline, name: str, depth: int, words: Sequence[int] | None = None, *, banks: int = 1
    ) -> None:
        self.net, self.name, self.depth, self.banks, self._words = net, name, depth, banks, words
        self.format, self._is_block_ram = net.formats[name], net.target.ram.is_block_ram(depth * banks)
        self.filled: Sig = None
        self.released: Sig = None
        self.position: Sig = None  # that of the readers, once it is built
        self._value = signed(self.format.signed_width)
        self._addresses: list[Sig] = []
        self._writes: list[tuple[Sig, Sig, Sig]] = []

    def read(self, address: Wire) -> Wire:
        """The word at an address, one stage later."""
        self._addresses.append(address.signal)
        delay = self.net.delays.block_ram if self._is_block_ram else 0.0
        return Wire(self._value, address.stage + 1, self.format.fraction_bits, logic_ns=delay)

    def read_registered(self, address: Wire) -> Wire:
        """The same, but from a register: a block RAM's own output comes late, so it takes a stage more."""
        word = self.read(address)
        return self.net.later(word) if word.logic_ns else word

    def scan(self, sweep: Sweep, per_outer: int, per_inner: int, stage: int = 1) -> Wire:
        """The words that a sweep visits with these strides, at a stage from 1 on."""
        is_early = stage > 1 and self._is_block_ram
        sweep.uses.add((self, stage - 1 - is_early))
        address = sweep.address(self.depth, per_outer, per_inner, stage - 1 - is_early)
        return self.read_registered(address) if is_early else self.read(address)

    def write(self, strobe: Sig, address: Sig, value: Sig) -> None:
        """Write `value` while `strobe` is high."""
        self._writes.append((strobe, address, value))

    def store(self, sweep: Sweep, per_outer: int, per_inner: int, value: Wire, valid: Wire) -> None:
        """Write `value`, where it is `valid`, to the words that a sweep visits with these strides."""
        address = sweep.address(self.depth, per_outer, per_inner, value.stage)
        self.write(self.net.at(valid, value.stage), address.signal, value.signal)

    def in_order(self, step: Sig, rewind: Sig) -> Sig:
        """An address that visits one word per `step`, and is zero between steps."""
        cursor = self.net.cursor(step, self.depth, rewind)
        return self.net.shared(gated, (step, cursor), like(cursor))

    def build(self) -> None:
        """Place the memory."""
        net, bits = self.net, self.format.width
        self.position = net.either(self._addresses)
        address = self._in_bank(self.position, self.released)
        if self._words is not None:
            net.place(rom, net.clk, address, self._value, words=self._words, bits=bits, rules=net.target.ram)
            return
        strobes, addresses, values = zip(*self._writes, strict=True)
        write_address = self._in_bank(net.either(addresses), self.filled)
        ports = net.either(strobes), write_address, net.choose(list(zip(strobes, values, strict=True)))
        for role, signal in zip(
            ("write", "write_address", "written", "read_address"), (*ports, address), strict=True
        ):
            if len(self._addresses if role == "read_address" else strobes) > 1 or (
                "address" in role and self.banks > 1
            ):
                net.call(f"{net.prefix}_{role}", Wire(signal))
        net.place(
            ram,
            net.clk,
            *ports,
            address,
            self._value,
            depth=self.depth * self.banks,
            bits=bits,
            rules=net.target.ram,
        )

    def _in_bank(self, position: Sig, advance: Sig) -> Sig:
        if self.banks == 1:
            return position
        bank = self.net.cursor(advance, self.banks)
        return self.net.shared(banked, (position, bank), unsigned(len(position) + len(bank)))
