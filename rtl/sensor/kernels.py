"""The unit that counts a kernel's outputs above its bias. It has adders, comparisons and two tables.

Rows that lie a gap apart form a chain, and all taps of an output are neighbours in one chain. So the unit
walks chain by chain, reads each row's channels, and passes their sum through a filter of nine registers.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from myhdl import always, always_comb, block

from oselm.host.program.operations import TAPS, Kernel, KernelCount, signed_bits
from oselm.model.numbers import Format
from oselm.rtl.blocks import bits, gates
from oselm.rtl.blocks.arithmetic import accumulator
from oselm.rtl.blocks.signals import Logic, Sig, flag, index, like, signed, unreset
from oselm.rtl.netlist.arrays import Memory
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Wire
from oselm.rtl.sensor.steps import as_address, exactly, held
from oselm.rtl.sensor.units import WindowPort, clamped, summer


class Counted(NamedTuple):
    """The `count` holds from the pulse `done` on. That comes so many `cycles` after the start, by turn."""

    count: Sig
    read_out: Sig
    done: Sig
    cycles: list[int]


class _Walk(NamedTuple):
    """Each `valid` step reads one channel of a row. `summed` marks a row's last, and `final` the very last.

    `filled` tells that the chain has given a row for every tap.
    """

    valid: Sig
    entry: Sig
    position: Sig
    summed: Sig
    filled: Sig
    final: Sig


def _reads(kernel: Kernel, rows: int) -> int:
    """The words that it reads."""
    return len(kernel.channels) * (rows - 2 * kernel.margin + (TAPS - 1) * kernel.gap)


def count_kernel(net: Pipeline, value: KernelCount, window: WindowPort, number: Sig, start: Sig) -> Counted:
    """Count for the kernel of this `number`, which holds still from the `start` on."""
    kernels, (low, high) = value.kernels, value.filtered
    fields = {
        "first": value.tables["firsts"][:-1],
        "others": [len(each.channels) - 1 for each in kernels],
        "step": [each.gap * window.channels for each in kernels],
        "padded": [int(each.is_padded) for each in kernels],
        "bias": [min(max(each.bias, low - 1), high) for each in kernels],
        **{f"heavy{tap}": [int(tap in each.heavy) for each in kernels] for tap in range(TAPS)},
    }
    own, stage = _record(net, "kernel", fields, net.filled(number, len(index(len(kernels)))))
    walk, setup = _walk(net, value, window, own, net.at(Wire(start), stage))
    mixed = _mixed(net, value, window, walk)
    output = _filtered(net, value, own, Wire(walk.summed), mixed)

    is_above = net.exceeds("kernel_is_above", output, own["bias"])
    has_output = net.where("kernel_has_output", Wire(walk.summed), walk.filled)
    counts = net.where("kernel_counts", net.later(has_output, is_above.stage), is_above.signal)
    count = net.name("kernel_count", signed(value.bits))
    net.place(summer, net.clk, start, counts.signal, net.sized(net.constant(1).signal, value.bits), count)
    read_out, done = (net.at(Wire(walk.final), each) for each in (mixed.stage, counts.stage + 1))
    cycles = [stage + setup + _reads(each, value.rows) + counts.stage + 1 for each in kernels]
    return Counted(count, read_out, net.name("kernel_counted", done), cycles)


def _record(
    net: Pipeline, name: str, fields: Mapping[str, Sequence[int]], address: Sig
) -> tuple[dict[str, Wire], int]:
    """Several tables in one memory. Gives their entries as steady wires, and the stage at which they come."""
    found = {label: net.constant(own[0]) for label, own in fields.items() if len(set(own)) == 1}
    formats = {
        label: Format.covering(min(own), max(own), 0) for label, own in fields.items() if label not in found
    }
    if not formats:
        return found, 0
    *lows, width = accumulate((fmt.width for fmt in formats.values()), initial=0)
    places = list(zip(formats.values(), lows, strict=True))
    words = [
        sum(raw % (1 << fmt.width) << low for raw, (fmt, low) in zip(entries, places, strict=True))
        for entries in zip(*(fields[label] for label in formats), strict=True)
    ]
    table = Memory(net, name, len(words), words, fmt=Format(False, width, 0))
    table.call(f"{name}_table")
    word = table.read_registered(Wire(address))
    table.build()
    for label, (fmt, low) in zip(formats, places, strict=True):
        cut = bits.signed_field if fmt.signed else bits.unsigned_field
        entry = net.shared(cut, (word.signal,), signed(fmt.signed_width), low=low)
        found[label] = Wire(net.name(f"{name}_{label}", entry), steady=True)
    return found, word.stage


def _walk(
    net: Pipeline, value: KernelCount, window: WindowPort, own: Mapping[str, Wire], start: Sig
) -> tuple[_Walk, int]:
    """Also gives the cycles by which it starts later. Positions count in words of the window."""
    step, zero, last_row = own["step"], net.constant(0), net.constant(window.words - window.channels)
    four_steps = net.rescaled(step, (TAPS // 2).bit_length() - 1).signal
    is_padded = net.bit(own["padded"].signal, 0)
    reach = net.later(Wire(net.choose("kernel_reach", [(None, zero.signal), (is_padded, four_steps)])))
    origin = net.later(net.subtract("kernel_origin", zero, reach))
    bound = net.later(net.add("kernel_bound", net.subtract("kernel_last_step", last_row, step), reach))

    width, entries = signed_bits(0, 2 * window.words), len(value.tables["channels"])
    most_mixed = max(len(each.channels) for each in value.kernels)
    walk = _Walk(flag(), index(entries), signed(width), flag(), flag(), flag())
    for name, signal in walk._asdict().items():
        net.name(f"kernel_{name}", signal)
    counts = as_address(net, own["first"], entries), as_address(net, own["others"], most_mixed)
    places = (
        exactly(net, each, width).signal for each in (origin, step, bound, net.constant(window.channels))
    )
    net.place(chain_walker, net.clk, net.rst_n, net.at(Wire(start), bound.stage), *counts, *places, *walk)
    return walk, bound.stage


def _mixed(net: Pipeline, value: KernelCount, window: WindowPort, walk: _Walk) -> Wire:
    """The sum of a row's shifted words, which is whole in step with `summed`."""
    channels = value.tables["channels"]
    shifts = sorted({value.shifts[each] for each in channels})
    fields = {"channel": channels, "shift": [shifts.index(value.shifts[each]) for each in channels]}
    own, stage = _record(net, "mixed", fields, walk.entry)
    channel, shift = (Wire(own[name].signal, stage) for name in fields)
    row = clamped(net, "kernel_row", Wire(walk.position), (0, window.words - window.channels))
    offset = net.later(net.add("kernel_offset", row, channel))
    word = window.at(Wire(walk.valid), Wire(as_address(net, offset, window.words), offset.stage))

    width = signed_bits(*value.mixed)
    options = [exactly(net, net.rescaled(word, -each), width).signal for each in shifts]
    position = net.at(Wire(net.name("shift_number", as_address(net, shift, len(shifts))), stage), word.stage)
    term = net.later(Wire(net.select("mixed_term", position, options), word.stage))
    goes_on = net.at(net.where("mixed_goes_on", Wire(walk.valid), walk.summed, invert=True), term.stage + 1)
    begins, mixed = net.name("mixed_begins", net.shared(gates.negate, (goes_on,), flag())), signed(width)
    zero = net.sized(net.constant(0).signal, width)
    net.place(accumulator, net.clk, begins, zero, term.signal, net.name("mixed", mixed))
    return Wire(mixed, term.stage + 1)


