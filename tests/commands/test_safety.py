"""With no option, what a model learns does it no harm, an alarm lasts, and a dead sensor is told."""

import csv
import json
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

import oselm
from helpers import write_csv
from oselm.host.driver.core import Core
from oselm.host.states import state_file
from oselm.rtl.shell.ports import stream_layout
from oselm.store.folder import read_design
from recordings import folder, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STATES = np.array(["off", "slow", "fast"])


def states(rng, kinds, spread=1.0):
    return 2.2 * np.eye(3, 4)[kinds] + spread * rng.normal(size=(len(kinds), 4))


def saved(name, X, **more):
    return write_csv(Path(name), table(**dict(zip("uvwxyz", X.T.round(4), strict=False)), **more))


@pytest.mark.parametrize("spread", [0.4, 1.1])
def test_a_machine_that_idles_keeps_its_other_classes_and_says_what_it_waits_for(cli, rng, spread):
    for name, kinds in (
        ("a", np.arange(600) % 3),
        ("test", np.arange(6000) % 3),
        ("idle", np.zeros(20_000, int)),
    ):
        saved(f"{name}.csv", states(rng, kinds, spread), state=STATES[kinds])
    made = cli.json("design", "a.csv", "--hidden", 8, "-o", "core")
    before = cli.json("run", "core", "--predict", "test.csv")["score"]["fixed"]
    stream = "run", "core", "--train", "idle.csv", "--predict", "test.csv"
    kept, plain = cli.json(*stream, "--save-state", "s.json"), cli.json(*stream, "--learn", "all")
    assert plain["score"]["fixed"] < before - 0.3 < before - 0.02 < kept["score"]["fixed"]
    assert kept["learned"] <= 2 * made["allowance"] and (plain["learned"], plain["skipped"]) == (20_000, 0)
    if spread > 1:
        assert kept["waiting_for"] == ["fast", "slow"] and "waiting for" in cli(*stream)[1]
        assert cli.json("run", "core", "--load-state", "s.json", "--train", "idle.csv")["learned"] == 0
        assert cli.json("run", "core", "--load-state", "s.json", "--train", "a.csv")["learned"] > 50


def test_an_estimator_does_so_too_and_a_pickle_keeps_its_counts(rng):
    kinds, idle = np.arange(6000) % 3, np.zeros(20_000, int)
    test, model = (
        states(rng, kinds),
        oselm.OSELMClassifier(hidden=8).fit(states(rng, kinds[:600]), kinds[:600]),
    )
    before, plain = model.score(test, kinds), deepcopy(model).set_params(learn="all")
    assert plain.partial_fit(states(rng, idle), idle).score(test, kinds) < before - 0.3
    assert model.partial_fit(states(rng, idle), idle).score(test, kinds) > before - 0.02
    again = deepcopy(model).partial_fit(states(rng, idle[:2000]), idle[:2000])
    assert (again.waiting_for_, again.learned_) == ([1, 2], model.learned_)
    with pytest.raises(ValueError, match="learn must be one of safe, all"):
        model.partial_fit(test, kinds, learn="some")


def test_a_regression_survives_a_stay_at_one_point(rng):
    def target(X):
        return np.sin(4 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.05, len(X))

    X, stay = rng.random((600, 2)), rng.normal((0.9, 0.2), 0.01, (20_000, 2))
    model = oselm.OSELMRegressor(hidden=8, memory=2000).fit(X, target(X))
    before = 1 - model.score(X, target(X))
    plain, kept = (
        1 - deepcopy(model).partial_fit(stay, target(stay), learn=each).score(X, target(X))
        for each in ("all", "safe")
    )
    assert kept < 1.3 * before < 1.8 * before < plain
    assert model.partial_fit(stay, target(stay)).waiting_for_[0].startswith("target from ")


@pytest.mark.parametrize("memory", [None, 100])
def test_only_a_design_with_a_memory_follows_a_drift_that_leaves_a_range_behind(rng, memory):
    X, later = rng.random((600, 2)), rng.random((3000, 2)) * 0.3
    model = oselm.OSELMRegressor(hidden=3, memory=memory, as_is=True, target_range=(-2, 2))
    model.fit(X, X.sum(axis=1) + rng.normal(0, 0.03, 600))
    y = later.sum(axis=1) - np.linspace(0, 1.5, 3000) + rng.normal(0, 0.03, 3000)
    error = np.abs(model.partial_fit(later, y).predict(later[-50:]) - y[-50:]).mean()
    assert error < 0.08 if memory else error > 0.5


def pump(rng, count, site=0.0, fault=0.0):
    """Five sensors on two causes. A fault shifts one."""
    mixing = np.array([[1, 0.7, -0.4, 0.3, 0.9], [0.2, -0.8, 0.9, 1, -0.3]])
    rows = 20 + rng.normal(size=(count, 2)) @ mixing + rng.normal(0, 0.07, (count, 5))
    return rows + site * np.array([1, -1, 0, 1, 0]) + np.multiply.outer(fault, [0, 0, 1, 0, 0])


