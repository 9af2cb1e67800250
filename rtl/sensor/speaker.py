"""The words that a sensor core speaks itself: to its core, and in answer to a host.

They have one source, which the steps use in turn. The state that a sensor starts from is in tables of
constants.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from myhdl import always, always_comb, block, concat, intbv

from oselm.host.protocol.packets import COUNTER_BITS, SENSOR_COUNTERS, THRESHOLDS, WORD_BITS, Request
from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.counters import capped, event_counter
from oselm.rtl.blocks.gates import setting
from oselm.rtl.blocks.signals import Logic, Sig, flag, index, signed, unreset, unsigned
from oselm.rtl.netlist.arrays import Memory
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire
from oselm.rtl.sensor.host import HostPacket, is_any
from oselm.rtl.sensor.steps import Moment, between, next_cycle
from oselm.rtl.shell.control import AxiStream


class Ask(NamedTuple):
    """The pulse that asks for a value, and that value's position, which is zero while its step is idle."""

    pulse: Sig
    position: Wire


class Speaker:
    """Sends one value at a time on `stream`, and asks for the next once that has left. Call `build` last."""

    def __init__(self, net: Pipeline) -> None:
        self._net, self.stream = net.named("speaker"), AxiStream()
        self._spoken = net.name("value_spoken", flag())
        self._sources: list[tuple[Sig, Wire, int]] = []
        self._lasts: list[Sig] = []
        for name, signal in vars(self.stream).items():
            net.name(f"own_{name}", signal)

    def say(
        self,
        net: Pipeline,
        name: str,
        before: Moment,
        value_at: Callable[[Ask], Wire],
        count: int = 1,
        words: int = 1,
        *,
        closes: bool = False,
    ) -> Moment:
        """A step that sends `count` values of so many `words`. With `closes` they end a packet.

        `value_at` gives each, signed, at any stage.
        """
        if count > 1:
            ask, done = net.name(f"{name}_ask", flag()), net.name(f"{name}_sent", flag())
            position, is_last = (
                net.name(f"{name}_position", index(count)),
                net.name(f"{name}_is_last", flag()),
            )
            net.place(
                asker,
                net.clk,
                net.rst_n,
                before.done,
                self._spoken,
                ask,
                position,
                is_last,
                done,
                count=count,
            )
        else:
            ask, position = next_cycle(net, f"{name}_ask", before.done), net.number(0, 1)
            is_last = between(net, f"{name}_waits", before.done, self._spoken)
            done = next_cycle(
                net, f"{name}_sent", net.name(f"{name}_leaves", net.both(is_last, self._spoken))
            )
        value = value_at(Ask(ask, Wire(position)))
        valid = net.at(Wire(ask), value.stage)
        self._sources.append((valid, value, words))
        if closes:
            self._lasts.append(net.name(f"{name}_closes", net.both(valid, is_last)) if count > 1 else valid)
        return Moment(done, before.cycles + 1 + count * (value.stage + words + 2))

    def build(self) -> None:
        """Place the choice of a value, and its way out."""
        net, most = self._net, max(words for _, _, words in self._sources)
        offer = next_cycle(net, "own_offer", net.either("own_due", [valid for valid, _, _ in self._sources]))
        last = net.at(Wire(net.either("own_closes", self._lasts)), 1)
        value = net.later(
            Wire(net.choose("own_value", [(valid, each.signal) for valid, each, _ in self._sources]))
        )
        counts = [(valid, net.constant(words).signal) for valid, _, words in self._sources if words > 1]
        words = net.at(Wire(net.choose("own_words", [(None, net.constant(1).signal), *counts])), 1)
        ports = offer, net.widened(value, most * WORD_BITS).signal, last
        if most > 1:
            net.place(long_sender, net.clk, net.rst_n, *ports, words, self.stream, self._spoken)
        else:
            net.place(short_sender, net.clk, net.rst_n, *ports, self.stream)
            net.place(gates.both, self.stream.tvalid, self.stream.tready, self._spoken)


@block
def asker(
    clk: Sig,
    rst_n: Sig,
    start: Sig,
    spoken: Sig,
    ask: Sig,
    position: Sig,
    is_last: Sig,
    done: Sig,
    *,
    count: int,
) -> Logic:
    """From `start` on, asks for each of `count` values when the one before is `spoken`."""
    active, top = flag(), count - 1

    @always_comb
    def tell() -> None:
        is_last.next = position == top

    @always(clk.posedge)
    def advance() -> None:
        left = bool(active and spoken)
        ask.next = rst_n and (start or (left and not is_last))
        done.next = rst_n and left and is_last
        active.next = rst_n and (start or (active and not (spoken and is_last)))
        if not rst_n or (left and is_last):
            position.next = 0
        elif left:
            position.next = position + 1

    return tell, advance


@block
def short_sender(clk: Sig, rst_n: Sig, offer: Sig, value: Sig, last: Sig, stream: AxiStream) -> Logic:
    """Sends `value`, of one word. An `offer` comes only when the one before has left."""

    @always(clk.posedge)
    def advance() -> None:
        stream.tvalid.next = rst_n and (offer or (stream.tvalid and not stream.tready))
        if offer:
            stream.tdata.next = value[WORD_BITS:]
            stream.tlast.next = last

    return advance, unreset(stream.tdata, stream.tlast)


