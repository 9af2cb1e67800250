"""The part of a report on speed and size against lanes."""

from typing import Literal

from oselm.costs.prediction import Cost, Netlists, cost_fields, lane_counts, resources_of
from oselm.model.choices import C_TARGET
from oselm.model.design.schema import Design
from oselm.pages.charts import BLUE, GREEN, GREY, ORANGE, RED, chart
from oselm.pages.document import Block, Chart, Sheet
from oselm.targets.known import target_of
from oselm.targets.target import Resources
from oselm.tb.traffic import MAX_TIMED_BATCH

_CYCLES: dict[Literal["cycles_per_train", "cycles_per_predict"], str] = {
    "cycles_per_train": "train",
    "cycles_per_predict": "predict",
}


def over_lanes(design: Design) -> dict[int, Cost]:
    """The predictions for the design's own lanes, and for others up to the first that do not fit."""

    def predict(lanes: int) -> Cost:
        return cost_fields(Netlists(design.with_fields(lanes=lanes)), MAX_TIMED_BATCH)

    found = {design.lanes: predict(design.lanes)}
    if design.method == "proven":
        for lanes in lane_counts(design.size.hidden):
            found[lanes] = predict(lanes)
            if not found[lanes]["fits"]:
                break
    return dict(sorted(found.items()))


def lanes_part(design: Design, found: dict[int, Cost]) -> list[Block]:
    """A table, and charts if there is a choice."""
    target = target_of(design)
    text = (
        f"Cycles per sample in a batch of {MAX_TIMED_BATCH}, and the share of the {target.board}'s "
        f"{target.chip}. All are predicted from the netlist; none comes from Vivado or a board. "
    )
    text += "They are those of the design's Verilog, and not of its C. " * (design.target == C_TARGET)
    text += "The sizes count the sensor core too. " * bool(design.encoding.front_end)
    text += "Lanes change no result." if design.method == "proven" else "The paper's core has one lane only."
    sheet = Sheet(
        ("Lanes", "Train", "Predict", *map(str.upper, Resources._fields), "Fits", ""),
        [
            (
                lanes,
                *(each[key] for key in _CYCLES),
                *resources_of(each),
                each["fits"],
                "this design" * (lanes == design.lanes),
            )
            for lanes, each in found.items()
        ],
    )
    if len(found) == 1:
        return [text, sheet]
    charts: list[Chart] = []
    with chart(charts, "Speed (predicted)", "lanes", "cycles per sample", height=3.1) as axes:
        for (key, name), style, colour in zip(_CYCLES.items(), ("o-", "s--"), (BLUE, ORANGE), strict=True):
            axes.plot(
                list(found), [each[key] or 0 for each in found.values()], style, color=colour, label=name
            )
        axes.axvline(design.lanes, color=GREY, ls=":", label="this design")
        axes.set_yscale("log")
        axes.locator_params("x", integer=True)
    with chart(charts, "Size (predicted)", "lanes", f"% of the {target.chip}", height=3.1) as axes:
        styles = zip("os^v", (BLUE, ORANGE, GREEN, RED), strict=True)
        for (resource, most), (marker, colour) in zip(target.budget._asdict().items(), styles, strict=True):
            shares = [100 * getattr(resources_of(each), resource) / most for each in found.values()]
            axes.plot(list(found), shares, marker=marker, color=colour, label=resource.upper())
        axes.axvline(design.lanes, color=GREY, ls=":")
        if not all(each["fits"] for each in found.values()):
            axes.axhline(100, color="black", lw=1)
        axes.locator_params("x", integer=True)
    return [text, charts, sheet]
