"""The part of a report on speed and size against lanes."""

from oselm.flow.results import Result
from oselm.model.design import Design
from oselm.pages.charts import BLUE, GREEN, GREY, ORANGE, RED, chart
from oselm.pages.document import Block, Chart, Sheet
from oselm.rtl.core import Core
from oselm.rtl.resources import XC7Z020
from oselm.synthesis.cost import predicted_cycles, size_fields
from oselm.tb.traffic import MAX_TIMED_BATCH

_CYCLES = {"cycles_per_train": "train", "cycles_per_predict": "predict"}


def over_lanes(design: Design) -> dict[int, Result]:
    """The predictions for the design's own lanes, and for others up to the first that do not fit."""

    def predict(lanes: int) -> Result:
        core = Core(design.with_fields(lanes=lanes))
        return predicted_cycles(core, MAX_TIMED_BATCH) | size_fields(core.resources())

    found, hidden = {design.lanes: predict(design.lanes)}, design.size.hidden
    if design.method == "proven":
        # Of the lane counts that make as many groups, only the least is worth building.
        for lanes in sorted({-(-hidden // groups) for groups in range(1, hidden + 1)}):
            found[lanes] = predict(lanes)
            if not found[lanes]["fits"]:
                break
    return dict(sorted(found.items()))


def lanes_part(design: Design, found: dict[int, Result]) -> list[Block]:
    """A table, and charts if there is a choice."""
    text = (
        f"Cycles per sample in a batch of {MAX_TIMED_BATCH}, and the share of the PYNQ-Z1's XC7Z020. All are "
        "predicted from the netlist; none comes from Vivado or a board. "
    )
    text += "Lanes change no result." if design.method == "proven" else "The paper's core has one lane only."
    keys = (*_CYCLES, *XC7Z020._fields, "fits")
    sheet = Sheet(
        ("Lanes", "Train", "Predict", *map(str.upper, XC7Z020._fields), "Fits", ""),
        [
            (lanes, *(each[key] for key in keys), "this design" * (lanes == design.lanes))
            for lanes, each in found.items()
        ],
    )
    if len(found) == 1:
        return [text, sheet]
    charts: list[Chart] = []
    with chart(charts, "Speed (predicted)", "lanes", "cycles per sample", height=3.1) as axes:
        for (key, name), style, colour in zip(_CYCLES.items(), ("o-", "s--"), (BLUE, ORANGE), strict=True):
            axes.plot(list(found), [each[key] for each in found.values()], style, color=colour, label=name)
        axes.axvline(design.lanes, color=GREY, ls=":", label="this design")
        axes.set_yscale("log")
        axes.locator_params("x", integer=True)
    with chart(charts, "Size (predicted)", "lanes", "% of the XC7Z020", height=3.1) as axes:
        styles = zip("os^v", (BLUE, ORANGE, GREEN, RED), strict=True)
        for (key, most), (marker, colour) in zip(XC7Z020._asdict().items(), styles, strict=True):
            shares = [100 * each[key] / most for each in found.values()]
            axes.plot(list(found), shares, marker=marker, color=colour, label=key.upper())
        axes.axvline(design.lanes, color=GREY, ls=":")
        if not all(each["fits"] for each in found.values()):
            axes.axhline(100, color="black", lw=1)
        axes.locator_params("x", integer=True)
    return [text, charts, sheet]
