"""What a design will take of its chip, found with no simulator, synthesiser or compiler."""

import sys
from collections.abc import Mapping
from typing import NotRequired, TypedDict, cast

from oselm.host.program.operations import Stored, signed_bits
from oselm.host.program.safeguards import (
    LEAST_WATCHED_ROWS,
    MOST_COUNT,
    MOST_DELAY,
    MOST_STREAK,
    RANGES,
    Safeguards,
    Watch,
    kinds_of,
)
from oselm.host.protocol.packets import Request
from oselm.host.states.state_file import NO_MEMORY, RuleMemory, value_bytes
from oselm.model.choices import C_TARGET
from oselm.model.design.schema import Design
from oselm.model.features.front_end import FrontEnd
from oselm.model.program.sensor import Learning, Sensor, sensor_of
from oselm.rtl.core import CoreNetlist
from oselm.rtl.netlist.costs import stored_bits
from oselm.rtl.sensor.intake import ring_depth
from oselm.rtl.sensor.top import SensorNetlist
from oselm.targets.c.library import Footprint, Library, memory
from oselm.targets.known import target_of
from oselm.targets.target import RamRules, Resources, Target
from oselm.tb.traffic import MAX_TIMED_BATCH, default_samples, timed_batch


def _stored_arrays(front_end: FrontEnd) -> list[Stored]:
    stages = front_end.stages
    return [each for routine in stages.all_routines for each in routine.stored()]


def _rows_kept(front_end: FrontEnd) -> list[Stored]:
    """The newest rows of the sensor; and with events their slow rows, and the window made of those."""
    stages = front_end.stages
    if (hearing := stages.hearing) is None:
        return [Stored(stages.length * stages.columns, front_end.word_bits, False)]
    return [
        Stored(hearing.events.frame * hearing.channels, front_end.word_bits, False),
        Stored(hearing.events.longest * hearing.width, signed_bits(*hearing.slow_word.span), False),
        Stored(stages.length * stages.columns, signed_bits(*hearing.window_word.span), False),
    ]


def front_end_bits(front_end: FrontEnd) -> int:
    """The bits that a front end must store: its rows, its transforms, and its tables."""
    return sum(each.words * each.bits for each in (*_rows_kept(front_end), *_stored_arrays(front_end)))


def front_end_blocks(front_end: FrontEnd, rules: RamRules) -> int:
    """The block RAMs that those take in a sensor core, whatever its model. It has a ring for new rows too."""
    rows = _rows_kept(front_end)
    ring = rules.blocks(ring_depth(rows[0].words), rows[0].bits)
    return ring + sum(rules.blocks(each.words, each.bits) for each in (*rows, *_stored_arrays(front_end)))


def front_end_ram(front_end: FrontEnd) -> int:
    """The bytes of RAM that they take in a C library, which has 32 bits for each bin or sum of channels."""
    rows = sum(each.words * value_bytes(each.bits) for each in _rows_kept(front_end))
    return rows + sum(4 * each.words for each in _stored_arrays(front_end) if not each.is_constant)


def _with_room_for_rules(design: Design) -> Design:
    """Before training, a proven design allows for the margin and the safeguards that take the most."""
    if design.trained or design.safeguards or design.method != "proven":
        return design
    (n, _, m), front, is_regression = design.shape, design.encoding.front_end, design.task == "regress"
    watch = Watch(stuck=(MOST_STREAK,) * n, frozen=MOST_STREAK, blank=(design.port_range("x")[1],) * n)
    # The inputs of windows may be watched in their place, which takes a microcontroller more RAM.
    if front and front.length >= LEAST_WATCHED_ROWS and (front.events or design.target != C_TARGET):
        count = len(front.scales)
        watch = Watch(tuple(range(count)), (1 << front.word_bits - 1,) * count, (front.length,) * count)
    may_wait = design.encoding.is_cut_from_takes or design.target == C_TARGET  # as any does with --delay
    guards = Safeguards(
        allowances=(MOST_COUNT,) * kinds_of(design.task, m),
        untrained=() if design.detects else (0,),
        edges=(1,) * (RANGES - 1) if is_regression else (),
        follows=not design.detects,
        delay=MOST_DELAY if design.detects and may_wait else 1,
        room=24,
        watch=watch,
    )
    return design.with_fields(safeguards=guards)


def _as_shipped(design: Design) -> tuple[Design, RuleMemory, Learning]:
    """What a `Sensor` is made of."""
    margin = sys.float_info.max if design.task == "regress" and design.trained is None else None
    return (
        _with_room_for_rules(design),
        NO_MEMORY,
        Learning(margin=margin if design.method == "proven" else None),
    )


def memory_of(design: Design) -> Footprint:
    """The memory of its C library."""
    return memory(Library(Sensor(*_as_shipped(design))))


def beyond(used: Footprint, ram: int | None, flash: int | None) -> dict[str, int]:
    """Each limit that it passes, and the value that would admit it."""
    rows = ("ram", used["ram"], ram), ("flash", used["flash"], flash)
    return {name: need for name, need, most in rows if most is not None and need > most}


_TIMED = Request.TRAIN, Request.PREDICT


class Cycles(TypedDict):
    """A core's pace, on a batch that nothing stalls."""

    cycles_per_train: int | None
    """Per sample, rounded up; None if no batch was timed."""
    cycles_per_predict: int | None
    """The same, to predict."""
    timed_batch: int | None
    """The samples of that batch."""


class Size(TypedDict):
    """What a core takes of its target."""

    bram18: int
    """Block RAMs of 18 kbit."""
    dsp: int
    """Multipliers."""
    lut: int
    """Look-up tables."""
    ff: int
    """Flip-flops."""
    fits: bool
    """Whether the chip has them all: on a ULX3S, beside the serial link and with room to route."""


