"""From recordings to `run`, `tune` and the virtual board."""

import csv
import shlex
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import oselm
from helpers import DATA, blobs, slow, write_csv
from oselm.cli.main import parse
from oselm.data.later import read_later
from oselm.fitting.builder import read
from oselm.fitting.layer import Options
from oselm.fitting.tuning import inputs, search
from oselm.host.driver import core as driver
from oselm.host.driver.core import Core
from oselm.model.engines.bit_true import golden_model
from oselm.store.folder import read_design


def tone(rng, period, rows):
    return (
        np.sin(2 * np.pi * np.arange(rows) / period + rng.random() * 6) + rng.normal(size=rows) / 20
    ).round(4)


def write_takes(path, takes):
    path.parent.mkdir(exist_ok=True)
    path.write_text("level\n" + "\n\n".join("\n".join(map(str, take)) for take in takes))
    return path


def written(path):
    with Path(path).open(newline="") as file:
        return [[float(row[name]) for name in row if name.startswith("y[")] for row in csv.DictReader(file)]


def equals_run(cli, rng, files, data):
    """Feed the driver each take in pieces of random length: first to learn, then to answer."""
    cli.json(
        "run",
        "core",
        "--train",
        data,
        "--predict",
        data,
        "--predictions",
        "y.csv",
        "--save-state",
        "run.json",
    )
    cli.json("export", "core", "-o", "bundle")
    outputs, rows = [], 0
    with Core("bundle", virtual=True) as core:
        for learns in (True, False):
            for label, takes in files.items():
                for take in takes:
                    with pytest.raises(ValueError, match="not a finite number"):
                        core.decision_function([take[0], [np.inf] * len(take[0])])
                    for begin, end in pairwise(
                        [0, *sorted(rng.integers(len(take), size=rng.integers(9))), len(take)]
                    ):
                        if learns:
                            core.partial_fit(take[begin:end], [label] * (end - begin))
                        else:
                            outputs += core.decision_function(take[begin:end].tolist()).tolist()
                    rows += len(take) * learns
                    core.end_take()
        assert core.trained == rows
        core.save_state("board.json")
    assert outputs == written("y.csv") and Path("board.json").read_text() == Path("run.json").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        ("--spectrum", "--hop", 3),
        ("--features", "raw,stats,bands:4", "--weights", "learned"),
        slow(("--hop", 11, "--weights", "learned")),
    ],
)
def test_windows_tell_tones_apart_and_the_board_equals_run(cli, rng, compiler, monkeypatch, options):
    files = {
        name: [tone(rng, period, 60)[:, None] for _ in range(5)] for name, period in (("high", 3), ("low", 9))
    }
    for name, takes in files.items():
        write_takes(Path("tones", f"{name}.csv"), [take.ravel() for take in takes])
    made = cli.json("design", "tones", "-o", "core", "--window", 8, "--hidden", 4, *options)
    assert made["reading"]["windows"]["takes"] == 10 and (made["score"]["fixed"] == 1 or "learned" in options)
    monkeypatch.setattr(driver, "PACKET_CYCLES", 300)
    equals_run(cli, rng, files, "tones")
    design = read_design(Path("core"))
    other = design.encoding.model_copy(update={"window": type(design.encoding.window)(8, 5)})
    assert design.with_fields(encoding=other).digest() != design.digest()


def test_a_detector_of_windows_hears_another_pitch(cli, rng):
    usual = write_takes(Path("usual.csv"), [tone(rng, 20, 500)])
    options = "--task", "anomaly", "--window", 12, "--weights", "learned", "--hidden", 3
    made = cli.json("design", usual, "-o", "core", *options)
    for name, period in (("normal", 20), ("fault", 7)):
        write_takes(Path("later", f"{name}.csv"), [tone(rng, period, 100)])
    result = cli.json("run", "core", "--predict", "later")
    alarms = result["alarms"]
    assert (result["score"]["fixed"], alarms["threshold"], alarms["anomalous"]) == (1, made["threshold"], 1)
    assert alarms["normal"] < 0.3
    assert (
        "100.0% of the anomalous rows"
        in cli("run", "core", "--predict", "later/fault.csv", "later/normal.csv")[1]
    )
    assert cli.json("run", "core", "--train", "later", "--threshold", "inf")["alarms"]["all"] == 0


