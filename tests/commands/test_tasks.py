"""Activations, regression and anomaly detection, through the commands."""

import csv
import re

import numpy as np
import pytest

import oselm
from helpers import ACTIVATIONS, need, write_csv
from oselm.bitwidth.proven.search import search
from oselm.store.folder import read_design, read_split

TASKS = ("classify", "regress", "anomaly")


def table(rng, task, rows=300):
    """Four sensors that follow two causes, then what the task learns, or marks of faults."""
    u, v = rng.random((2, rows))
    x = np.column_stack([u, v, u + v, u - v]) * 50 + 100 + rng.normal(size=(rows, 4)) / 2
    if task == "anomaly":
        marks = np.arange(rows) % 10 == 9
        x[marks, 2:] += rng.choice((-40, 40), (marks.sum(), 2))
        extra = {"label": marks.astype(int)}
    elif task == "regress":
        extra = {"watts": 1000 * u * v, "=volts, rms": v / 100}
    else:
        extra = {"kind": np.where(np.hypot(u - 0.5, v - 0.5) < 0.4, "in", "out")}
    columns = [*x.round(2).T.tolist(), *(column.tolist() for column in extra.values())]
    return [[*"abcd", *(f'"{name}"' for name in extra)], *zip(*columns, strict=True)]


def designed(folder, rng, task, **options):
    rows = table(rng, task)
    label = [5, 6] if task == "regress" else 5
    return oselm.design(write_csv(folder / "all.csv", rows), folder, task=task, label=label, **options), rows


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.reader(file))


QUICK = {("sigmoid", "anomaly", "proven")}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("activation", "task", "method"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * (case not in QUICK))
        for case in ((a, t, m) for a in ACTIVATIONS for t in TASKS for m in ("proven", "aa"))
    ],
)
def test_each_kind_of_core_matches_the_model_and_a_proven_one_never_saturates(
    tmp_path, rng, activation, task, method
):
    proven = method == "proven"
    made, _ = designed(tmp_path, rng, task, activation=activation, method=method, hidden=3, lanes=1 + proven)
    assert made["score"]["fixed"] == pytest.approx(made["score"]["float"], rel=0.04)
    for simulator in ("verilator", "icarus"):
        run = oselm.simulate(tmp_path, simulator=need(simulator), samples=40, seed=int(rng.integers(1000)))
        assert (run["problems"], run["cycles_per_train"]) == ([], run["predicted"]["cycles_per_train"])
        assert not (proven and run["saturations"])
    assert oselm.check(tmp_path)["holds"] == proven
    if proven:
        stressed = oselm.stress(tmp_path, steps=300)
        assert (stressed["saturations"], stressed["problems"]) == (0, [])
        assert min(stressed["used"].values()) > 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ia", "sim"])
def test_the_other_methods_size_a_nonlinear_detector(tmp_path, rng, method):
    made, _ = designed(tmp_path, rng, "anomaly", activation="tanh", method=method)
    assert {"z", "err", "score"} <= set(made["formats"])
    assert made["score"]["fixed"] == pytest.approx(made["score"]["float"], abs=0.01)


@pytest.mark.slow
def test_stress_finds_a_narrow_score_and_the_verilog_replays_it(cli, tmp_path, rng):
    designed(tmp_path, rng, "anomaly", method="sim")
    (stream,) = cli.json("stress", tmp_path, "--stream", "search-score", status=1)["streams"]
    replayed = cli.json(
        "sim",
        tmp_path,
        "--replay",
        stream["first_saturation"]["file"],
        "--simulator",
        need("icarus"),
        status=1,
    )
    assert replayed["mismatches"] == 0
    assert stream["first_saturation"]["variable"] in replayed["saturations_by_variable"]


@pytest.mark.slow
def test_an_activation_learns_what_a_linear_model_cannot(tmp_path, rng):
    linear, curved = (
        designed(tmp_path, rng, "classify", activation=name)[0] for name in ("identity", "tanh")
    )
    assert (linear["table"], curved["shape"]) == (None, [4, 20, 2])
    assert linear["score"]["fixed"] < 0.75 < 0.85 < curved["score"]["fixed"]
    assert 0 < curved["table"]["error"] < 2e-3


