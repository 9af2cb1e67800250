"""The charts of `oselm reproduce`."""

from collections.abc import Sequence

import numpy as np

from oselm.experiments.claims import added_blocks
from oselm.experiments.results import Studied
from oselm.pages.charts import BLUE, GREEN, GREY, ORANGE, RED, chart, symbol
from oselm.pages.document import Chart

_COLOURS = {"sim": ORANGE, "aa": BLUE, "proven": GREEN}


def hidden_search(sets: Sequence[Studied]) -> list[Chart]:
    """Accuracy against hidden nodes."""
    charts: list[Chart] = []
    for data in sets:
        hidden = [row["hidden"] for row in data["hidden_search"]]
        accuracy = [row["accuracy"] for row in data["hidden_search"]]
        with chart(charts, data["title"], "hidden nodes", "test accuracy", height=2.5) as axes:
            axes.plot(range(len(hidden)), accuracy, "o-", color=BLUE, label="float64")
            axes.axvline(hidden.index(data["shape"][1]), color=GREY, ls="--", label="paper's choice")
            axes.set_xticks(range(len(hidden)), list(map(str, hidden)))
    return charts


def by_step(data: Studied) -> list[Chart]:
    """Each training variable's interval against the step."""
    charts: list[Chart] = []
    steps = [*data["by_step"]["steps"], data["split"]["online"] + 1]
    for name, ends in data["by_step"]["intervals"].items():
        if name != "y":
            low, high = ([*each, each[-1]] for each in ends)
            with chart(
                charts, f"{data['title']}: {symbol(name)}", "training step", "value", height=2.3
            ) as axes:
                axes.fill_between(steps, low, high, step="post", color=BLUE, alpha=0.55, label="observed")
                axes.hlines([low[0], high[0]], 1, steps[-1], RED, "dashed", lw=1.2, label="step 1")
                axes.set_xscale("log")
                axes.minorticks_off()
    return charts


def area(sets: Sequence[Studied], source: str) -> list[Chart]:
    """Block RAM by method, and what `aa` adds against the multiplications."""
    charts: list[Chart] = []
    places, titles = np.arange(len(sets)), [data["title"].replace(" ", "\n") for data in sets]
    with chart(charts, f"Block RAM ({source})", "data set", "BRAM18", height=3.1) as axes:
        for offset, (method, colour) in enumerate(_COLOURS.items(), -1):
            blocks = [data["methods"][method]["bram18"] for data in sets]
            bars = axes.bar(places + 0.29 * offset, blocks, 0.29, color=colour, label=method)
            axes.bar_label(bars, fontsize=8)
        axes.set_xticks(places, titles)
        axes.grid(axis="x", visible=False)
        axes.margins(y=0.1)
    with chart(charts, "What aa adds to sim", "multiplications", "added BRAM18", height=3.1) as axes:
        for data, marker in zip(sets, "osD^v", strict=False):
            point = data["methods"]["aa"]["multiplications"], added_blocks(data)
            axes.plot(*point, marker, ms=6, label=data["title"])
    return charts


def counterexamples(data: Studied) -> list[Chart]:
    """What goes wrong in each stream, against the step."""
    charts: list[Chart] = []
    for stream, what in (
        ("gain-loss", "share of its format that\nthe output or error takes"),
        ("replay", "least eigenvalue of P"),
    ):
        with chart(charts, f"{data['title']}: {stream}", "training step", what, height=3) as axes:
            for each in (each for each in data["counterexamples"] if each["stream"] == stream):
                method, curves = each["method"], each["curves"]
                steps, values = curves["steps"], curves["least_eigenvalue" if stream == "replay" else "used"]
                axes.plot(steps, values, color=_COLOURS[method], label=method)
                if each["saturated"]:
                    axes.plot(steps[-1], values[-1], "X", color=RED, ms=9, label="saturates")
            if stream == "replay":
                axes.set_yscale("symlog", linthresh=1e-8)
                axes.axhline(0, color=GREY, ls="--", lw=1)
            else:
                axes.set_yscale("log")
                axes.axhline(1, color=GREY, ls="--", lw=1)
    return charts
