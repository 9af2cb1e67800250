"""What `run`, the estimators and the driver do with values far from a design's."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_iris

import oselm
from helpers import write_csv
from oselm.host.driver.core import Core
from recordings import table


def test_a_regression_writes_no_answer_far_outside_its_range(cli, rng):
    load = rng.uniform(0, 10, 100)
    write_csv(Path("d.csv"), table(load=load, heat=3 * load))
    oselm.design("d.csv", "core", task="regress", hidden=2, weights="random")
    write_csv(Path("far.csv"), table(load=[*load[:9], 20]))
    write_csv(Path("end.csv"), table(load=[*load[:9], 11]))
    run = "run", "core", "--predictions"
    assert "first in line 11" in cli.refusal(*run, "far.out", "--predict", "far.csv")
    assert not Path("far.out").exists()
    cli.json(*run, "far.out", "--predict", "far.csv", "--as-is")
    cli.json(*run, "end.out", "--predict", "end.csv")
    assert Path("far.out").read_text() == Path("end.out").read_text()
    assert "'load' by 0.5" in cli(*run, "far.out", "--predict", "far.csv", "--scale", "1/2")[1]


def test_a_detector_scores_any_values_and_learns_only_its_own_units(cli, rng):
    u, v = rng.normal(5, 1, (2, 300))
    write_csv(Path("d.csv"), table(u=u, v=v))
    write_csv(Path("wild.csv"), table(u=1000 * u, v=-1000 * v))
    write_csv(Path("marked.csv"), table(u=[*u, *1000 * u], v=[*v, *1000 * v], fault=[0] * 300 + [1] * 300))
    oselm.design("d.csv", "core", task="anomaly", hidden=1, weights="random", test="wild.csv")
    assert cli.json("run", "core", "--predict", "wild.csv")["alarms"]["all"] == 1
    for flag in ("--train", "--commission"):
        assert "far outside" in cli.refusal("run", "core", flag, "wild.csv", "--save-state", "s.json")
    assert not Path("s.json").exists()
    assert cli.json("run", "core", "--train", "wild.csv", "--threshold", 0.01)["skipped"] == 300
    assert cli.json("run", "core", "--commission", "marked.csv")["commissioned"] == 300


@pytest.mark.filterwarnings("ignore:.*clamped")
def test_an_estimator_refuses_other_units_and_learns_nothing_of_them(rng):
    y = np.arange(90) % 3
    X = np.array([(0, 0), (4, 0), (-2, 4)])[y] + rng.normal(0, 0.5, (90, 2))
    model = oselm.OSELMClassifier(weights="random").fit(X, y)
    before = model.decision_function(X)
    with pytest.raises(ValueError, match=r"far outside.*as_is=True"):
        model.predict(1000 * X)
    with pytest.raises(ValueError, match="times the design's"):
        model.partial_fit(X / 9.81, y)
    assert np.array_equal(model.decision_function(X), before)
    assert len(model.set_params(as_is=True).predict(1000 * X)) == 90
    detector = oselm.OSELMAnomalyDetector(weights="random", skip_anomalies=False).fit(X)
    assert len(detector.predict(1000 * X)) == 90
    with pytest.raises(ValueError, match="far outside"):
        detector.partial_fit(1000 * X)


def test_the_driver_refuses_other_units_before_it_sends_any(iris_bundle, compiler):
    data = load_iris()
    X, y = 10 * data.data, data.target_names[data.target]
    with Core(iris_bundle, virtual=True) as core:
        for call in (lambda: core.predict(X), lambda: core.partial_fit(X, y)):
            with pytest.raises(ValueError, match=r"far outside.*as_is=True"):
                call()
        assert not core.trained and not any(core.counters().values())
        assert len(core.predict(X[:3])) == 3
    with Core(iris_bundle, virtual=True, as_is=True) as core:
        assert len(core.predict(X)) == 150


def test_a_stored_design_of_version_5_knows_its_sizes_and_its_slowest_rate(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "v5-recorded"
    folder = shutil.copytree(stored / "proven", tmp_path / "core")
    with pytest.raises(ValueError, match=r"are about 0\.1 times the design's"):
        oselm.run(folder, predict=stored / "rows.csv", scale=0.1)
    slower = tmp_path / "slower.csv"
    slower.write_text("\n".join((stored / "rows.csv").read_text().splitlines()[::2]))
    with pytest.raises(ValueError, match="has 50 Hz"):
        oselm.run(folder, predict=slower)
