import json
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import oselm
from helpers import blobs, slow, write_csv
from oselm import OSELMAnomalyDetector, OSELMClassifier, OSELMRegressor
from oselm.model.engines.bit_true import golden_model
from oselm.store.folder import read_design, read_split

KINDS = [OSELMClassifier, OSELMRegressor, OSELMAnomalyDetector]


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("weights", [None, slow("random")])
@pytest.mark.parametrize("kind", KINDS)
def test_scikit_learns_checks_pass_with_no_exception(kind, weights):
    results = check_estimator(kind(weights=weights), on_fail=None)
    others = {result["check_name"]: result["exception"] for result in results if result["status"] != "passed"}
    # scikit-learn skips this one itself, unless SciPy was imported with SCIPY_ARRAY_API set.
    assert set(others) <= {"check_array_api_input"}, others
    assert len(results) > 40


def problem(kind, rng, rows=120):
    X = pd.DataFrame(rng.uniform(-5, 20, (rows, 3)), columns=["label", "b", "c"])
    X.iloc[:2] = [[-5] * 3, [20] * 3]
    targets = {
        OSELMClassifier: np.where(X.b > X.c, "high", "low"),
        OSELMRegressor: np.column_stack([np.clip(X.b, 0, 9), -1e3 * (X.c > 9)]),
        OSELMAnomalyDetector: np.zeros(rows),
    }
    return X, targets[kind]


@pytest.mark.parametrize("kind", KINDS)
def test_the_written_folder_gives_the_estimators_answers(tmp_path, rng, kind):
    X, y = problem(kind, rng)
    learn = "safe" if kind is OSELMAnomalyDetector else "all"
    fitted = kind(activation="tanh", lanes=2, learn=learn).fit(X[:80], y[:80]).partial_fit(X[80:], y[80:])
    files = fitted.write_design(tmp_path)
    assert [name.rpartition("/")[2] for name in files] == [
        "design.json",
        "oselm_core.v",
        "samples.npz",
        "state.json",
    ]
    assert oselm.check(tmp_path)["holds"]

    design = read_design(tmp_path)
    golden, (x, t) = golden_model(design), read_split(tmp_path, design).online
    golden.train(golden.words("x", x), golden.words("t", t))
    later = golden.words("x", design.encoding.scale(X[80:].to_numpy()))
    if kind is OSELMAnomalyDetector:
        golden.set_threshold(int(fitted.threshold_ * 2 ** design.formats["score"].fraction_bits))
        golden.train(later)
    else:
        t = (
            y[80:, None] == fitted.classes_
            if kind is OSELMClassifier
            else design.encoding.scale_targets(y[80:])
        )
        golden.train(later, golden.words("t", t.astype(float)))
    assert json.loads((tmp_path / "state.json").read_text())["beta"] == golden.state.beta.tolist()

    X.iloc[:, ::-1].to_csv(tmp_path / "x.csv", index=False)
    oselm.run(tmp_path, load_state=files[-1], predict=tmp_path / "x.csv", predictions=tmp_path / "y.csv")
    written = pd.read_csv(tmp_path / "y.csv", dtype=str).astype(str if kind is OSELMClassifier else float)
    answers = -fitted.score_samples(X) if kind is OSELMAnomalyDetector else fitted.predict(X)
    assert np.array_equal(written if kind is OSELMRegressor else written.iloc[:, 0], answers)
    assert oselm.run(tmp_path)["trained"] == len(x)


@pytest.mark.slow
def test_in_a_pipeline_and_a_grid_search():
    grid = {"oselmclassifier__hidden": [1, 12], "oselmclassifier__activation": ["sigmoid"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), OSELMClassifier()), grid, cv=2, error_score="raise")
    search.fit(*load_iris(return_X_y=True))
    assert search.best_params_["oselmclassifier__hidden"] == 12
    assert search.best_score_ > 0.9