@block
def long_sender(
    clk: Sig, rst_n: Sig, offer: Sig, value: Sig, last: Sig, words: Sig, stream: AxiStream, spoken: Sig
) -> Logic:
    """Sends `words` words of `value`, the low one first. An `offer` comes only when all have left."""
    bits, count_bits = len(value), len(words) - 1
    pending, left, closes = unsigned(bits), unsigned(count_bits), flag()

    @always_comb
    def drive() -> None:
        stream.tvalid.next = left != 0
        stream.tdata.next = pending[WORD_BITS:]
        stream.tlast.next = closes and left == 1
        spoken.next = left == 1 and stream.tready

    @always(clk.posedge)
    def advance() -> None:
        if not rst_n:
            left.next = 0
        elif offer:
            pending.next = value[bits:]
            left.next = words[count_bits:]
            closes.next = last
        elif stream.tvalid and stream.tready:
            pending.next = concat(intbv(0)[WORD_BITS:], pending[bits:WORD_BITS])
            left.next = left - 1

    return drive, advance, unreset(pending, closes)


def shipped(net: Pipeline, sensor: Sensor, name: str, ask: Ask) -> Wire:
    """The value of P or beta that is asked for.

    A proven core keeps the lower triangle of a P that it is sent, so only that is stored, and any value
    stands for the others. A design that is yet to be trained leaves room for any state.
    """
    net, design = net.named(f"shipped_{name}"), sensor.design
    matrix, address = getattr(sensor.state, name), ask.position
    if name == "P" and design.method == "proven" and len(matrix) > 1:
        size, matrix = len(matrix), matrix[np.tril_indices(len(matrix))]
        address = Wire(net.name("shipped_P_address", index(len(matrix))))
        net.place(lower_walker, net.clk, net.rst_n, ask.pulse, address.signal, size=size)
    fmt = Format.covering(matrix.min(), matrix.max(), 0) if design.trained else design.formats[name]
    table = Memory(net, name, matrix.size, [*matrix.flat], fmt=fmt)
    value = table.read_registered(address)
    table.build()
    return value


@block
def lower_walker(clk: Sig, rst_n: Sig, step: Sig, address: Sig, *, size: int) -> Logic:
    """Each `step` goes on through a square matrix, row by row, and `address` through its lower triangle."""
    row, column, last = index(size), index(size), size - 1
    ends_row = flag()

    @always_comb
    def tell() -> None:
        ends_row.next = column == last

    @always(clk.posedge)
    def advance() -> None:
        if not rst_n or (step and ends_row and row == last):
            row.next = 0
            column.next = 0
            address.next = 0
        elif step:
            if column <= row:
                address.next = address + 1
            if ends_row:
                row.next = row + 1
                column.next = 0
            else:
                column.next = column + 1

    return tell, advance


def say_counters(net: Pipeline, speaker: Speaker, start: Sig, events: Sequence[Sig]) -> Moment:
    """Count a pulse for each of `SENSOR_COUNTERS`, and send the counts at `start`."""
    counts = [
        net.name(f"{name.replace('.', '_')}_count", unsigned(COUNTER_BITS + 1)) for name in SENSOR_COUNTERS
    ]
    for event, count in zip(events, counts, strict=True):
        net.place(event_counter, net.clk, net.rst_n, net.never, event, count)

    def counter(ask: Ask) -> Wire:
        count, chosen = (
            net.name("count", signed(WORD_BITS)),
            net.select("count_of", ask.position.signal, counts),
        )
        net.place(capped, net.at(Wire(chosen), 1), count, bits=COUNTER_BITS)
        return Wire(count, 1)

    return speaker.say(net, "counters", Moment(start, 0), counter, len(counts))


def say_thresholds(
    net: Pipeline, speaker: Speaker, host: HostPacket, before: Moment, now: Sig, words: int
) -> Moment:
    """Send a detector's threshold as it is `now`, and as it was when the host last read the state."""
    then = net.name("threshold_as_read", signed(len(now), int(now.val)))
    is_read = net.both(host.succeeded, is_any(net, "asks_for_state", host, Request.READ_STATE))
    net.place(setting, net.clk, net.rst_n, net.name("state_was_read", is_read), now, then)

    def threshold(ask: Ask) -> Wire:
        return Wire(net.select("threshold_of", ask.position.signal, [now, then]))

    return speaker.say(net, "thresholds", before, threshold, THRESHOLDS, words)


def say_trailer(net: Pipeline, speaker: Speaker, host: HostPacket, payloads: Sequence[Moment]) -> None:
    """Tell the host's control when any payload is sent, and end the response when that asks."""
    net.place(gates.connect, net.either("payload_sent", [each.done for each in payloads]), host.worked)
    closed = speaker.say(net, "trailer", Moment(host.close, 0), lambda _: Wire(host.trailer), closes=True)
    net.place(gates.connect, closed.done, host.closed)
