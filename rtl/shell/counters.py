"""The counters of values that were clamped or saturated."""

from oselm.host.protocol.packets import COUNTER_BITS, WORD_BITS, Layout
from oselm.rtl.blocks.counter import Flags, capped, event_counter, tally
from oselm.rtl.netlist import Module, Netlist, Wire
from oselm.rtl.shell.control import Packet
from oselm.rtl.signals import Sig, index, signed, unsigned


def build_counters(net: Netlist, layout: Layout, packet: Packet, ask: Sig, rst_n: Sig) -> Sig:
    """Returns the count that `ask` asked for a cycle before. One that has no events reads as zero.

    `rst_n` goes low as a packet begins.
    """
    counters, sections, tallies = [], {}, {}
    for name in layout.counters:
        counter, events = net.named(name.replace(".", "_")), net.events[name]
        if not events:
            counters.append(net.number(0, COUNTER_BITS + 1))
            continue
        sections[counter.prefix] = name
        # Flags are added up where they arise, so that few wires leave the datapath.
        step = events[0]
        if len(events) > 1:
            adding, step = net.named(f"{counter.prefix}s"), index(len(events) + 1)
            tallies[adding.prefix] = name
            adding.place(tally, net.clk, net.rst_n, Flags(events), step)
        counters.append(unsigned(COUNTER_BITS + 1))
        counter.place(event_counter, net.clk, net.rst_n, packet.clear, step, counters[-1])

    net, count = net.named("counter"), signed(WORD_BITS)
    chosen = net.select("counter_of", net.cursor("counter_number", ask, len(counters), rst_n), counters)
    net.place(capped, net.at(Wire(chosen), 1), count, bits=COUNTER_BITS)
    net.describe(
        Module(
            "counters",
            "shell",
            f"Counts clamped and saturated values, in {COUNTER_BITS} bits that stop at their maximum.",
            "1 cycle to count, and 1 to read",
            {**sections, "counter": "The next counter of a reply"},
        ),
        Module(
            "events", "datapath", "How many values of each variable saturate in a cycle.", "1 cycle", tallies
        ),
    )
    return count
