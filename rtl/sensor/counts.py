"""How a host reads and sets the saved counts of the rules."""

from collections.abc import Sequence
from functools import partial

from oselm.host.program.operations import Register
from oselm.host.protocol.packets import SET_COUNT_FIELDS
from oselm.rtl.blocks import bits, gates
from oselm.rtl.blocks.signals import Sig, flag, index, signed, unsigned
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire
from oselm.rtl.sensor.routines import RulesNetlist
from oselm.rtl.sensor.speaker import Ask, Speaker
from oselm.rtl.sensor.steps import Moment, as_signed, next_cycle


def say_counts(
    net: Pipeline, speaker: Speaker, start: Sig, rules: RulesNetlist, counts: Sequence[Register]
) -> Moment:
    """Send them all, a word each."""

    def count(state: Register, ask: Ask) -> Wire:
        if state.length:
            return rules.vectors[state.name].memory.read_registered(ask.position)
        return Wire(rules.states.signals[state.name])

    step = Moment(start, 0)
    for state in counts:
        step = speaker.say(net, f"told_{state.name}", step, partial(count, state), state.length or 1)
    return step


def set_count(
    net: Pipeline, start: Sig, argument: Sig, rules: RulesNetlist, counts: Sequence[Register]
) -> Moment:
    """Set the one that the `argument` of a header names, if any. One that has no sign stops at 0."""
    of_value, of_position = SET_COUNT_FIELDS
    value = net.shared(bits.signed_field, (argument,), signed(of_value.bits), low=of_value.low)
    position = net.shared(bits.field, (argument,), unsigned(of_position.bits), low=of_position.low)
    net.name("count_value", value), net.name("count_position", position)
    sets, first = next_cycle(net, "count_is_set", start), 0
    for state in counts:
        name, length = f"set_{state.name}", state.length or 1
        assert state.span in ((0, value.max - 1), (value.min, value.max - 1))
        new = net.at(Wire(value), 1)
        if not state.span[0]:
            is_negative = net.name("count_is_negative", net.bit(new, len(new) - 1))
            new = net.choose("count_or_zero", [(None, new), (is_negative, net.constant(0).signal)])
        own = position
        if first:  # an earlier position wraps round, to one beyond them all
            offset = net.subtract(f"{name}_offset", Wire(as_signed(net, position)), net.constant(first))
            own = net.name(
                f"{name}_position", net.shared(bits.field, (offset.signal,), unsigned(len(own)), low=0)
            )
        is_other = net.name(f"{name}_is_other", net.shared(gates.at_least, (own,), flag(), number=length))
        strobe = net.name(name, net.both(sets, net.at(Wire(is_other), 1), invert=True))
        if state.length:
            place = net.name(f"{name}_place", net.shared(bits.field, (own,), index(length), low=0))
            place = net.gated(f"{name}_address", strobe, net.at(Wire(place), 1))
            rules.vectors[state.name].memory.write(strobe, place, new)
        else:
            rules.states.load(state.name, strobe, new)
        first += length
    return Moment(sets, 1)