class SensorPace(TypedDict):
    """Upper bounds for a sensor core that learns from every window, while nothing stalls it."""

    cycles_per_window: int
    """From one window to the next, or from the end of one event to that of the next."""
    cycles_per_row: int
    """From one row to the next, so that none is lost."""


class Cost(Cycles, Size):
    """Both, as predicted from the netlist. The cycles are the core's, and the size counts any sensor too."""

    sensor: NotRequired[SensorPace]
    """For a design with `--features`."""
    c: NotRequired[Footprint]
    """For a design with `--target c`. The other keys are those of its Verilog, on the default board."""


class Netlists:
    """The netlists of a design's `core`, and of any `sensor` around it."""

    def __init__(self, design: Design) -> None:
        sensor = sensor_of(*_as_shipped(design))
        self.sensor = SensorNetlist(sensor) if sensor else None
        self.core = self.sensor.core if self.sensor else CoreNetlist(design)

    def resources(self) -> Resources:
        """Of both."""
        return (self.sensor or self.core).resources()

    def stored_bits(self) -> int:
        """Of all their arrays."""
        return sum(stored_bits(each.net.parts) for each in (self.core, self.sensor) if each)


def cycle_fields(totals: Mapping[str, int], batch: int) -> Cycles:
    """Cycles per sample, rounded up, from those of whole batches by the name of their request."""
    each = {name: -(-total // batch) for name, total in totals.items()}
    return {
        "cycles_per_train": each.get(Request.TRAIN.name),
        "cycles_per_predict": each.get(Request.PREDICT.name),
        "timed_batch": batch if totals else None,
    }


def predicted_cycles(core: CoreNetlist, batch: int) -> Cycles:
    """What `oselm sim` will measure on batches of this size."""
    return cycle_fields({request.name: core.cycles(request, batch) for request in _TIMED}, batch)


def size_fields(used: Resources, target: Target) -> Size:
    """Each resource, and whether the chip has them all."""
    return Size(
        bram18=used.bram18, dsp=used.dsp, lut=used.lut, ff=used.ff, fits=not used.beyond(target.fitting)
    )


def resources_of(size: Size) -> Resources:
    """The inverse of `size_fields`."""
    return Resources(size["bram18"], size["dsp"], size["lut"], size["ff"])


def share_of_chip(size: Size, target: Target) -> float:
    """One measure of size: the mean of a core's shares of the chip's four resources."""
    return sum(used / most for used, most in zip(resources_of(size), target.budget, strict=True)) / len(
        target.budget
    )


def size_of(cost: Cost, target: Target) -> float:
    """What "smallest" goes by: that share, or the bytes of a C library."""
    return cost["c"]["ram"] + cost["c"]["flash"] if "c" in cost else share_of_chip(cost, target)


def figures_of(cost: Cost) -> dict[str, int]:
    """The figures that a table of candidates shows, by their headings."""
    if "c" in cost:
        return {"RAM": cost["c"]["ram"], "flash": cost["c"]["flash"]}
    return {
        "DSP": cost["dsp"],
        "BRAM18": cost["bram18"],
        "LUT": cost["lut"],
        "cycles": cost["cycles_per_train"] or 0,
    }


def cost_fields(made: Netlists, batch: int) -> Cost:
    """The predicted cycles on batches of this size, and the predicted size."""
    cost = cast(
        Cost, {**predicted_cycles(made.core, batch), **size_fields(made.resources(), made.core.target)}
    )
    if made.sensor:
        cost["sensor"] = {
            "cycles_per_window": made.sensor.window_cycles,
            "cycles_per_row": made.sensor.row_cycles,
        }
    return cost


def fit_notes(design: Design, used: Resources) -> list[str]:
    """A warning, if a core of this size is too large for the chip or leaves no room for its link."""
    target = target_of(design)
    if design.lanes > 1:
        cure = "use fewer --lanes, or --lanes max"
    else:
        cure = "use fewer --hidden nodes, or a larger --ridge for shorter words"
    if excess := used.beyond(target.fitting):
        beside = f" beside its {target.link}" * target.needs_link
        return [f"the core does not fit the {target.chip}{beside} ({excess}); {cure}"]
    if excess := used.beyond(target.room):
        return [
            f"the core leaves less than a fifth of the {target.chip} for the {target.link} ({excess}); {cure}"
        ]
    return []


def prediction(design: Design) -> tuple[Cost, list[str]]:
    """The cycles of a default `oselm sim` and the resources of `oselm synth`, and any warning."""
    made = Netlists(design)
    cost = cost_fields(made, timed_batch(default_samples(made.core)))
    if design.target == C_TARGET:
        cost["c"] = memory_of(design)
        return cost, []
    return cost, [f"by the prediction, {note}" for note in fit_notes(design, resources_of(cost))]


def lane_counts(hidden: int) -> list[int]:
    """Those worth building: of the counts that make as many groups, the least is smallest and no slower."""
    return sorted({-(-hidden // groups) for groups in range(1, hidden + 1)})


def with_most_lanes(design: Design) -> Design:
    """The design with the lanes that train fastest and leave room for the link; with one, if none do."""
    options = {}
    for lanes in lane_counts(design.size.hidden):
        made = Netlists(design.with_fields(lanes=lanes))
        core, used = made.core, made.resources()
        if not used.beyond(core.target.room):
            options[lanes] = [core.cycles(request, MAX_TIMED_BATCH) for request in _TIMED]
        elif used.dsp > core.target.room.dsp:  # only this one grows with every lane
            break
    return design.with_fields(lanes=min(options, key=options.__getitem__, default=1))
