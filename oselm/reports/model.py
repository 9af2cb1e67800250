"""The part of a report on the model: what was designed, how good it is, and what else was tried."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from oselm.costs import figures_of, memory_of, share_of_chip
from oselm.field.alarms import detection_of
from oselm.fitting.scoring import judged_outputs, train_rows
from oselm.model.choices import C_TARGET
from oselm.model.design.encoding import Encoding
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import fast_model
from oselm.model.numbers import Floats, Ints
from oselm.model.tasks.metrics import METRIC_NAMES
from oselm.model.tasks.samples import Split
from oselm.model.tasks.tasks import task_of
from oselm.reports.document import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Block,
    Chart,
    Note,
    Section,
    Sheet,
    chart,
    clipped,
    interval,
    sentence,
)
from oselm.store.records import TUNE_RECORD, GroupScores, Unusable, read_record
from oselm.store.results import CandidateFields, Searched, any_was_changed
from oselm.targets.known import target_of
from oselm.targets.target import Target

# What was designed


def _target_facts(design: Design) -> dict[str, str]:
    if design.target != C_TARGET:
        return {"Target": target_of(design).board}
    used = memory_of(design)
    return {
        "Target": "a C library, for a microcontroller",
        "RAM": f"{used['ram']:,} bytes, with an estimate of the stack",
        "Flash": f"{used['flash']:,} bytes, with an estimate of the code",
    }


def design_part(design: Design) -> list[Block]:
    """The part on a design's options, and on the scaling of each input."""
    encoding, table = design.encoding, design.table
    facts = {
        **_target_facts(design),
        "Module": design.top,
        "Method": design.method,
        "Task": design.task,
        "Label": ", ".join(encoding.labels),
        "Classes": ", ".join(encoding.classes),
        "Shape": "inputs {}, hidden nodes {}, outputs {}".format(*design.shape),
        "Weights": design.weights or "random",
        "Activation": design.activation + (f", by a table of {len(table.values):,} values" if table else ""),
        "Ridge": design.ridge,
        "Leak and slack": f"2^-{design.leak_bits} and {design.slack} LSBs of P" if design.leak_bits else "",
        "Lanes": design.lanes,
        "Lean": "no saturators or counters on the variables" if design.lean else "",
        "Seed": str(design.seed),
        "Design hash": design.digest(),
    }
    if window := encoding.window:
        kind = window.describe(f"{window.length:,} rows")
        often = ", a file" if encoding.sample_files else f", every {window.hop:,}"
        facts["Sample"] = kind if encoding.has_events else kind + often
    if front := encoding.front_end:
        facts["Features"] = f"{front.features}, from {front.word_bits}-bit sensor words"
    rows = [(name, *ends) for name, ends in zip(encoding.input_names(), encoding.ends(), strict=True)]
    sheet = Sheet(("Input", "Scaled to 0", "Scaled to 1"), rows)
    stages = []
    if front:
        spans = front.stages.variables()
        formats = [
            (name, interval([end / 2**fmt.fraction_bits for end in spans[name].span]), str(fmt), fmt.width)
            for name, fmt in front.formats.items()
        ]
        stages.append(
            Section(
                "Front end", [Sheet(("Stage", "Range for any words", "Format", "Bits"), formats)], open=False
            )
        )
    return [
        {name: fact for name, fact in facts.items() if fact != ""},
        Section("Inputs", [sheet], open=False),
        *stages,
    ]


# How good the model is, and what it tells apart

_MOST_DRAWN, _MOST_IN_MATRIX, _MOST_NAMED_TICKS = 10, 40, 16


def score_part(design: Design, split: Split, groups: GroupScores | None) -> list[Block]:
    """The part on the score of the state that is shipped, on the test rows."""
    model, (x, t), encoding = fast_model(design), split.test, design.encoding
    if trained := design.trained_state():
        model.load(trained)
    else:
        train_rows(model, split.online)
    outputs = model.outputs(x)
    score, doubts = judged_outputs(encoding, outputs, t, split.anomalous, split.takes)
    metric = METRIC_NAMES[score["metric"]]
    facts = {f"Test {metric}": f"{score['fixed']:.4g}, bit-true, on {len(x):,} samples"}
    if score["baseline"] is not None:
        facts["Baseline"] = f"{score['baseline']:.4g}, by {task_of(encoding).baseline}"
    if (takes := score.get("takes")) and takes["undecided"]:
        facts["Takes with no decision"] = f"{takes['undecided']:,} of {takes['count']:,}, counted as wrong"
    if design.trained and (threshold := design.trained.threshold) is not None:
        found = detection_of(design, model.state, split, threshold)
        shares = {"False alarms": found["false_alarms"], "Anomalies found": found["alarms"]["anomalous"]}
        if found["delay"] > 1:
            facts["Delay"] = f"{found['delay']:,} samples"
        facts["Threshold"] = f"{threshold:.4g}"
        facts |= {name: f"{share:.1%}" for name, share in shares.items() if share is not None}
    if groups and groups["held_out"]:
        facts["Held out"] = ", ".join(groups["held_out"])
    blocks: list[Block] = [facts, *(Note(sentence(doubt)) for doubt in doubts)]
    if groups:
        text = "Each group was left out in turn. These models were made as the design was, but in floats."
        sheet = Sheet(("Group", metric[0].upper() + metric[1:]), list(groups["by_group"].items()))
        blocks.append(Section("Score by group", [text, sheet]))
    if encoding.classes:
        blocks.append(_confusions(encoding.classes, t.argmax(axis=1), outputs.argmax(axis=1)))
        rows = split.training()
        blocks.append(
            _means(
                encoding,
                {name: rows.x[own > 0] for name, own in zip(encoding.classes, rows.t.T, strict=True)},
            )
        )
    elif split.anomalous is not None:
        blocks.append(
            _means(encoding, {"normal": split.training().x, "anomalous": x[split.anomalous].clip(0, 1)})
        )
    return blocks


