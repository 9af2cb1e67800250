"""The steady state, against bit-true models that are left to run."""

import numpy as np
import pytest

import oselm
from helpers import write_csv
from oselm.bitwidth.proven import search
from oselm.bitwidth.proven.accuracy import Yardstick
from oselm.fitting.builder import build
from oselm.fitting.layer import Options
from oselm.fitting.scoring import train_and_score
from oselm.model.tasks.tasks import task_of

pytestmark = pytest.mark.usefixtures("compiler")


@pytest.fixture
def faint(tmp_path, rng):
    """The target is in the small difference of two columns, which a leak is the first to erase."""
    u, gap = rng.random(600), rng.normal(size=600)
    rows = np.column_stack([u, u + gap / 40, gap + rng.normal(size=600) / 2]).round(5)
    return write_csv(tmp_path / "faint.csv", [["u", "v", "y"], *rows])


def in_old_age(built, rng, steps):
    """The scores of `design`, and the mean of the test scores in the second half of a life."""
    model, scored, *_ = train_and_score(built.design, built.split)
    (x, t), test, later = built.split.online, built.split.test, []
    x, t = model.words("x", x), model.words("t", t)
    for rows in rng.integers(len(x), size=(100, steps // 100)):
        model.train(x[rows], t[rows])
        later.append(task_of(built.design.encoding).quality(model.outputs(test.x), test.t, None).value)
    return scored["score"], np.mean(later[50:])


@pytest.mark.parametrize("options", [{"leak_bits": 14}, {"memory": 16}], ids=str)
def test_the_predicted_lifetime_score_is_the_one_that_comes(faint, rng, options):
    built = build(faint, Options(task="regress", weights="random", **options))
    score, measured = in_old_age(built, rng, 200_000)
    assert score["lifetime"] == pytest.approx(measured, rel=0.04)
    assert any("in the long run" in note for note in built.notes) == ("leak_bits" in options)
    assert measured > 1.05 * score["float"]


@pytest.mark.slow
def test_the_leak_is_weakened_until_the_score_lasts(faint, rng, monkeypatch):
    monkeypatch.setattr(search, "LEAST_DEFAULT_LEAK_BITS", 1)
    built = build(faint, Options(task="regress"))
    score, measured = in_old_age(built, rng, 2_000_000)
    assert not built.notes and measured < 1.02 * score["float"]
    monkeypatch.setattr(search, "MAX_LEAK_BITS", 15)
    assert "limits of the words" in build(faint, Options(task="regress")).notes[-1]


def test_a_leak_that_would_cost_the_score_is_weakened(faint, monkeypatch):
    monkeypatch.setattr(search, "LEAST_DEFAULT_LEAK_BITS", 1)
    monkeypatch.setattr(Yardstick, "leak_bits", lambda _: 14)
    monkeypatch.setattr(Yardstick, "is_met_by", lambda *_: True)
    built = build(faint, Options(task="regress"))
    assert built.design.leak_bits > 14 and built.lasting_bits["beta"] > 0 and not built.notes


def test_stress_follows_the_score_and_the_report_plots_it(cli, proven):
    curve = cli.json("stress", proven, "--stream", "lifetime", "--steps", 70_000)["lifetime"]
    assert curve["steps"] == [*(2**power for power in range(8, 17)), 70_000] and min(curve["scores"]) > 0.7
    assert "lifetime accuracy" in cli("stress", proven, "--stream", "lifetime", "--steps", 600)[1]
    oselm.report(proven)
    assert "Score over a lifetime" in (proven / "report.html").read_text()
