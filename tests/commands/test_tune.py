import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import oselm
from helpers import write_csv
from oselm.cli.main import parse
from oselm.cli.summaries import tune_summary
from oselm.data.splits import divide
from oselm.fitting.builder import generators, read
from oselm.fitting.layer import Options
from oselm.fitting.tuning import choosing, search
from oselm.fitting.tuning.choosing import design_command
from oselm.fitting.tuning.search import Limits
from oselm.fitting.tuning.validation import validation_of
from oselm.model.tasks.metrics import Quality
from shapes import result_misfit

ROWS = 60


def ring(rng):
    """No line parts its classes."""
    x = rng.normal(size=(ROWS, 2)).round(3)
    return [["u", "v", "the kind"], *([u, v, "in" if abs(u) < 0.7 else "out"] for u, v in x)]


def narrow(patch):
    """Two families of up to four nodes, in this process."""
    patch.setattr(search, "FAMILIES", (search.Family("learned", "relu"), search.Family("random", "identity")))
    patch.setattr(search, "MOST_HIDDEN", 4)
    patch.setattr(search, "in_parallel", lambda jobs, in_order: (job() for job in jobs))


@pytest.fixture(autouse=True)
def small_search(monkeypatch):
    narrow(monkeypatch)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("tuned"), ring(np.random.default_rng(1))
    data = write_csv(folder / "it's $here.csv", rows)
    with pytest.MonkeyPatch.context() as patch:
        narrow(patch)
        result = oselm.tune(data, folder / "core", max_cycles=52, seed=3, label="the kind", missing=-9)
    return result, folder / "core", rows


def test_the_choice_is_the_smallest_within_noise_of_the_best_that_fits(tuned):
    result, folder, _ = tuned
    assert result_misfit(oselm.tune, result) is None and oselm.check(folder)["holds"]
    fitting = [each for each in result["candidates"] if not each["exceeds"]]
    close = [each for each in fitting if each["score"] >= fitting[0]["score"] - each["noise"]]
    (chosen,) = (each for each in result["candidates"] if each["chosen"])
    assert chosen == min(close, key=lambda each: search.size_of(each["predicted"], Options().board))
    assert len(close) < len(fitting) and chosen["options"]["weights"] == result["weights"] == "learned"
    assert chosen["predicted"] == result["predicted"] and result["predicted"]["cycles_per_train"] <= 52
    assert result["score"]["fixed"] > 0.8
    assert result["validation"] == {
        "metric": "accuracy",
        "rows": 48,
        "folds": 5,
        "in_order": False,
        "whole": False,
    }
    assert "chosen" in tune_summary(result) and result["command"] in tune_summary(result)


def test_the_score_on_a_changed_signal_is_shown_only_where_there_is_one(tuned):
    result = tuned[0]
    shaken = [each | {"changed": 0.1234 if each["chosen"] else 0.5} for each in result["candidates"]]
    lines = tune_summary(result | {"candidates": shaken}).splitlines()
    header, row = (next(line for line in lines if word in line) for word in ("if changed", "  chosen"))
    assert row[header.index("if changed") :].startswith("0.1234")
    assert "if changed" not in tune_summary(result)


def test_the_printed_command_repeats_the_design(tuned, cli):
    result, folder, _ = tuned
    words = shlex.split(result["command"])
    words[words.index("-o") + 1] = "again"
    again = cli.json(*words[1:])
    assert again["score"] == result["score"]
    for name in ("design.json", "oselm_core.v", "samples.npz"):
        assert Path("again", name).read_bytes() == (folder / name).read_bytes()


def test_the_command_carries_every_reading_option():
    reading = {
        "header": False,
        "separator": "\t",
        "missing": [-9, "n/a"],
        "ignore": ["-x", 2],
        "keep_order": True,
    }
    reading |= {"range": {"a=b": (-1, 2.5)}, "skip_bad_lines": False, "sheet": None}
    words = shlex.split(design_command(Path("iris"), Path("-o"), {"ridge": 1e-6}, reading))
    assert parse(words[1:]) == {
        **{"command": "design", "data": "./iris", "output": "./-o", "ridge": 1e-6, "header": False},
        **{"separator": "\t", "missing": ["-9", "n/a"], "ignore": ["-x", "2"], "keep_order": True},
        "range": ["a=b=-1.0:2.5"],
    }