def test_a_first_batch_need_not_hold_every_class(rng):
    X, y = load_iris(return_X_y=True)
    model = OSELMClassifier(feature_range=(0, 8)).partial_fit(X[:100], y[:100], classes=[0, 1, 2])
    assert 2 not in model.predict(X)
    assert model.partial_fit(X[100:], y[100:]).score(X[100:], y[100:]) > 0.6
    assert (model.clamped_inputs_, model.saturations_) == (0, 0)
    before = model.decision_function(X)
    with pytest.raises(ValueError, match="no class 7"):
        model.partial_fit(X[:2], [0, 7])
    with pytest.raises(ValueError, match="must stay"):
        model.partial_fit(X[:2], [0, 1], classes=[0, 1])
    assert np.array_equal(model.decision_function(X), before)
    with pytest.raises(ValueError, match="1 class"):
        model.fit(X[:9], y[:9])
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_values_out_of_range_are_counted_and_warned_of(rng):
    X = rng.random((40, 2))
    model = OSELMRegressor(feature_range=(0, [1, 2]), target_range=(0, 5)).fit(X, X.sum(axis=1))
    with pytest.warns(UserWarning, match="clamped"):
        model.partial_fit([[1.5, 1.5]], [6])
    assert model.clamped_inputs_ == 2
    with pytest.raises(ValueError, match="y has 2 targets, and the core 1"):
        model.partial_fit(X, X)
    tight = OSELMRegressor(method="sim", ridge=1e-9, feature_range=(0, 1.1)).fit(X[:, [0, 0]], X[:, 1])
    with pytest.warns(RuntimeWarning, match="saturated"):
        tight.partial_fit(np.tile(X[:1, [0, 0]] + [0, 1e-3], (9, 1)), np.full(9, X[:, 1].max()))
        tight.predict([[0, 1], [1, 0]])


def test_a_detector_learns_no_anomaly_unless_told_to(rng):
    normal = np.outer(rng.random(300), [1, 2, 3, 4]) + rng.normal(size=(300, 4)) / 50
    fault = np.tile([1.0, 0, 3, 0], (600, 1))
    for skip in (True, False):
        detector = OSELMAnomalyDetector(skip_anomalies=skip).fit(normal)
        before = detector.score_samples(fault[:1])
        assert (detector.predict(fault[:1]), np.sum(detector.predict(normal) < 0)) == (-1, 2)
        after = detector.partial_fit(fault).score_samples(fault[:1])
        assert after == before if skip else after > before / 10


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (OSELMClassifier(activation="gelu"), "activation must be one of"),
        (OSELMClassifier(hidden=10**6), "hidden must be a whole number from 1 to 4096"),
        (OSELMClassifier(feature_range=(1, 1)), "feature_range must be"),
        (OSELMClassifier(feature_range=([0, 0], 1)), "two lists of 4"),
        (OSELMRegressor(target_range=3), "target_range must be"),
        (OSELMAnomalyDetector(contamination=0.9), "contamination"),
        (OSELMAnomalyDetector(threshold=-1), "threshold must be"),
    ],
    ids=range(7),
)
def test_a_bad_parameter_is_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*load_iris(return_X_y=True))


@pytest.mark.parametrize("kind", [oselm.OSELMClassifier, oselm.OSELMRegressor])
def test_a_frame_keeps_its_names_and_a_far_row_is_warned_of(kind, tmp_path, rng):
    path = write_csv(tmp_path / "d.csv", [["u", " v", "w ", " kind"], *blobs(rng, 30, (1, 2))[1:]])
    frame = pd.read_csv(path)
    X, y = frame.iloc[:, :3], frame[" kind"]
    model = kind(2).fit(X, y)
    model.write_design(tmp_path / "core")
    result = oselm.run(tmp_path / "core", train=path, predict=path)
    assert (result["notes"], result["trained"], "score" in result) == ([], 30, True)
    with warnings.catch_warnings(action="error"):
        model.predict(X)
    with pytest.warns(UserWarning, match="clamped: 30 in 'v'"):
        model.predict(X + np.array([0, 100, 0]))
