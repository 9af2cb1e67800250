"""The responses that a sensor core gives a host itself."""

from collections.abc import Sequence

from oselm.host.protocol.packets import COUNTER_BITS, WORD_BITS, Request
from oselm.host.protocol.sensor import SENSOR_COUNTERS, THRESHOLDS
from oselm.rtl.blocks import gates
from oselm.rtl.blocks.counter import capped, event_counter
from oselm.rtl.blocks.delay import setting
from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.sensor.packets.host import HostPacket, is_any
from oselm.rtl.sensor.packets.speaker import Ask, Speaker
from oselm.rtl.sensor.steps import Step
from oselm.rtl.signals import Sig, signed, unsigned


def say_counters(net: Pipeline, speaker: Speaker, host: HostPacket, events: Sequence[Sig]) -> Step:
    """Count a pulse for each of `SENSOR_COUNTERS`, and send the counts when the host asks."""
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

    return speaker.say(net, "counters", Step(host.report, 0), counter, len(counts))


def say_thresholds(
    net: Pipeline, speaker: Speaker, host: HostPacket, before: Step, now: Sig, words: int
) -> Step:
    """Send a detector's threshold as it is `now`, and as it was when the host last read the state."""
    then = net.name("threshold_as_read", signed(len(now), int(now.val)))
    is_read = net.both(host.succeeded, is_any(net, "asks_for_state", host, Request.READ_STATE))
    net.place(setting, net.clk, net.rst_n, is_read, now, then)

    def threshold(ask: Ask) -> Wire:
        return Wire(net.select("threshold_of", ask.position.signal, [now, then]))

    return speaker.say(net, "thresholds", before, threshold, THRESHOLDS, words)


def say_trailer(net: Pipeline, speaker: Speaker, host: HostPacket, payloads: Sequence[Step]) -> None:
    """Tell the host's control when any payload is sent, and end the response when that asks."""
    net.place(gates.connect, net.either("payload_sent", [each.done for each in payloads]), host.worked)
    closed = speaker.say(net, "trailer", Step(host.close, 0), lambda _: Wire(host.trailer), closes=True)
    net.place(gates.connect, closed.done, host.closed)
