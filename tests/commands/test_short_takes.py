"""A labelled take that is too short for a window gets no decision, and counts as wrong in every score."""

import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import oselm
from c_programs import built
from oselm.fitting.tuning.validation import validation_of
from oselm.model.tasks.metrics import takes_right
from oselm.model.tasks.samples import Takes
from oselm.model.tasks.tasks import task_of
from recordings import folder, made, table

FEEDER = """#include <stdio.h>
#include "oselm_learner.h"
static oselm_learner learner;
int main(void) {
    long word;
    oselm_init(&learner);
    while (scanf("%ld", &word) == 1) {
        const oselm_word row[1] = {(oselm_word)word};
        const oselm_decision *decision = oselm_feed(&learner, row);
        if (decision) printf("%s\\n", oselm_class_name(decision->label));
    }
    return 0;
}
"""


def steps(rng, lengths, name="d", levels=(("low", 0), ("high", 90))):
    """For each class, a file of each length. Any window tells them apart."""
    files = {
        f"{kind}/{at}.csv": table(v=(level + 5 * rng.normal(size=length)).round(2))
        for kind, level in levels
        for at, length in enumerate(lengths)
    }
    return folder(files, name)


def test_design_and_run_count_them(cli, rng):
    train, test = steps(rng, [90, 80, 70, 9]), steps(rng, [200, 9, 12, 15], "e")
    options = "--window", 16, "--features", "stats", "--hidden", 2
    result = cli.json("design", train, "--test", test, *options, "-o", "core")
    runs = cli.json("run", "core"), cli.json("run", "core", "--predict", test)
    online = cli.json("run", "core", "--train", test)["online_score"]
    for score in (result["score"], *(each["score"] for each in runs), online):
        assert (score["fixed"], score["recall"]) == (0.25, {"high": 0.25, "low": 0.25})
        assert score["takes"] == {"count": 8, "undecided": 6, "right": 0.25}
    assert result["score"]["float"] == result["score"]["lifetime"] == online["frozen"] == 0.25
    assert "6 got no decision, and count as wrong" in cli("run", "core", "--predict", test)[1]


def test_validation_counts_them(cli, rng):
    found = made(steps(rng, [90, 80, 70, 9]), window=16, test=steps(rng, [50], "e"))
    validation = validation_of(found, 0, 1000)
    assert validation.quality([fold.scored.t for fold in validation.folds]).value == 0.75


def test_a_group_of_short_takes_scores_nothing(cli, rng):
    for person, lengths in (("ann", [9, 9]), ("bo", [70, 9]), ("cy", [70, 70]), ("di", [70, 70])):
        steps(rng, lengths, f"d/{person}")
    options = {"names": "{group}/{label}/*", "window": 16, "features": "stats", "hidden": 2}
    result = oselm.design("d", "core", keep_order=True, **options)
    assert result["score"]["by_group"] == {"ann": 0, "bo": 0.5, "cy": 1, "di": 1}


def test_a_short_fault_is_a_missed_fault_and_a_short_take_of_a_regression_gets_the_mean(cli, rng):
    steps(rng, [400], levels=[("normal", 0)])
    steps(rng, [40], "e", [("normal", 0)])
    steps(rng, [40, 5, 5, 5], "e", [("worn", 15)])
    oselm.design("d", "core", task="anomaly", window=8, features="stats")
    result = oselm.run("core", predict="e")
    assert (result["score"]["fixed"], result["alarms"]["anomalous"]) == (0.25, 0.25)

    folder({f"{y}.csv": table(v=rng.normal(size=rows), y=y) for y, rows in ((0, 40), (8, 40), (10, 3))}, "r")
    found = made("r", "regress", window=8, test=folder({"a.csv": table(v=rng.normal(size=9), y=1)}, "s"))
    t = found.split.training().t
    assert task_of(found.encoding).quality(t, t, None, found.takes).value == pytest.approx(4 / 3**0.5)


def test_a_stub_after_a_dropout_is_no_take(cli, rng):
    def lines(level, *lengths):
        return [["v"], *(row for n in lengths for row in (*(level + rng.normal(size=(n, 1))), []))]

    folder({"a.csv": lines(0, 600, 3, 12), "b.csv": lines(9, 600)})
    takes = made("d", window=16, test=steps(rng, [50], "e", [("a", 0)])).takes
    assert takes.decided.tolist() == [True, False, True]


def test_most_windows_decide_a_take_and_the_outputs_settle_a_tie():
    outputs = np.array([[1, 0], [0.4, 0.6], [0.4, 0.6], [0.6, 0.4], [0, 1]])
    takes = Takes(np.eye(2)[[1, 1, 0]], np.array([True, True, False]), np.array([0, 0, 0, 1, 1]))
    assert takes_right(outputs, takes) == 2 / 3


@pytest.mark.thorough
def test_tune_prints_the_share_of_takes_that_the_c_library_gets_right(cli, rng):
    """Long windows tell these tones apart best, but most takes are short."""
    for name, count in (("d", 10), ("e", 20)):
        for kind, pitch in (("slow", 0.5), ("mid", 1.2), ("fast", 2.3)):
            for at, length in enumerate(np.geomspace(10, 300, count).astype(int)):
                wave = 100 * np.sin(pitch * np.arange(length) + rng.uniform(0, 7)) + rng.normal(0, 30, length)
                folder({f"{kind}/{at}.csv": table(v=wave.round().astype(int))}, name)
    score = cli.json("tune", "d", "--test", "e", "--window", "auto", "--target", "c", "-o", "core")["score"]
    cli.json("export", "core", "-o", "bundle")
    Path("bundle/feeder.c").write_text(FEEDER)
    program, right = built(Path("bundle").resolve(), "feeder.c", flags=("-O1",)), []
    for path in Path("e").glob("*/*.csv"):
        words = path.read_text().removeprefix("v\n")
        told = subprocess.run(program, input=words, capture_output=True, text=True, check=True).stdout.split()
        right.append([name for name, _ in Counter(told).most_common(1)] == [path.parent.name])
    print(score, np.mean(right))
    assert np.mean(right) > 0.9 and score["fixed"] == pytest.approx(np.mean(right), abs=0.05)
    assert score["takes"]["right"] == pytest.approx(np.mean(right), abs=0.02)