def test_run_scores_each_row_before_it_learns_it(cli, rng):
    cli.json(
        "design",
        write_csv(Path("first.csv"), blobs(rng, 40)),
        "-o",
        "core",
        "--classes",
        "c",
        "--range",
        "-4:10",
    )
    later = [write_csv(Path(f"batch{at}.csv"), blobs(rng, 30, "abc")) for at in (2, 10)]
    design = read_design(Path("core"))
    model, rows, hits = golden_model(design), read_later(later, design.encoding, {}, to_train=True), []
    model.load(design.trained_state())
    frozen = model.outputs(rows.x).argmax(axis=1) == rows.targets.argmax(axis=1)
    for x, t in zip(rows.x[:, None], rows.targets[:, None], strict=True):
        hits.append(model.outputs(x).argmax() == t.argmax())
        model.train(model.words("x", x), model.words("t", t))
    score = cli.json("run", "--train", *later[::-1], "core")["online_score"]
    assert (score["fixed"], score["frozen"], score["repeating"]) == (np.mean(hits), frozen.mean(), 0)
    assert score["fixed"] > score["frozen"]
    assert score["by_file"] == [
        {
            "file": str(path),
            "rows": 30,
            "fixed": np.mean(hits[at : at + 30]),
            "frozen": frozen[at : at + 30].mean(),
        }
        for path, at in zip(later, (0, 30), strict=True)
    ]
    turns = cli.json("run", "core", "--train", later[1], "--train", later[0])["online_score"]["by_file"]
    assert [each["file"] for each in turns] == ["batch10.csv", "batch2.csv"]
    assert "if frozen: 'batch2.csv'" in cli("run", "core", "--train", *later)[1]
    assert "DIR" in cli.refusal("run", "--train", later[0])

    result = cli.json(
        "run", "core", "--predict", write_csv(Path("far.csv"), [[*"uvw"], [11, 10, 0], [-5, -4, 99]])
    )
    assert (result["clamped_by_column"], result["clamped_inputs"]) == ({"u": 2, "w": 1}, 3)
    assert any("2 in 'u', 1 in 'w'" in note for note in result["notes"])


@pytest.mark.slow
def test_tune_finds_a_window_and_its_command_repeats_it(cli, rng, monkeypatch):
    monkeypatch.setattr(search, "FAMILIES", (search.Family("learned", "identity"),))
    monkeypatch.setattr(search, "MOST_HIDDEN", 2)
    monkeypatch.setattr(inputs, "_LENGTHS", (2, 16, 512))
    for module in (search, inputs):
        monkeypatch.setattr(module, "in_parallel", lambda jobs, in_order=True: (job() for job in jobs))
    paths = [
        write_takes(Path(f"{name}.csv"), [tone(rng, period, 250)])
        for name, period in (("a", 5.3), ("b", 8.7))
    ]
    result = cli.json(
        "tune", *paths, "-o", "core", "--window", "auto", "--spectrum", "--hop", 8, "--classes", '"c,d"'
    )
    assert [(each["window"], each["chosen"]) for each in result["windows"]] == [(2, False), (16, True)]
    again = parse(shlex.split(result["command"])[1:])
    reading = {name: again[name] for name in ("window", "hop", "spectrum", "classes")}
    assert (
        read(again["data"], Options(weights="learned"), reading).encoding
        == read_design(Path("core")).encoding
    )


@pytest.mark.slow
def test_the_gestures_on_the_virtual_board(cli, rng, compiler):
    folder = DATA / "sensors" / "gestures"
    if not folder.exists():
        pytest.skip("set OSELM_DATA")
    files = {
        path.stem: np.loadtxt(path, delimiter=",", skiprows=1).reshape(10, 119, 6)
        for path in sorted(folder.iterdir())
    }
    assert oselm.design(folder, "core", window=32, weights="learned")["score"]["fixed"] >= 0.97
    equals_run(cli, rng, files, folder)
