"""Commissioning, trust, margins, memory and merging."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import oselm
from bundles import execute
from helpers import blobs, paper_design, slow, small_proven_design, write_csv
from oselm.bitwidth.checker import invariants_of
from oselm.data.later import read_later
from oselm.field.sites import merged
from oselm.fitting.tuning import search
from oselm.fitting.tuning.search import before_learning
from oselm.host.driver.core import Core
from oselm.host.driver.description import Description
from oselm.host.states import state_file
from oselm.model.algorithms.activation import IDENTITY, Activation
from oselm.model.algorithms.updates import State
from oselm.model.engines.bit_true import fast_model, golden_model
from oselm.model.engines.floating import initialise, update_batch
from oselm.rtl.shell.ports import stream_layout
from oselm.store.folder import read_design
from recordings import folder, table


def hum(rng, pitch, rows):
    return (900 * np.sin(pitch * np.arange(rows)) + 200 * rng.normal(size=rows)).round()[:, None]


def test_a_detector_is_commissioned_on_another_machine(cli, rng, compiler):
    home, site, normal, fault = (
        hum(rng, 0.4, 2000),
        hum(rng, 1.3, 3000),
        hum(rng, 1.3, 900),
        hum(rng, 2.4, 200),
    )
    for name, rows in (
        ("home", home),
        ("site", site),
        ("short", site[:99]),
        ("later/normal", normal),
        ("later/fault", fault),
    ):
        folder({f"{name}.csv": table(v=rows[:, 0])}, ".")
    options = (
        "--task",
        "anomaly",
        "--window",
        16,
        "--features",
        "bands:4",
        "--weights",
        "learned",
        "--hidden",
        2,
    )
    made = cli.json("design", "home.csv", *options, "-o", "core")
    assert cli.json("run", "core", "--predict", "later")["alarms"]["normal"] > 0.9
    stuck = cli.json("run", "core", "--train", "site.csv", "--threshold", made["threshold"])
    assert any("commission the detector on them with --commission" in note for note in stuck["notes"])
    assert "takes 32 normal samples or more, and here are 21" in cli.refusal(
        "run", "core", "--commission", "short.csv"
    )

    done = cli.json("run", "--save-state", "run.json", "--commission", "site.csv", "core")
    result = cli.json(
        "run", "core", "--load-state", "run.json", "--predict", "later", "--predictions", "y.csv"
    )
    alarms, told = result["alarms"], np.loadtxt("y.csv", delimiter=",", skiprows=1, usecols=1) > 0
    assert done["commissioned"] == 747 and alarms["threshold"] == done["threshold"] != made["threshold"]
    assert alarms["normal"] < 0.01 and told[min(made["delay"], 46) : 47].all()
    assert "47 samples are marked" in " ".join(cli.json("run", "core", "--commission", "later")["notes"])

    def watched(core):
        first = core.alarms(fault)
        core.end_take()
        return [*first, *core.alarms(normal[:77]), *core.alarms(normal[77:])]

    cli.json("export", "core", "-o", "bundle")
    with Core("bundle", virtual=True) as core:
        assert core.threshold == pytest.approx(made["threshold"], abs=1e-5)
        with pytest.raises(ValueError, match="here are 21"):
            core.commission(site[:99])
        with pytest.warns(UserWarning, match=r"with commission\(\)"):
            core.partial_fit(site[:200], threshold=0)
        assert core.commission(iter(site)) == done["threshold"] and core.skipped == 47
        core.save_state("board.json")
    assert Path("board.json").read_bytes() == Path("run.json").read_bytes()
    with Core("bundle", virtual=True) as core:
        core.load_state("board.json")
        assert watched(core) == told.tolist()
    assert cli.json("export", "core", "-o", "bundle", "--state", "run.json")["start"] == "loaded"
    with Core("bundle", virtual=True) as core:
        assert watched(core) == told.tolist()
        core.alarms([[1e9]])
        assert core.counters()["word.clamped"] == 1
    for _ in range(2):
        status, log = execute(sys.executable, "bundle/example.py", "--virtual", cwd=".")
        assert status == 0 and "alarms: [" in log, log

    state = json.loads(Path("run.json").read_text())
    Path("run.json").write_text(json.dumps(state | {"threshold": state["threshold"] + 1}))
    assert state["version"] == 2 and "checksum is wrong" in cli.refusal(
        "run", "core", "--load-state", "run.json"
    )


@pytest.mark.parametrize("task", ["classify", "regress"])
def test_a_margin_is_one_rule_in_run_the_driver_and_the_golden_model(cli, rng, compiler, task):
    def rows(count, spread):
        x = rng.normal(size=(2, count)) * spread
        return table(u=x[0], v=x[1], y=(x[0] > x[1]) + 0 if task == "classify" else x[0] * x[1])

    margin = cli.json("design", write_csv(Path("a.csv"), rows(80, 1)), "--task", task, "-o", "core")["margin"]
    header, *new = rows(150, 1.5)
    result = cli.json(
        "run",
        "core",
        "--train",
        write_csv(Path("b.csv"), [header, *new]),
        "--margin",
        margin,
        "--learn",
        "all",
        "--save-state",
        "run.json",
    )
    design = read_design(Path("core"))
    model, later, skipped = golden_model(design), read_later("b.csv", design.encoding, {}, to_train=True), 0
    model.load(design.trained_state())
    for x, t in zip(later.x[:, None], later.targets[:, None], strict=True):
        y, t = model.outputs(x), model.words("t", t.clip(0, 1))
        span, wanted = (
            np.subtract(design.encoding.target_high, design.encoding.target_low),
            t / 2 ** design.formats["t"].fraction_bits,
        )
        if (y * (2 * wanted - 1)).sum() < margin if task == "classify" else abs(y - wanted) * span > margin:
            model.train(model.words("x", x), t)
        else:
            skipped += 1
    assert 20 < result["skipped"] == skipped < 149
    assert json.loads(Path("run.json").read_text())["beta"] == model.state.beta.tolist()
    cli.json("export", "core", "-o", "bundle")
    with Core("bundle", virtual=True) as core:
        core.partial_fit([row[:2] for row in new], [row[2] for row in new], margin=margin, learn="all")
        core.save_state("board.json")
        assert (core.skipped, core.trained) == (skipped, 150)
        assert core.counters()["x.clamped"] == result["counters"]["x.clamped"]
    assert Path("board.json").read_bytes() == Path("run.json").read_bytes()


def test_a_long_run_of_one_class_erases_the_others_unless_there_is_a_margin(cli, rng):
    def rows(labels):
        x = rng.normal(size=(4, len(labels))) + 4 * np.eye(4)[:, labels]
        return table(**dict(zip("uvwx", x.round(2), strict=True)), kind=np.array([*"abc"])[labels])

    write_csv(Path("a.csv"), rows(np.arange(200) % 3))
    made = cli.json("design", "a.csv", "--weights", "random", "--memory", 200, "-o", "core")
    assert 150 < made["remembers"] < 250
    stream = (
        "run",
        "core",
        "--predict",
        "a.csv",
        "--learn",
        "all",
        "--train",
        write_csv(Path("b.csv"), rows(np.zeros(5000, int))),
    )
    plain, kept = cli.json(*stream), cli.json(*stream, "--margin", made["margin"])
    assert plain["score"]["fixed"] < 0.6 and kept["score"]["fixed"] > 0.95 and kept["skipped"] > 4900
    assert "likely erased 'b'" in " ".join(plain["notes"]) and "erased" not in " ".join(kept["notes"])
    Path("core/samples.npz").unlink()
    assert "likely erased" in " ".join(cli.json(*stream)["notes"])


def test_an_estimator_takes_a_margin_and_a_trust(rng):
    X, y = rng.normal(size=(400, 2)), np.arange(400) % 2
    X += 6 * y[:, None]
    moved = {}
    for trust in (None, 4):
        model = oselm.OSELMClassifier(trust=trust).fit(X, y)
        before = model.decision_function(X)
        assert (model.partial_fit(X[:50], y[:50], margin=0.01).decision_function(X) == before).all()
        moved[trust] = np.abs(model.partial_fit(X[:8], 1 - y[:8]).decision_function(X) - before).mean()
    assert moved[4] > 10 * moved[None]


@pytest.mark.parametrize(
    "options",
    [
        ("--weights", "random"),
        slow(("--hidden", 5)),
        slow(("--weights", "random", "--ridge", 0, "--hidden", 6)),
    ],
)
def test_with_trust_a_few_rows_move_the_model_and_the_proof_covers_it(cli, rng, options):
    write_csv(Path("a.csv"), blobs(rng, 600))
    for name, count in (("few", 16), ("new", 60)):
        write_csv(Path(f"{name}.csv"), blobs(rng, count, "ba"))
    scores, widths = [], []
    for trust in ((), ("--trust", 5)):
        made = cli.json("design", "a.csv", *options, *trust, "-o", "core")
        assert cli.json("check", "core")["holds"] and made["score"]["fixed"] == 1
        widths.append(read_design(Path("core")).formats["P"].width)
        scores.append(cli.json("run", "core", "--train", "few.csv", "--predict", "new.csv")["score"]["fixed"])
    assert scores[0] < 0.1 and scores[1] > 0.9 and made["trust"] == 5
    assert made["trust_bits"].get("P", 0) == widths[1] - widths[0] >= ("--ridge" in options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "--commission", "iris"), "--commission belongs to task anomaly"),
        (("run", "--margin", 1), "add --train"),
        (("run", "--train", "iris", "--margin", "nan"), "0 or more"),
        (("export", "-o", "out", "--state", "traind"), "trained, initial or a state file"),
        (("merge", "a.json", "-o", "b.json"), "two states or more"),
        (("merge", "a.json", "b.json", "-o", "c.json"), "cannot read the state"),
    ],
)
def test_bad_options_are_refused(cli, iris_proven, arguments, message):
    assert message in cli.refusal(arguments[0], iris_proven, *arguments[1:])


def test_the_quick_online_outputs_are_those_of_the_step(rng):
    h, t, slack = rng.normal(size=(70, 3)), rng.normal(size=(70, 2)), 0.01
    (P, beta), wanted = (start := initialise(rng.normal(size=(5, 3)), rng.normal(size=(5, 2)), 0.1)), []
    for row, target in zip(h[:, None], t[:, None], strict=True):
        wanted.append(row @ beta)
        P, beta = update_batch(State(P, beta), row, target)
        P = P + slack * np.eye(3)
    assert np.allclose(before_learning(start, h, t, slack), np.vstack(wanted))


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0, 1])
def test_tune_forgets_only_where_the_data_drifts(cli, rng, monkeypatch, drift):
    monkeypatch.setattr(search, "FAMILIES", (search.Family("random", "identity"),))
    monkeypatch.setattr(search, "in_parallel", lambda jobs, in_order: (job() for job in jobs))
    x, noise = rng.normal(size=(2, 1500))
    write_csv(Path("a.csv"), table(x=x, y=x * np.cos(drift * np.arange(1500) / 150) + noise / 5))
    result = cli.json("tune", "a.csv", "--task", "regress", "--keep-order", "-o", "core")
    assert ("--memory" in result["command"], result["remembers"] < 400) == (drift, drift)


def test_merged_cores_know_what_each_has_learned(cli, rng, iris_proven):
    header, *rows = blobs(rng, 300, "abc")
    for name, kinds in (("all", "abc"), ("first", "a"), ("b", "b"), ("c", "c")):
        write_csv(Path(f"{name}.csv"), [header, *(row for row in rows if row[3] in kinds)])
    cli.json("design", "first.csv", "--classes", "b,c", "--range", "-4:10", "--ridge", 0.01, "-o", "core")
    for name in "bc":
        alone = cli.json(
            "run", "core", "--train", f"{name}.csv", "--predict", "all.csv", "--save-state", f"{name}.json"
        )
        assert alone["score"]["fixed"] < 0.7
    assert cli.json("merge", "core", "b.json", "c.json", "-o", "both.json")["merged"] == 2
    assert (
        cli.json("run", "core", "--load-state", "both.json", "--predict", "all.csv")["score"]["fixed"] > 0.97
    )
    cli.json("export", "core", "--state", "both.json", "-o", "bundle")
    shipped = Description.read(Path("bundle/core.json")).state(None)[1]
    assert shipped.tolist() == json.loads(Path("both.json").read_text())["beta"]

    before = Path("c.json").read_bytes()
    Path("link.json").symlink_to("c.json")
    assert "one of the states to merge" in cli.refusal("merge", "core", "b.json", "c.json", "-o", "link.json")
    assert "not a state" in cli.refusal("merge", "core", "b.json", "c.json", "-o", "all.csv")
    oselm.run(iris_proven, save_state="other.json")
    assert "another design" in cli.refusal("merge", "core", "b.json", "other.json", "-o", "both.json")
    design = read_design(Path("core"))
    state_file.save_state(Path("bad.json"), stream_layout(design), -design.initial_state().P, design.beta)
    assert "bad.json lies outside" in cli.refusal("merge", "core", "b.json", "bad.json", "-o", "both.json")
    assert Path("c.json").read_bytes() == before


@pytest.mark.parametrize("count", [12, slow(300)])
def test_hostile_states_of_random_designs_merge_within_the_invariants(rng, count):
    for case in range(count):
        function = Activation("relu") if case % 2 else IDENTITY
        design = (
            small_proven_design(rng, function)
            if case % 6
            else paper_design("iris", ridge=10.0 ** -(case % 9)).design
        )
        (n, _, m), states = design.shape, []
        for kind in range(3):
            model, steps = fast_model(design), int(rng.integers(1, 3000))
            x = [np.zeros((steps, n)), np.tile(rng.random(n), (steps, 1)), rng.integers(2, size=(steps, n))][
                kind
            ]
            model.train(model.words("x", x * 1.0), model.words("t", rng.integers(2, size=(steps, m)) * 1.0))
            states.append(model.state)
        assert invariants_of(design).violation(*merged(design, states)) is None
        again = merged(design, states[1:2] * 3)
        assert np.abs(again.beta - states[1].beta).max() <= 1 + np.abs(states[1].beta).max() / 1e4


def test_a_sites_files_need_not_be_named_as_the_factorys_were(cli, rng):
    pitches = {
        f"home/{group}/{label}": pitch for group in "ab" for label, pitch in (("normal", 0.4), ("worn", 2.4))
    }
    for name, pitch in (pitches | {"site/first": 1.3}).items():
        folder({f"{name}.csv": table(v=hum(rng, pitch, 900)[:, 0])}, ".")
    cli.json(
        "design", "home", "-o", "core", "--task", "anomaly", "--names", "{group}/{label}.csv", "--window", 16
    )
    result = cli.json("run", "core", "--commission", "site/first.csv")
    assert result["commissioned"] > 200 and any(
        "all were taken for normal" in note for note in result["notes"]
    )
    assert "marked as anomalous" in cli.refusal(
        "run", "core", "--commission", "site/first.csv", "--names", "{group}/{label}.csv"
    )