def _confusions(classes: tuple[str, ...], true: Ints, given: Ints) -> Section:
    counts = np.zeros((len(classes), len(classes)), dtype=int)
    np.add.at(counts, (true, given), 1)
    if len(classes) <= _MOST_IN_MATRIX:
        rows = [
            (name, *(count or None for count in own))
            for name, own in zip(classes, counts.tolist(), strict=True)
        ]
        text, sheet = (
            "A row is a true class, and a column the one that was given.",
            Sheet(("True", *classes), rows),
        )
        return Section("Confusion matrix", [text, sheet])
    np.fill_diagonal(counts, 0)
    worst = zip(
        *np.unravel_index(np.argsort(-counts, axis=None, kind="stable")[:_MOST_IN_MATRIX], counts.shape),
        strict=True,
    )
    pairs = [
        (classes[row], classes[column], int(counts[row, column]))
        for row, column in worst
        if counts[row, column]
    ]
    return Section("The most frequent confusions", [Sheet(("True", "Given", "Samples"), pairs)])


def _means(encoding: Encoding, samples: dict[str, Floats]) -> Section:
    means, names = {name: x.mean(axis=0) for name, x in samples.items() if len(x)}, encoding.input_names()
    charts: list[Chart] = []
    with chart(charts, "Mean of each input", "input", "scaled to [0, 1]", height=3.6) as axes:
        for name, values in list(means.items())[:_MOST_DRAWN]:
            marker = "o" if len(names) <= _MOST_NAMED_TICKS else ""
            axes.plot(range(1, len(names) + 1), values, f"{marker}-", lw=1, label=f"“{clipped(name)}”")
        axes.set_xlim(0, len(names) + 1)
        axes.locator_params("x", integer=True)
    text = "Classes whose lines lie apart are easy to tell apart. The table names the inputs."
    if len(means) > _MOST_DRAWN:
        text += f" The first {_MOST_DRAWN} classes are drawn."
    shown = dict(list(means.items())[:_MOST_IN_MATRIX])
    rows = zip(range(1, len(names) + 1), names, *(values.tolist() for values in shown.values()), strict=True)
    table = Section("As a table", [Sheet(("Input", "Name", *shown), list(rows))], open=False)
    return Section("Mean features", [text, charts, table])


# The candidates that `tune` tried


def _costs(target: Target, is_for_c: bool) -> dict[tuple[str, str], Callable[[CandidateFields], float]]:
    if is_for_c:
        return {
            ("RAM", "bytes of RAM"): lambda each: each["predicted"]["c"]["ram"],
            ("flash", "bytes of flash"): lambda each: each["predicted"]["c"]["flash"],
        }
    return {
        ("size", f"mean % of the {target.chip}'s resources"): lambda each: (
            100 * share_of_chip(each["predicted"], target)
        ),
        ("speed", "cycles to train on a sample"): lambda each: each["predicted"]["cycles_per_train"] or 0,
    }


def find_search(folder: Path, design: Design) -> tuple[Searched | None, list[str]]:
    """The search that chose this very design, or a note if the folder holds another's."""
    if not (folder / TUNE_RECORD).exists():
        return None, []
    try:
        return read_record(folder / TUNE_RECORD, design, b""), []
    except Unusable as reason:
        return None, [f"the candidates of tune are left out, as {reason}"]


def search_part(searched: Searched, target: Target) -> list[Block]:
    """Score against size and against speed, and every candidate."""
    validation, candidates = searched["validation"], searched["candidates"]
    text = (
        f"oselm tune scored {len(candidates)} candidates in float64 on {validation['rows']:,} validation "
        "rows, none of them a test row. It chose the smallest that keeps to the limits and is within one "
        "standard error of the best that does, or nearly so at a far lower cost. For a signal it first "
        "kept those that bear a small change of gain and speed. Sizes and cycles are predictions, not from "
        "Vivado or a board."
    )
    within = [each for each in candidates if not each["exceeds"]]
    groups = {
        ("learned", "o", BLUE): [each for each in within if each["options"]["weights"] == "learned"],
        ("random", "s", ORANGE): [each for each in within if each["options"]["weights"] == "random"],
        ("past a limit", "x", GREY): [each for each in candidates if each["exceeds"]],
        ("chosen", "*", RED): [each for each in candidates if each["chosen"]],
    }
    charts: list[Chart] = []
    for (what, axis), cost in _costs(target, "c" in candidates[0]["predicted"]).items():
        with chart(
            charts, f"Score against {what}", axis, f"validation {validation['metric']}", height=3.3
        ) as axes:
            for (label, marker, colour), group in groups.items():
                if group:
                    scores, size = [each["score"] for each in group], 12 if label == "chosen" else None
                    axes.plot(list(map(cost, group)), scores, marker, color=colour, label=label, ms=size)
            axes.set_xscale("log")
    options = [name.capitalize() for name in candidates[0]["options"]]
    is_signal = any_was_changed(candidates)
    sheet = Sheet(
        (
            *options,
            "Score",
            *(["If changed"] if is_signal else []),
            "Noise",
            *figures_of(candidates[0]["predicted"]),
            "",
        ),
        [
            (
                *each["options"].values(),
                each["score"],
                *([each["changed"]] if is_signal else []),
                each["noise"],
                *figures_of(each["predicted"]).values(),
                "chosen" if each["chosen"] else ", ".join(f"past --max-{name}" for name in each["exceeds"]),
            )
            for each in candidates
        ],
    )
    return [text, charts, Section("Candidates", [sheet], open=False)]