@pytest.fixture(scope="module")
def detector(tmp_path_factory):
    home = tmp_path_factory.mktemp("pump")
    oselm.design(
        saved(home / "a.csv", pump(np.random.default_rng(0), 1000)), home / "core", task="anomaly", hidden=3
    )
    return home / "core"


def share(core, X, **options):
    return oselm.run(core, predict=saved("later.csv", X), **options)["alarms"]["all"]


def test_a_detector_learns_no_fault_however_slowly_it_grows_or_is_marked(cli, rng, detector):
    fault, slow = (
        pump(rng, 300, fault=1),
        saved("slow.csv", pump(rng, 20_000, fault=np.linspace(0, 1, 20_000))),
    )
    assert share(detector, fault, train=slow, learn="all") < 0.5
    assert share(detector, fault, train=slow) == share(detector, fault, train=saved("b.csv", fault)) == 1
    assert "learns no more" in " ".join(oselm.run(detector, train=slow)["notes"])
    marked = oselm.run(detector, train=saved("c.csv", pump(rng, 200), label=(np.arange(200) % 50 < 40) + 0))
    assert 30 < marked["learned"] <= 40


@pytest.mark.parametrize("first", [0, 20, 396])
def test_wild_rows_barely_move_a_commissioning(cli, rng, detector, first):
    site, faults = pump(rng, 400, 0.3), pump(rng, 1000, 0.3, rng.uniform(0, 1.5, 1000))
    clean = share(detector, faults, commission=saved("site.csv", site))
    site[first : first + 4] = 0
    assert 0.2 < 0.9 * clean < share(detector, faults, commission=saved("site.csv", site))


def test_a_short_commissioning_errs_upward_and_a_dead_one_is_refused(cli, rng, detector, compiler):
    short = oselm.run(
        detector, commission=saved("a.csv", pump(rng, 32)), predict=saved("b.csv", pump(rng, 2000))
    )
    assert short["alarms"]["all"] < 0.03 and "not yet steady" in " ".join(short["notes"])
    frozen = np.tile(pump(rng, 1), (100, 1))
    assert "the sensor has failed in 92 of" in cli.refusal(
        "run", detector, "--commission", saved("c.csv", frozen)
    )
    oselm.export(detector, "bundle")
    with Core("bundle", virtual=True) as core:
        before = core.threshold, core.anomaly_scores(frozen[:1]).item()
        with pytest.raises(ValueError, match="the sensor has failed in 92 of"):
            core.commission(frozen)
        assert before == (core.threshold, core.anomaly_scores(frozen[:1]).item())


@pytest.mark.parametrize("sites", [(0.5, 0.5), (0.5, -0.2), (0.4, None)])
def test_a_merged_threshold_suits_each_site(cli, rng, detector, sites):
    for name, site in zip("ab", sites, strict=True):
        job = (
            {"train": saved("s.csv", pump(rng, 50))}
            if site is None
            else {"commission": saved("s.csv", pump(rng, 600, site))}
        )
        oselm.run(detector, **job, save_state=f"{name}.json")
    assert cli.json("merge", detector, "a.json", "b.json", "-o", "both.json")["threshold"] > 0
    for site in sites:
        assert share(detector, pump(rng, 1000, site or 0), load_state="both.json") < 0.02
        assert share(detector, pump(rng, 200, site or 0, 3), load_state="both.json") > 0.95


def test_frozen_stuck_and_empty_rows_raise_the_alarm_and_are_not_learned(cli, rng, detector):
    stuck, blank = pump(rng, 200), Path("blank.csv")
    stuck[:, 3] = stuck[0, 3]
    write_csv(blank, [["n", *"uvwxy"], *([number, *[""] * 5] for number in range(200))])
    for file, failed in (
        (saved("a.csv", np.tile(stuck[0], (200, 1))), 192),
        (saved("b.csv", stuck), 168),
        (blank, 200),
    ):
        result = cli.json("run", detector, "--train", file, "--predictions", "y.csv")
        assert result["failed"] == failed <= result["skipped"] and result["alarms"]["all"] >= failed / 200
        assert Path("y.csv").read_text().split()[-1].endswith(",1,1")
    assert cli.json("run", detector, "--predict", saved("c.csv", pump(rng, 3000)))["failed"] == 0


def test_an_estimator_tells_a_frozen_sensor_and_no_grid_is_taken_for_one(rng):
    model, frozen = oselm.OSELMAnomalyDetector(hidden=3).fit(pump(rng, 600)), np.full((50, 5), 20.0)
    assert model.decision_function(frozen).min() > 0
    assert (model.predict(frozen) < 0).sum() == model.alarms(frozen).sum() == model.failed(frozen).sum() == 42
    frozen[:, 0] += np.linspace(-0.1, 0.1, 50)
    assert (model.predict(frozen) > 0).all()


