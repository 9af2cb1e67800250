"""A core's speed and size without a simulator or a synthesiser, and the choice of lanes by them."""

from collections.abc import Mapping
from typing import Any

from oselm.host.protocol import Request
from oselm.model.design import Design
from oselm.rtl.core import Core
from oselm.rtl.resources import BESIDE_DMA, XC7Z020, Resources
from oselm.tb.traffic import MAX_TIMED_BATCH, default_samples, timed_batch

_TIMED = Request.TRAIN, Request.PREDICT


def cycle_fields(totals: Mapping[str, int], batch: int) -> dict[str, Any]:
    """Cycles per sample, rounded up, from those of whole batches by the name of their request."""
    each = {name: -(-total // batch) for name, total in totals.items()}
    fields = {f"cycles_per_{request.name.lower()}": each.get(request.name) for request in _TIMED}
    return {**fields, "timed_batch": batch if totals else None}


def predicted_cycles(core: Core, batch: int) -> dict[str, Any]:
    """What `oselm sim` will measure on batches of this size."""
    return cycle_fields({request.name: core.cycles(request, batch) for request in _TIMED}, batch)


def size_fields(used: Resources) -> dict[str, Any]:
    """Each resource, and whether the chip has them all."""
    return {**used._asdict(), "fits": not used.beyond(XC7Z020)}


def fit_notes(design: Design, used: Resources) -> list[str]:
    """A warning, if a core of this size is too large for the chip or leaves no room for the DMA."""
    if design.lanes > 1:
        cure = "use fewer --lanes, or --lanes max"
    else:
        cure = "use fewer --hidden nodes, or a larger --ridge for shorter words"
    if excess := used.beyond(XC7Z020):
        return [f"the core does not fit the XC7Z020 ({excess}); {cure}"]
    if excess := used.beyond(BESIDE_DMA):
        return [f"the core leaves less than a fifth of the XC7Z020 for the DMA ({excess}); {cure}"]
    return []


def prediction(design: Design) -> tuple[dict[str, Any], list[str]]:
    """The cycles of a default `oselm sim` and the resources of `oselm synth`, and any warning."""
    core = Core(design)
    used = core.resources()
    fields = predicted_cycles(core, timed_batch(default_samples(core))) | size_fields(used)
    return fields, [f"by the prediction, {note}" for note in fit_notes(design, used)]


def with_most_lanes(design: Design) -> Design:
    """The design with the lanes that train fastest and leave room for the DMA; with one, if none do."""
    hidden, options = design.size.hidden, {}
    # Of the lane counts that make as many groups, the least is the smallest core, and no slower.
    for lanes in sorted({-(-hidden // groups) for groups in range(1, hidden + 1)}):
        core = Core(design.with_fields(lanes=lanes))
        used = core.resources()
        if not used.beyond(BESIDE_DMA):
            options[lanes] = [core.cycles(request, MAX_TIMED_BATCH) for request in _TIMED]
        elif used.dsp > BESIDE_DMA.dsp:  # only this one grows with every lane
            break
    return design.with_fields(lanes=min(options, key=options.__getitem__, default=1))
