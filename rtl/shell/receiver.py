"""The way in: words become values, are clamped, and go to the input buffer or into the state."""

from myhdl import always, always_comb, block, concat, intbv

from oselm.host.protocol import PORT_VALUES, WORD_BITS, Layout
from oselm.model.design import Design
from oselm.rtl.blocks.gates import connect
from oselm.rtl.blocks.ram import ram
from oselm.rtl.netlist import Netlist, Wire
from oselm.rtl.ports import Ports
from oselm.rtl.shell.control import Packet
from oselm.rtl.signals import Logic, Sig, flag, index, signed, unsigned


def build_receiver(
    net: Netlist, design: Design, layout: Layout, tdata: Sig, packet: Packet, ports: Ports
) -> Sig:
    """Place the receiver. Returns a flag that is high while the input buffer holds no whole sample."""
    net.label = "input"
    recent = unsigned(WORD_BITS * max(layout.words[name] for name in PORT_VALUES))
    got = {name: flag() for name in PORT_VALUES}
    claim, empty, write_bank, read_bank = flag(), flag(), flag(), flag()
    net.place(framer, net.clk, net.rst_n, packet, claim, *got.values(), layout=layout)
    net.place(word_history, net.clk, packet.take, tdata, recent)

    for name in PORT_VALUES:
        net.label = f"{name}_port"
        raw, valid = Wire(signed(WORD_BITS * layout.words[name]), 1), Wire(got[name], 1)
        net.place(latest_value, recent, raw.signal)
        value = net.saturate(name, raw, valid, design.port_range(name), ("clamped", "clamped"))
        write = net.at(valid, value.stage)
        port = getattr(ports, name)
        if name in ("P", "beta"):
            net.place(connect, write, port.write)
            net.place(connect, value.signal, port.written)
            continue
        addresses = [
            net.shared(banked, (position, bank), unsigned(len(position) + 1))
            for position, bank in (
                (net.cursor(write, port.depth, packet.rewind), write_bank),
                (port.address, read_bank),
            )
        ]
        memory = write, addresses[0], value.signal, addresses[1], port.value
        net.place(ram, net.clk, *memory, depth=2 * port.depth, bits=design.formats[name].width)

    net.label = "input"
    stored = net.at(Wire(claim), value.stage)
    flags = packet.space, empty, ports.waiting, write_bank, read_bank
    net.place(banks, net.clk, net.rst_n, claim, stored, ports.finished, *flags)
    return empty


@block
def framer(
    clk: Sig,
    rst_n: Sig,
    packet: Packet,
    claim: Sig,
    got_x: Sig,
    got_t: Sig,
    got_P: Sig,
    got_beta: Sig,
    *,
    layout: Layout,
) -> Logic:
    """Follows the position within a record, whose two fields are x and t, or P and beta.

    `claim` marks the last word of a sample. Each `got` flag follows the last word of a value by a cycle.
    """
    x_word, t_word, P_word, beta_word = (layout.words[name] - 1 for name in PORT_VALUES)
    x_value, t_value, P_value, beta_value = (layout.size(name) - 1 for name in PORT_VALUES)
    word = index(max(layout.words[name] for name in PORT_VALUES))
    position = index(max(map(layout.size, PORT_VALUES)))
    second, value_end, last_value = flag(), flag(), flag()

    @always_comb
    def locate() -> None:
        value_end.next = (
            (word == beta_word if second else word == P_word)
            if packet.load
            else (word == t_word if second else word == x_word)
        )
        last_value.next = (
            (position == beta_value if second else position == P_value)
            if packet.load
            else (position == t_value if second else position == x_value)
        )

    @always_comb
    def end_record() -> None:
        packet.record_end.next = value_end and last_value and (second or packet.predict)

    @always_comb
    def end_sample() -> None:
        claim.next = packet.take and packet.record_end and not packet.load

    @always(clk.posedge)
    def advance() -> None:
        whole = bool(rst_n and packet.take and value_end)
        got_x.next = whole and not packet.load and not second
        got_t.next = whole and not packet.load and second
        got_P.next = whole and packet.load and not second
        got_beta.next = whole and packet.load and second
        if packet.rewind:
            word.next = 0
            position.next = 0
            second.next = False
        elif packet.take:
            if not value_end:
                word.next = word + 1
            elif not last_value:
                word.next = 0
                position.next = position + 1
            else:
                word.next = 0
                position.next = 0
                second.next = not packet.record_end

    return locate, end_record, end_sample, advance


@block
def word_history(clk: Sig, take: Sig, tdata: Sig, recent: Sig) -> Logic:
    """The latest words taken, the newest at the top."""
    bits = len(recent)

    @always(clk.posedge)
    def shift() -> None:
        if take:
            longer = intbv(0)[bits + WORD_BITS :]
            longer[:] = concat(tdata, recent)
            recent.next = longer[bits + WORD_BITS : WORD_BITS]

    return shift


@block
def latest_value(recent: Sig, value: Sig) -> Logic:
    """The newest words of a `word_history` as one signed value."""
    top, bottom = len(recent), len(recent) - len(value)

    @always_comb
    def cut() -> None:
        value.next = recent[top:bottom].signed()

    return cut


@block
def banked(position: Sig, bank: Sig, address: Sig) -> Logic:
    """The address of a position in one of two interleaved banks."""

    @always_comb
    def interleave() -> None:
        address.next = concat(position, bank)

    return interleave


@block
def banks(
    clk: Sig,
    rst_n: Sig,
    claim: Sig,
    stored: Sig,
    finished: Sig,
    space: Sig,
    empty: Sig,
    waiting: Sig,
    write_bank: Sig,
    read_bank: Sig,
) -> Logic:
    """The input buffer holds two samples, so that one arrives while the other is in use.

    A bank is claimed by a sample's last word, is `waiting` once that is stored, and is free on `finished`.
    Part of a sample claims nothing, and the next sample overwrites it.
    """
    claimed, filled = index(3), index(3)

    @always(clk.posedge)
    def count() -> None:
        if rst_n:
            claimed.next = claimed + claim - finished
            filled.next = filled + stored - finished
            write_bank.next = write_bank != stored
            read_bank.next = read_bank != finished
        else:
            claimed.next = 0
            filled.next = 0
            write_bank.next = False
            read_bank.next = False

    @always_comb
    def report() -> None:
        space.next = claimed != 2
        empty.next = claimed == 0
        waiting.next = filled != 0

    return count, report
