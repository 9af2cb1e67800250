"""The pulses that chain the steps of a job, and small helpers for the values between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from oselm.rtl.blocks import bits
from oselm.rtl.blocks.gates import latch, sampler
from oselm.rtl.blocks.signals import Sig, flag, index, like, signed, unsigned
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire


class Moment(NamedTuple):
    """The pulse that ends a step, and the most cycles from the start of its job to that."""

    done: Sig
    cycles: int


def between(net: Pipeline, name: str, start: Sig, stop: Sig) -> Sig:
    """A flag that is high from the cycle after `start` to that of `stop`."""
    return net.name(name, net.shared(latch, (net.clk, net.rst_n, start, stop), flag()))


def next_cycle(net: Pipeline, name: str, pulse: Sig) -> Sig:
    """A flag one cycle later, under a name."""
    return net.name(name, net.at(Wire(pulse), 1))


def held(net: Pipeline, name: str, valid: Wire, value: Wire) -> Wire:
    """The last valid value, which is steady from the stage after its own."""
    inputs = net.clk, net.at(valid, value.stage), value.signal
    kept = net.name(name, net.shared(sampler, inputs, like(value.signal)))
    return Wire(kept, 0, value.fraction_bits, steady=True)


def merged(net: Pipeline, name: str, options: Sequence[tuple[Wire, Wire]]) -> tuple[Wire, Wire]:
    """Of pairs of a flag and a signed value, the one that is valid, from registers.

    The result is stage 1 of a new pipeline, whose stage 0 is that of each value.
    """
    pairs = [(net.at(valid, max(valid.stage, value.stage)), value.signal) for valid, value in options]
    valid = Wire(net.either(f"{name}_valid", [each for each, _ in pairs]))
    return net.later(valid), net.later(Wire(net.choose(name, pairs)))


def exactly(net: Pipeline, wire: Wire, width: int) -> Wire:
    """A signed value that is known to fit `width` bits, in just that many."""
    return net.widened(net.trimmed(replace(wire, signal=net.sized(wire.signal, width)), width), width)


def as_signed(net: Pipeline, number: Sig) -> Sig:
    """An unsigned number, as a value."""
    if id(number) in net.constants:
        return net.constant(int(number.val)).signal
    return net.shared(bits.unsigned_field, (number,), signed(len(number) + 1), low=0)


def as_address(net: Pipeline, value: Wire, depth: int) -> Sig:
    """A value that is known to lie from 0 to just under `depth`, as an address."""
    width = len(index(depth))
    if id(value.signal) in net.constants:
        return net.number(int(value.signal.val), width)
    return net.filled(
        net.shared(bits.field, (value.signal,), unsigned(min(width, len(value.signal))), low=0), width
    )