def _filtered(net: Pipeline, value: KernelCount, own: Mapping[str, Wire], valid: Wire, mixed: Wire) -> Wire:
    """Each register adds its tap's share of a row to the sum that the one before has of the rows before."""
    negated = net.later(net.subtract("mixed_negated", net.constant(0), mixed))
    doubled, total = net.rescaled(net.later(mixed, negated.stage - mixed.stage), 1), None
    for tap in range(TAPS):
        options = [(None, negated.signal), (net.bit(own[f"heavy{tap}"].signal, 0), doubled.signal)]
        share = Wire(net.choose(f"tap{tap}_share", options), negated.stage)
        share = share if total is None else net.add(f"tap{tap}_sum", total, share)
        total = held(net, f"tap{tap}", valid, net.trimmed(share, value.working_bits))
    assert total
    return Wire(total.signal, negated.stage + 1)


@block
def chain_walker(
    clk: Sig,
    rst_n: Sig,
    start: Sig,
    first: Sig,
    others: Sig,
    origin: Sig,
    step: Sig,
    bound: Sig,
    columns: Sig,
    valid: Sig,
    entry: Sig,
    position: Sig,
    summed: Sig,
    filled: Sig,
    final: Sig,
) -> Logic:
    """`position` goes by `step` until it is beyond `bound`, and then begins the next chain a row further on.

    It stays at each row while `entry` goes through the `first` of the kernel's channels and the `others`.
    """
    left, taps, ends_chain = like(others), index(TAPS), flag()
    following, rest, last_tap = like(position), like(position), TAPS - 1

    @always_comb
    def tell() -> None:
        summed.next = valid and left == 0
        filled.next = taps == last_tap
        ends_chain.next = position > bound

    @always_comb
    def conclude() -> None:
        final.next = summed and ends_chain and rest == columns

    @always(clk.posedge)
    def advance() -> None:
        valid.next = rst_n and (start or (valid and not final))
        if start or summed:
            entry.next = first
            left.next = others
        elif valid:
            entry.next = entry + 1
            left.next = left - 1
        if start:
            position.next = origin
            following.next = origin + columns
            rest.next = step
            taps.next = 0
        elif summed and ends_chain:
            position.next = following
            following.next = following + columns
            rest.next = rest - columns
            taps.next = 0
        elif summed:
            position.next = position + step
            if not filled:
                taps.next = taps + 1

    return tell, conclude, advance, unreset(entry, left, position, following, rest, taps)