def motor(rng, rows, pitch=0.3, knocks=0.0):
    """With `knocks`, one rings every 150 rows."""
    ringing = knocks * np.exp(-(np.arange(rows) % 150) / 12) * np.sin(2.2 * np.arange(rows))
    return (900 * np.sin(pitch * np.arange(rows)) + 150 * rng.normal(size=rows) + ringing).round()


def recordings(name, **signals):
    return folder(
        {f"{label}.csv": table(time=np.arange(len(v)) / 1000, v=v) for label, v in signals.items()}, name
    )


def test_a_dead_channel_gives_no_class(cli, rng):
    cli.json(
        "design",
        recordings("d", slow=motor(rng, 4000), fast=motor(rng, 4000, 1.2)),
        "--window",
        32,
        "--features",
        "stats,bands:4",
        "--hidden",
        3,
        "-o",
        "core",
    )
    gap = motor(rng, 640)
    gap[160:480] = np.nan
    dead = {
        "zeros": np.zeros(320),
        "hum": rng.integers(3, size=320),
        "clipped": (9 * motor(rng, 320)).clip(-1400, 1400),
    }
    for name, signal in {**dead, "gap": gap, "quiet": (motor(rng, 320) / 4).round()}.items():
        result = cli.json(
            "run", "core", "--predict", recordings(name, slow=signal), "--as-is", "--predictions", "y.csv"
        )
        with Path("y.csv").open(newline="") as file:
            named = [line["prediction"] for line in csv.DictReader(file)]
        assert named.count("") == result["failed"] == (0 if name == "quiet" else 37)
        assert name == "quiet" or result["score"]["fixed"] == pytest.approx(1 - 37 / len(named))
    assert cli.json("run", "core", "--train", "zeros", "--as-is")["learned"] == 0


def test_an_alarm_must_last_and_then_finds_what_no_window_shows(cli, rng):
    options = "--task", "anomaly", "--window", 64, "--features", "bands:8", "--hidden", 2
    home = recordings("d", normal=motor(rng, 60_000))
    made, single = (
        cli.json("design", home, *options, "-o", "core"),
        cli.json("design", home, *options, "--delay", 1, "-o", "single"),
    )
    assert made["delay"] >= 32 and made["delay_seconds"] == made["delay"] * 16 / 1000 and single["delay"] == 1
    knock = motor(rng, 40_000)
    knock[9000:9010] = 3000
    later = recordings("later", normal=knock, worn=motor(rng, 40_000, knocks=1000))
    lasting, alone = (cli.json("run", core, "--predict", later)["alarms"] for core in ("core", "single"))
    assert (lasting["per_hour"], lasting["takes"]) == (
        0,
        {"all": 0.5, "normal": 0, "anomalous": 1, "count": 2},
    )
    assert lasting["anomalous"] > 0.9 > 0.6 > alone["anomalous"] and alone["per_hour"] > 90


def test_a_file_that_is_named_as_a_known_fault_is_not_commissioned_on(cli, rng):
    home = recordings("d", normal=motor(rng, 3000), worn=motor(rng, 3000, 1.2))
    cli.json("design", home, "--task", "anomaly", "--window", 32, "--features", "bands:4", "-o", "core")
    site = recordings("site", monday=motor(rng, 1000), worn=motor(rng, 2000, 1.2))
    assert cli.json("run", "core", "--commission", site)["commissioned"] == 122
    assert "marked as anomalous" in cli.refusal("run", "core", "--commission", "site/worn.csv")


def test_counts_and_safeguards_that_do_not_fit_are_refused(cli, iris_proven):
    design = read_design(iris_proven)
    for counts in ((1, 2), (-1, *[0] * 6), (1 << 15, *[0] * 6)):
        state_file.save_state(
            Path("s.json"),
            stream_layout(design),
            *design.trained_state(),
            state_file.RuleMemory(None, counts),
        )
        assert "its counts are not" in cli.refusal("run", iris_proven, "--load-state", "s.json")
    stored = json.loads((iris_proven / "design.json").read_text())
    for wrong in (
        {"allowances": [3]},
        {"delay": 3},
        {"untrained": [3]},
        {"watch": {"stuck": [9], "frozen": 8}},
    ):
        folder(
            {"design.json": json.dumps(stored | {"safeguards": stored["safeguards"] | wrong}).encode()},
            "core",
        )
        assert "safeguards must suit" in cli.refusal("run", "core", "--predict", "iris")
    assert "--delay belongs to --task anomaly" in cli.refusal("design", "iris", "--delay", 4, "-o", "out")
