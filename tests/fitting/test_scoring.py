"""Scores that could mislead."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import oselm
from helpers import blobs, plain_encoding, write_csv
from oselm.fitting.builder import build
from oselm.fitting.layer import Options
from oselm.fitting.scoring import suggested_threshold, train_and_score
from oselm.model.tasks.tasks import task_of


def scored(tmp_path, rows, **options):
    built = build(write_csv(tmp_path / "d.csv", rows), Options(**options))
    _, result, notes, _ = train_and_score(built.design, built.split)
    return result, " ".join([*built.notes, *notes]), built


def test_a_model_that_ignores_a_rare_class_is_exposed(cli, tmp_path, rng):
    rows = [["p", "q", "state"], *([*rng.random(2), "jam" if at % 12 == 0 else "fine"] for at in range(240))]
    made = cli.json("design", write_csv(tmp_path / "d.csv", rows), "-o", "d")
    assert made["score"]["recall"] == {"fine": 1.0, "jam": 0.0}
    assert made["score"]["baseline"] == made["score"]["fixed"] > 0.8
    for text in (" ".join(made["notes"]), cli("run", "d")[1]):
        assert (
            "no better than always naming the most frequent class" in text and "never predicts 'jam'" in text
        )
    assert "'jam' 0.00, 'fine' 1.00" in text


def test_a_good_model_gets_no_note(tmp_path, rng):
    result, notes, built = scored(tmp_path, blobs(rng, classes="abc"))
    assert (notes, result["score"]["baseline"]) == ("", built.split.test.t.mean(axis=0).max())


def test_a_regression_of_noise_is_no_better_than_the_mean(tmp_path, rng):
    result, notes, built = scored(tmp_path, [["p", "y"], *rng.random((200, 2)).tolist()], task="regress")
    targets = built.design.encoding.unscale_targets(built.split.test.t)
    assert result["score"]["baseline"] == pytest.approx(targets.std())
    assert "no better than always giving the mean" in notes


def test_a_detector_that_ranks_faults_lowest_is_no_better_than_chance(tmp_path, rng):
    rows = [[*"pqr", "fault"], *([*rng.normal(size=3) * (at % 4 > 0), int(at % 4 == 0)] for at in range(120))]
    result, notes, _ = scored(tmp_path, rows, task="anomaly", weights="learned")
    assert result["score"]["fixed"] < result["score"]["baseline"] == 0.5
    assert "no better than chance" in notes


@pytest.mark.parametrize("weights", ["random", "learned"])
def test_a_threshold_holds_for_unseen_rows_with_many_nodes_and_few_rows(tmp_path, rng, weights):
    rows = write_csv(tmp_path / "d.csv", rng.normal(size=(80, 60)).round(3).tolist())
    result = oselm.design(rows, tmp_path / "core", task="anomaly", hidden=16, weights=weights)
    assert result["false_alarms"] <= 2 / result["split"]["test"]
    assert result["threshold"] < 2 * result["score"]["fixed"]


@pytest.mark.parametrize("online", [15, 90, 900])
def test_about_one_new_score_in_a_hundred_passes_the_threshold(rng, online):
    new = rng.chisquare(6, 20_000)
    shares = [np.mean(new > suggested_threshold(rng.chisquare(6, online))) for _ in range(400)]
    assert 0.005 < np.mean(shares) < 0.02


@pytest.mark.parametrize("count", [4, 11])
def test_the_default_nodes_shrink_to_the_rows(cli, tmp_path, rng, count):
    rows = blobs(rng, count)
    built = scored(tmp_path, rows)[2]
    assert built.design.size.hidden == len(built.split.initial.x) == 1
    assert "give 24 rows or more, or --hidden 1" in cli.refusal("design", "d.csv", "-o", "d", "--hidden", 4)


@pytest.mark.parametrize(
    ("inputs", "hidden", "word"), [(1, None, "windows"), (3, 3, "below 3"), (3, 2, None)]
)
def test_a_detector_that_can_copy_its_inputs_gets_a_note(tmp_path, rng, inputs, hidden, word):
    rows = [list("pqr"[:inputs]), *rng.random((40, inputs)).tolist()]
    notes = scored(tmp_path, rows, task="anomaly", weights="random", hidden=hidden)[1]
    assert word in notes if word else not notes


def test_the_auc_is_scikit_learns_and_its_noise_the_spread_over_samples(rng):
    encoding, marks, gaps, noises = plain_encoding(2, 2, True), np.arange(150) < 40, [], []
    for _ in range(300):
        shared = rng.normal(size=150) + marks
        scores = [(shared + rng.normal(size=150) * size).round(1)[:, None] for size in (0.3, 1)]
        one, other = (task_of(encoding).quality(each, each, marks) for each in scores)
        gaps.append(one.value - other.value)
        noises.append(one.noise(other))
    assert one.value == pytest.approx(roc_auc_score(marks, scores[0]))
    assert np.mean(noises) == pytest.approx(np.std(gaps), rel=0.2)
