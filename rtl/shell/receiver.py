"""The way in: words become values, are clamped, and go to the input buffer or into the state."""

from myhdl import always, always_comb, block, concat, intbv

from oselm.host.protocol.packets import WORD_BITS, Layout
from oselm.model.design.schema import Design
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.bits import signed_field
from oselm.rtl.blocks.delay import setting
from oselm.rtl.blocks.reset import unreset
from oselm.rtl.netlist import Module, Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.ports import Ports
from oselm.rtl.shell.control import Packet
from oselm.rtl.signals import Logic, Sig, flag, index, signed, unsigned


def build_receiver(
    net: Pipeline, design: Design, layout: Layout, tdata: Sig, packet: Packet, ports: Ports
) -> Sig:
    """Place the receiver, after the datapath. Returns a flag for an input buffer with no whole sample.

    A sample's last word claims its banks, and it is `waiting` once that word is stored. Part of a
    sample claims nothing, and the next sample overwrites it.
    """
    net = net.named("input")
    recent = unsigned(WORD_BITS * max(layout.words[name] for name in layout.port_values))
    got, claim = {name: flag() for name in layout.port_values}, flag()
    net.place(framer, net.clk, net.rst_n, packet, claim, *got.values(), layout=layout)
    net.place(word_history, net.clk, packet.take, tdata, recent)

    for name in layout.port_values:
        port = net.named(f"{name}_in")
        raw, valid = Wire(signed(WORD_BITS * layout.words[name]), 1), Wire(got[name], 1)
        port.place(signed_field, recent, raw.signal, low=len(recent) - len(raw.signal))
        value, *events = port.clipped(
            raw, valid, design.port_format(name).signed_width, design.port_range(name)
        )
        port.events[f"{name}.clamped"] += events
        port.call(port.prefix, value)
        write = port.at(valid, value.stage)
        if name == "threshold":
            port.place(setting, port.clk, port.rst_n, packet.commit, value.signal, ports.threshold.signal)
        elif name in ("P", "beta"):
            port.place(gates.connect, write, getattr(ports, name).write)
            port.place(gates.connect, value.signal, getattr(ports, name).written)
        else:
            for array in (ports.x, ports.t) if design.detects else (getattr(ports, name),):
                array.write(write, port.cursor(write, array.depth, packet.rewind), value.signal)
                array.filled = port.at(Wire(claim), value.stage)
                array.build()

    x, t = ports.x, ports.t
    _describe(net, design, layout)
    full = [net.holds(claim, array.released, array.banks, array.banks) for array in (x, t)]
    net.place(gates.negate, net.either(full), packet.space)
    net.place(gates.connect, net.holds(x.filled, x.released, x.banks, 1), ports.waiting)
    return net.shared(gates.negate, (net.holds(claim, t.released, t.banks, 1),), flag())


def _describe(net: Pipeline, design: Design, layout: Layout) -> None:
    clamps = {f"{name}_in": f"{name}, clamped to its range" for name in layout.port_values}
    variables = [name for name in layout.port_values if name in design.formats]
    receiver = Module(
        "receiver",
        "shell",
        "Cuts a payload into values, and clamps each: x and t to [0, 1], any other to its format.",
        "2 cycles from a value's last word",
        {"input": "The position in a record, and the room in the buffer", **clamps},
        variables,
    )
    banks = {name: f"The {name} of each sample in flight" for name in "xt"}
    computes = "Holds whole samples until the datapath releases them."
    net.describe(receiver, Module("input_buffer", "shell", computes, "1 cycle to read", banks, "xt"))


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

    A detector's samples have no t, and its threshold is a record of that field alone.
    `claim` marks the last word of a sample. Each `got` flag follows the last word of a value by a cycle.
    """
    x_word, t_word, P_word, beta_word = (layout.words[name] - 1 for name in layout.port_values)
    x_size, t_size, P_size, beta_size = map(layout.size, layout.port_values)
    x_alone, t_alone, P_alone, beta_alone = (layout.size(name) == 1 for name in layout.port_values)
    word = index(max(layout.words[name] for name in layout.port_values))
    # Values count from 2, so that each flag can tell a cycle early that the next is its field's last.
    position = index(max(map(layout.size, layout.port_values)) + 2)
    last_x, last_t, last_P, last_beta = (flag() for _ in range(4))
    past_first, second, value_end, last_value = (flag() for _ in range(4))
    fields = 1 if layout.detects else 2  # of a sample to train on

    @always_comb
    def name_field() -> None:
        second.next = past_first or packet.setting

    @always_comb
    def locate() -> None:
        value_end.next = (
            (word == beta_word if second else word == P_word)
            if packet.load
            else (word == t_word if second else word == x_word)
        )
        last_value.next = (last_beta if second else last_P) if packet.load else (last_t if second else last_x)

    @always_comb
    def end_record() -> None:
        packet.record_end.next = (
            value_end and last_value and (second or packet.predict or (fields == 1 and not packet.load))
        )

    @always_comb
    def end_sample() -> None:
        claim.next = packet.take and packet.record_end and not (packet.load or packet.setting)

    @always(clk.posedge)
    def advance() -> None:
        whole = bool(rst_n and packet.take and value_end)
        got_x.next = whole and not packet.load and not second
        got_t.next = whole and not packet.load and second
        got_P.next = whole and packet.load and not second
        got_beta.next = whole and packet.load and second
        if packet.rewind:
            word.next = 0
            past_first.next = False
        elif packet.take:
            if not value_end:
                word.next = word + 1
            else:
                word.next = 0
                if last_value:
                    past_first.next = not packet.record_end

    @always(clk.posedge)
    def count() -> None:
        if packet.rewind or (packet.take and value_end):
            if packet.rewind or last_value:
                position.next = 2
                last_x.next = x_alone
                last_t.next = t_alone
                last_P.next = P_alone
                last_beta.next = beta_alone
            else:
                position.next = position + 1
                last_x.next = position == x_size
                last_t.next = position == t_size
                last_P.next = position == P_size
                last_beta.next = position == beta_size

    exempt = unreset(word, position, past_first, last_x, last_t, last_P, last_beta)
    return name_field, locate, end_record, end_sample, advance, count, exempt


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

    return shift, unreset(recent)
