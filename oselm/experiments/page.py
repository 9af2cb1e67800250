"""The page of `oselm reproduce`."""

from collections.abc import Mapping, Sequence

from oselm.experiments import figures
from oselm.experiments.datasets import SEED
from oselm.experiments.jobs import Scale
from oselm.experiments.published import AREA_RATIOS
from oselm.experiments.results import Studied
from oselm.experiments.sheets import INTERVAL_COLUMNS, intervals
from oselm.pages.charts import symbol
from oselm.pages.document import Block, Note, Section, Sheet, interval, render, sentence
from oselm.targets.known import DEFAULT_TARGET

_LEAD = (
    'The experiments of M. Tsukada and H. Matsutani, "An Overflow/Underflow-Free Fixed-Point Bit-Width '
    'Optimization Method for OS-ELM Digital Circuit". Method aa is theirs, sim is their baseline, and proven '
    "is this tool's own. The tables are also in the CSV files beside this page."
)
_DIFFERENCES = {
    "Seeds": f"The paper's are unknown. Ours is {SEED}, for the split, the weights and the samples.",
    "Initial state": "sim and aa use the pseudo-inverse, as HᵀH is singular on Letter and Drive. proven has "
    "the defaults of oselm design, which include a ridge. That shortens its words.",
    "Rounding": "The paper gives none. sim and aa have 28 fraction bits, round to nearest, and saturate.",
    "Operations": "The paper does not define them. Ours are the values that are rounded to a format, each of "
    "which could saturate.",
    "Hardware": "Saturations come from the bit-true model. Nothing comes from Vivado or a board.",
}


def _interval_sheet(data: Studied) -> Sheet:
    rows = [
        (symbol(name), *map(interval, four), other and symbol(other), interval(proven))
        for name, *four, other, proven in intervals(data)
    ]
    return Sheet(INTERVAL_COLUMNS, rows)


def page(sets: Sequence[Studied], tables: Mapping[str, Sheet], scale: Scale, notes: Sequence[str]) -> bytes:
    """`sets` are those that were run."""
    source = "by Yosys" if scale.synthesise else "predicted, not synthesised"
    least, most = AREA_RATIOS
    indefinite = ", ".join(data["title"] for data in sets if not data["definite"])
    sections: dict[str, list[Block]] = {
        "Claims": [
            "A claim is reproduced if its rule holds on every data set that could test it, and partly if on "
            "some.",
            tables["claims"],
        ],
        "Data and method": [
            "The data is from the UCI repository: Iris (Fisher, Anderson), Digits (Alpaydin, Kaynak), Letter "
            "(Slate), Credit (Yeh) and Drive (Bator). The shape is {inputs, hidden nodes, outputs}.",
            tables["data"],
            _DIFFERENCES,
        ],
        "Hidden nodes": [
            "Test accuracy in float64 over the paper's candidates. The model is linear, so nodes beyond the "
            "number of inputs plus one add no capacity. Every other experiment uses the paper's choice.",
            figures.hidden_search(sets),
            Section("As a table", [tables["hidden"]], open=False),
        ],
        "Intervals": [
            f"sim is what the real row and {scale.sampled:,} uniform samples reach at every step. aa covers "
            "one step, for any input. proven covers any input for ever; its datapath is another, so the "
            "variable that plays the same part stands beside. The paper's γ1 by aa repeats its γ7, though γ1 "
            "is γ2 transposed.",
            *[
                f"The rounded initial P is not positive definite on {indefinite}. The analysis of aa assumes "
                "that it is, so there it does not cover even one step."
            ]
            * bool(indefinite),
            *(Section(data["title"], [_interval_sheet(data)], open=data is sets[0]) for data in sets),
        ],
        "Intervals by step": [
            "What the samples of sim reach as training goes on. The paper sizes every step by the first.",
            *(Section(data["title"], [figures.by_step(data)], open=data is sets[0]) for data in sets),
        ],
        "Overflow rates": [
            f"After each online row, {scale.probes} uniform samples go through training and prediction, "
            "bit-true, and are dropped. A saturation is an overflow or an underflow. Here sim has the "
            "paper's extra integer bit. The test accuracy is that of the bit-true model afterwards.",
            tables["overflows"],
        ],
        "Block RAM": [
            f"BRAM18 is {source}, for the {DEFAULT_TARGET.chip}. Here sim has no extra bit, "
            "and proven has one lane. The "
            "paper puts every array in block RAM. We put those of up to 64 words in LUTs, so Iris needs "
            "none; stored bits count all arrays. For aa over sim, the paper reports "
            f"{least} to {most} times.",
            figures.area(sets, source),
            tables["area"],
        ],
        "Multiplications": [
            "Those of a training step and a prediction, counted by running each algorithm. As in the paper's "
            "formula, 4Ñ² + (3m + n + 1)Ñ, the hidden layer counts once.",
            tables["multiplications"],
        ],
        "Counterexamples": [
            "Two streams of legal inputs, on the built-in sets, each until a variable saturates. In "
            "gain-loss, real rows are shrunk to 3% of their distance from the mean for nine tenths of "
            f"{scale.gain_loss:,} steps, and are then normal again. In replay, real rows are drawn at random "
            f"for {scale.replay:,} steps, while rounding wears down P.",
            tables["counterexamples"],
            [each for data in sets if data["counterexamples"] for each in figures.counterexamples(data)],
        ],
    }
    lead: list[Block] = [_LEAD, *(Note(sentence(note)) for note in notes)]
    return render("reproduce", "The paper's experiments", lead, [Section(*each) for each in sections.items()])