def test_the_test_rows_change_nothing_but_the_score(tuned, tmp_path):
    result, folder, (header, *rows) = tuned
    for at in divide(generators(3)[0].permutation(ROWS), None).test:
        u, v, kind = rows[at]
        rows[at] = [u, 9 * v, {"in": "out", "out": "in"}[kind]]
    other = oselm.tune(
        write_csv(tmp_path / "d.csv", [header, *rows]), tmp_path, max_cycles=52, seed=3, missing=-9
    )
    assert (tmp_path / "design.json").read_bytes() == (folder / "design.json").read_bytes()
    assert other["candidates"] == result["candidates"] and other["score"]["fixed"] < 0.4


def test_the_report_plots_score_against_cost(tuned, tmp_path):
    made = oselm.report(tuned[1], tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert made["included"] == ["tune"]
    assert (
        "Score against size" in page
        and "Score against speed" in page
        and "<td" in page.split("Candidates")[1]
    )


@pytest.mark.parametrize(("option", "value"), [("--max-dsp", 1), ("--max-lut", 99), ("--max-cycles", 5)])
def test_the_limit_that_binds_is_named(cli, tmp_path, rng, monkeypatch, option, value):
    monkeypatch.setattr(search, "FAMILIES", search.FAMILIES[1:])
    message = cli.refusal("tune", write_csv(tmp_path / "d.csv", ring(rng)), "-o", "d", option, value)
    assert f"no core keeps to {option} {value}; the nearest needs {option} " in message
    assert message.count("--max") == 2 and not (tmp_path / "d").exists()


@pytest.mark.parametrize(("leaders_misses", "chosen"), [(0, 2), (19, 1)])
def test_where_the_limits_cost_score_no_more_is_given_up_for_size(tmp_path, rng, leaders_misses, chosen):
    limits = Limits.of(None, None, None, 50, Options())
    found = choosing.Tuner(write_csv(tmp_path / "d.csv", ring(rng)), Options(), {}, limits).search
    for hidden, missed, cycles in (
        (1, range(30, 51), 40),
        (2, range(20), 45),
        (3, range(30, 30 + leaders_misses), 60),
    ):
        hits = np.isin(np.arange(400), missed, invert=True).astype(float)
        quality = Quality("accuracy", hits.mean(), {}, hits)
        cost = {"dsp": 4, "lut": 1000 * hidden, "bram18": 0, "ff": 0, "cycles_per_train": cycles}
        found.found[search.FAMILIES[0], hidden] = search.Candidate(Options(), quality, quality, cost)
    assert found.choice() == (search.FAMILIES[0], chosen)


@pytest.mark.parametrize(("small_ram", "noted"), [(1000, True), (6000, False)])
def test_a_much_smaller_model_that_lost_by_a_change_is_named(tmp_path, rng, small_ram, noted):
    def quality(misses):
        hits = (np.arange(400) >= misses).astype(float)
        return Quality("accuracy", hits.mean(), {}, hits)

    options = Options(target="c")
    limits = Limits.of(None, None, None, None, options)
    tuner = choosing.Tuner(write_csv(tmp_path / "d.csv", ring(rng)), options, {}, limits)
    for hidden, ram, misses in (1, small_ram, 40), (3, 10_000, 4):
        tuner.search.found[search.FAMILIES[0], hidden] = search.Candidate(
            replace(options, hidden=hidden), quality(0), quality(misses), {"c": {"ram": ram, "flash": 0}}
        )
    expected = (
        "a model of 10% of this size validates as well, but scores 0.9 against 0.99 once the signal "
        "changes a little; for a smaller model lower --max-ram"
    )
    assert tuner.notes((search.FAMILIES[0], 3)) == [expected] * noted


def test_bad_input_is_refused(cli, tmp_path, rng):
    assert "--max-cycles must be a whole number of 1" in cli.refusal(
        "tune", "iris", "-o", "d", "--max-cycles", 0
    )
    assert "use `oselm design`" in cli.refusal(
        "tune", write_csv(tmp_path / "d.csv", [["u", "k"], *enumerate("abababab")]), "-o", "d"
    )
    with pytest.raises(TypeError, match="hidden"):
        oselm.tune("iris", "d", hidden=3)


@pytest.mark.thorough
def test_a_choice_whose_real_formats_pass_a_limit_gives_way(tmp_path, rng):
    tuner = choosing.Tuner(
        write_csv(tmp_path / "d.csv", ring(rng)), Options(), {}, Limits.of(16, None, None, 45, Options())
    )
    tuner.search.run()
    fitting = tuner.search.found[tuner.search.choice()]
    place = search.FAMILIES[0], 9
    options = replace(fitting.options, hidden=9)
    tuner.search.found[place] = replace(fitting, options=options, cost=fitting.cost | {"lut": 1})
    assert tuner.search.choice() == place
    assert tuner.build(False)[0] != place


@pytest.mark.parametrize("done", [0, 1])
def test_ctrl_c_keeps_the_best_so_far(cli, tmp_path, rng, monkeypatch, done):
    def interrupted(jobs, in_order):
        yield from (job() for job in jobs[:done])
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "in_parallel", interrupted)
    status, out, _ = cli("tune", write_csv(tmp_path / "d.csv", ring(rng)), "-o", "d", "--json")
    assert (status, (tmp_path / "d").exists()) == (130, bool(done))
    if done:
        assert json.loads(out)["interrupted"] and len(json.loads(out)["candidates"]) == 1


