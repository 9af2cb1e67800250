"""The one source of a sensor core's own words, which its steps use in turn."""

from collections.abc import Callable
from typing import NamedTuple

from myhdl import always, always_comb, block, concat, intbv

from oselm.host.protocol.packets import WORD_BITS
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.reset import unreset
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.sensor.steps import Step, between, next_cycle
from oselm.rtl.shell.control import AxiStream
from oselm.rtl.signals import Logic, Sig, flag, index, unsigned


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
        before: Step,
        value_at: Callable[[Ask], Wire],
        count: int = 1,
        words: int = 1,
        *,
        closes: bool = False,
    ) -> Step:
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
            done = next_cycle(net, f"{name}_sent", net.both(is_last, self._spoken))
        value = value_at(Ask(ask, Wire(position)))
        valid = net.at(Wire(ask), value.stage)
        self._sources.append((valid, value, words))
        self._lasts += [net.both(valid, is_last) if count > 1 else valid] * closes
        return Step(done, before.cycles + 1 + count * (value.stage + words + 2))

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
    """Sends a `value` of one word. An `offer` comes only when the one before has left."""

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
    """Sends so many `words` of a `value`, the low one first. An `offer` comes only when all have left."""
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
