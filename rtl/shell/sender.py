"""The way out: outputs, replies and the trailer become words."""

from myhdl import always, always_comb, block, intbv

from oselm.host.protocol.packets import FULL_KEEP, WORD_BITS, Layout
from oselm.rtl.blocks.fifo import fifo
from oselm.rtl.blocks.gates import connect
from oselm.rtl.blocks.ram import rom
from oselm.rtl.blocks.reset import unreset
from oselm.rtl.netlist import Module, Netlist, Wire
from oselm.rtl.ports import Ports
from oselm.rtl.shell.control import AxiStream, Packet
from oselm.rtl.shell.counters import build_counters
from oselm.rtl.signals import Logic, Sig, flag, index, like, signed, unsigned


def build_sender(net: Netlist, layout: Layout, stream: AxiStream, packet: Packet, ports: Ports) -> Sig:
    """Place the sender, and the counters that it reads, after all else. Returns a flag for no outputs."""
    output = net.named("output")
    y, y_valid, empty = like(ports.y), flag(), flag()
    sides = ports.y_valid, ports.y, ports.room, empty, y_valid, y, packet.ready
    output.place(
        fifo,
        net.clk,
        net.rst_n,
        *sides,
        burst=layout.size(layout.output),
        bits=net.formats[layout.output].width,
        rules=net.target.ram,
    )

    reply = net.named("reply")
    ask_identity, ask_counter, answered = flag(), flag(), flag()
    asks = ask_identity, ask_counter, ports.P.read, ports.beta.read
    reply.place(replier, net.clk, net.rst_n, packet, stream.tvalid, answered, *asks, layout=layout)
    identity = signed(WORD_BITS)
    address = reply.cursor(ask_identity, len(layout.identity), packet.rewind)
    reply.place(rom, net.clk, address, identity, words=layout.identity, bits=WORD_BITS, rules=net.target.ram)
    counter = build_counters(net, layout, packet, ask_counter)
    replies = [
        (reply.at(Wire(ask_identity), 1), identity, 1),
        (reply.at(Wire(ask_counter), 1), counter, 1),
        (ports.P.valid, ports.P.value, layout.words["P"]),
        (ports.beta.valid, ports.beta.value, layout.words["beta"]),
    ]
    reply.place(connect, reply.either([valid for valid, _, _ in replies]), answered)

    sources = [(packet.closing, packet.trailer, 1), *replies, (y_valid, y, layout.words[layout.output])]
    offer = output.either([packet.closing, answered, y_valid])
    value = output.choose([(valid, value) for valid, value, _ in sources])
    words = output.choose([(valid, output.constant(count).signal) for valid, _, count in sources])
    output.place(serialiser, net.clk, net.rst_n, offer, value, words, packet.closing, packet.ready, stream)
    sections = {
        "reply": "The payload of a reply",
        "output": "The buffer of outputs, and the words on the port",
    }
    computes = "Sends outputs, replies and the trailer, as 64-bit words."
    latency = "3 cycles from an output to its first word"
    net.describe(Module("sender", "shell", computes, latency, sections, [layout.output]))
    return empty


@block
def replier(
    clk: Sig,
    rst_n: Sig,
    packet: Packet,
    sending: Sig,
    answered: Sig,
    ask_identity: Sig,
    ask_counter: Sig,
    ask_P: Sig,
    ask_beta: Sig,
    *,
    layout: Layout,
) -> Logic:
    """Asks for the values of a reply one at a time, each when the sender is free to take its answer."""
    identities, counters = len(layout.identity), len(layout.counters)
    P_values = layout.size("P")
    state_values = P_values + layout.size("beta")
    position = index(max(identities, counters, state_values) + 1)
    asked, ask = flag(), flag()

    @always_comb
    def finish() -> None:
        packet.replied.next = (
            position == identities
            if packet.identify
            else (position == state_values if packet.read_state else position == counters)
        )

    @always_comb
    def decide() -> None:
        ask.next = packet.replying and not (packet.replied or asked or sending)

    @always(clk.posedge)
    def advance() -> None:
        asked.next = rst_n and (ask or (asked and not answered))
        ask_identity.next = rst_n and ask and packet.identify
        ask_counter.next = rst_n and ask and not (packet.identify or packet.read_state)
        ask_P.next = rst_n and ask and packet.read_state and position < P_values
        ask_beta.next = rst_n and ask and packet.read_state and position >= P_values
        if packet.rewind:
            position.next = 0
        elif answered:
            position.next = position + 1

    return finish, decide, advance, unreset(position)


@block
def serialiser(
    clk: Sig, rst_n: Sig, offer: Sig, value: Sig, words: Sig, last: Sig, ready: Sig, stream: AxiStream
) -> Logic:
    """Takes a signed `value` when `offer` meets `ready`, and sends it as `words` words, low word first."""
    bits = -(-len(value) // WORD_BITS) * WORD_BITS
    pending, left = unsigned(bits), unsigned(len(words))
    count_bits, limit = len(words), 1 << (bits - 1)
    closes = flag()

    @always_comb
    def drive() -> None:
        stream.tvalid.next = left != 0
        stream.tdata.next = pending[WORD_BITS:]
        stream.tkeep.next = FULL_KEEP
        stream.tlast.next = closes
        ready.next = left == 0 or (left == 1 and stream.tready)

    @always(clk.posedge)
    def advance() -> None:
        if not rst_n:
            left.next = 0
        elif offer and ready:
            extended = intbv(0, min=-limit, max=limit)
            extended[:] = value
            pending.next = extended[bits:]
            left.next = words[count_bits:]
            closes.next = last
        elif stream.tvalid and stream.tready:
            pending.next = pending >> WORD_BITS
            left.next = left - 1

    return drive, advance, unreset(pending, closes)