@pytest.mark.slow
def test_a_real_ctrl_c_reaches_the_workers_too(tmp_path):
    command = [sys.executable, "-m", "oselm", "tune", "digits", "-o", tmp_path, "--json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as run:
        time.sleep(25)
        os.killpg(run.pid, signal.SIGINT)
        out, err = run.communicate()
    assert run.returncode == 130 and b"Traceback" not in err
    assert json.loads(out)["interrupted"] and oselm.check(tmp_path)["holds"]


@pytest.mark.parametrize("task", ["regress", "anomaly"])
def test_in_time_order_a_fold_learns_only_from_the_past(tmp_path, rng, task):
    rows = [["step", "p", "label"], *([at, rng.random(), int(at % 7 == 3)] for at in range(100))]
    table = read(
        write_csv(tmp_path / "d.csv", rows), Options(task=task), {"keep_order": True, "range": "step=0:100"}
    )
    validation = validation_of(table, 0, 1000)
    assert validation.in_order and not validation.made_up and len(validation.folds) == 3
    for fitted, _, scored, anomalous, *_ in validation.folds:
        assert (
            fitted.x[:, 0].max()
            < scored.x[:, 0].min()
            < scored.x[:, 0].max()
            < table.split.test.x[:, 0].min()
        )
        assert anomalous.any() == (task == "anomaly")


def test_a_detector_without_marks_is_tuned_on_made_up_anomalies(tmp_path, rng):
    x = np.outer(rng.normal(size=ROWS), [1, 2, 3]) + rng.normal(size=(ROWS, 3)) / 100
    tuner = choosing.Tuner(
        write_csv(tmp_path / "d.csv", x), Options(task="anomaly"), {}, Limits.of(*[None] * 4, Options())
    )
    tuner.search.run()
    assert tuner.search.best().quality.value > 0.95
    assert "made-up anomalies" in tuner.notes(tuner.search.choice())[0]


@pytest.mark.slow
def test_a_lean_core_fits_a_limit_that_no_full_one_does(cli, tmp_path):
    data = write_csv(tmp_path / "rows.csv", ring(np.random.default_rng(1)))
    with pytest.raises(ValueError, match="--max-lut") as refused:
        oselm.tune(data, "full", max_lut=1)
    least = int(re.findall(r"\d[\d,]*", str(refused.value))[-1].replace(",", ""))
    result = cli.json("tune", data, "-o", "lean", "--lean", "--max-lut", least - 200)
    assert result["lean"] and result["predicted"]["lut"] <= least - 200
    assert "--lean" in shlex.split(result["command"])