def test_a_regression_is_reported_in_the_users_units(cli, tmp_path, rng):
    made, rows = designed(tmp_path, rng, "regress", activation="sigmoid")
    assert cli.json("run", tmp_path)["score"]["fixed"] == made["score"]["fixed"]
    files = "--train", "all.csv", "--predict", "all.csv", "--predictions", "y.csv"
    score = cli.json("run", tmp_path, *files)["score"]
    header, *written = read_csv(tmp_path / "y.csv")
    assert (header, score["metric"]) == (["y[watts]", "y[=volts, rms]"], "rmse")
    errors = np.sqrt(np.mean((np.array(written, float) - np.array(rows[1:])[:, 4:]) ** 2, axis=0))
    assert [target["fixed"] for target in score["by_target"].values()] == pytest.approx(errors)
    assert 1 < errors[0] < 30
    assert errors[1] < 2e-4
    assert re.search(r"^RMSE +\d.* in the units of 'watts'", cli("run", tmp_path, *files)[1], re.MULTILINE)


def test_a_detector_scores_what_it_trains_on_and_skips_above_the_threshold(cli, tmp_path, rng):
    made, rows = designed(tmp_path, rng, "anomaly", hidden=3)
    assert (made["score"]["metric"], made["shape"]) == ("auc", [4, 3, 4])
    assert made["score"]["fixed"] > 0.9
    guarded = "--train", "all.csv", "--threshold", made["threshold"], "--learn", "all"
    result = cli.json("run", tmp_path, *guarded, "--predictions", "s.csv", "--save-state", "guarded")
    header, *written = read_csv(tmp_path / "s.csv")
    above = [float(score) > made["threshold"] for score, _ in written]
    assert (header, [flag == "1" for _, flag in written]) == (["anomaly_score", "above_threshold"], above)
    assert 20 < result["skipped"] == result["above_threshold"] == sum(above) < 45

    # A skipped sample leaves no trace.
    write_csv(
        tmp_path / "rest.csv",
        [row[:4] for row, skipped in zip(rows, [False, *above], strict=True) if not skipped],
    )
    plain = cli.json(
        "run",
        tmp_path,
        "--train",
        "rest.csv",
        "--learn",
        "all",
        "--save-state",
        "plain",
        "--predictions",
        "s.csv",
    )
    assert (plain["skipped"], plain["score"]["metric"]) == (0, "mean_score")
    assert (tmp_path / "plain").read_bytes() == (tmp_path / "guarded").read_bytes()
    assert cli.json("run", tmp_path, "--threshold", "inf")["skipped"] == 0
    for bad in ("-1", "nan"):
        assert "--threshold must be" in cli.refusal("run", tmp_path, f"--threshold={bad}")


def test_options_that_do_not_suit_the_task_are_named(cli, tmp_path, rng, folder):
    assert "belongs to task anomaly" in cli.refusal("run", folder, "--threshold", 1)
    assert "can copy 4 inputs" in designed(tmp_path, rng, "anomaly", hidden=5)[0]["notes"][-1]
    with pytest.raises(TypeError, match="unexpected keyword argument 'lable'"):
        oselm.design("iris", "d", lable=1)


def test_past_a_limit_the_refusal_comes_at_once(cli, tmp_path, rng):
    assert "from 1 to 4096" in cli.refusal("design", "iris", "-o", "d", "--hidden", 4097)
    with pytest.raises(ValueError, match="aa would need over 16 GB"):
        oselm.OSELMRegressor(4000, method="aa").fit(rng.random((9, 99)), rng.random(9))
    with pytest.raises(ValueError, match="at most 4096 inputs"):
        oselm.OSELMRegressor().fit(rng.random((9, 4097)), rng.random(9))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_every_relu_node_is_on_for_some_row(tmp_path, rng, seed):
    designed(tmp_path, rng, "regress", activation="relu", hidden=12, method="ia", seed=seed)
    design = read_design(tmp_path)
    alpha, b = (design.exact(name).floats() for name in ("alpha", "b"))
    split = read_split(tmp_path, design)
    x = np.vstack([split.initial.x, split.online.x])
    assert ((x @ alpha + b).max(axis=0) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("memory", [None, 50])
def test_a_hidden_layer_that_is_always_zero_can_be_proven(tmp_path, rng, monkeypatch, memory):
    monkeypatch.setattr(
        "oselm.fitting.builder.search", lambda alpha, b, *rest: search(-abs(alpha), -abs(b) - 0.1, *rest)
    )
    designed(tmp_path, rng, "regress", activation="relu", hidden=2, memory=memory)
    assert oselm.check(tmp_path)["holds"]
