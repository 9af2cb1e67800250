"""The sensor core of an event design: beside `run`, in the bundle, and behind the serial link."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from rtl_lint import lint

import oselm
from bundles import execute, need_program
from helpers import need, quickest_to_start, write_csv
from oselm.cli.summaries import design_summary
from oselm.host.driver.core import Core
from oselm.store.folder import read_design
from scripts.bench.board import export_unbuilt
from scripts.rigs.feeding import Take, feed

OPTIONS = {"window": "take", "features": "stretch:12,parts,kernels,keep:12", "hidden": 3}


def gesture(rng, label):
    """Two channels that swing with each other, or against."""
    wave = np.sin(np.linspace(0, 2 * np.pi, rng.integers(14, 22)))[:, None] * [
        900,
        500 if label == "a" else -500,
    ]
    return (wave + 3 * rng.normal(size=wave.shape)).round()


def stream(rng, labels):
    """Gestures, each after a pause."""
    return np.vstack([part for each in labels for part in (np.zeros((30, 2)), gesture(rng, each))])


def designed(home, **options):
    rng = np.random.default_rng(0)
    for number, label in enumerate("ab" * 30):
        (home / "takes").mkdir(exist_ok=True)
        write_csv(home / "takes" / f"{label}_{number}.csv", [["u", "v"], *gesture(rng, label)])
    return oselm.design(home / "takes", home / "core", **OPTIONS, **options), home / "core"


@pytest.fixture(scope="module")
def classifier(tmp_path_factory):
    return designed(tmp_path_factory.mktemp("events"), names="{label}_*")


@pytest.fixture
def core(classifier, tmp_path):
    return shutil.copytree(classifier[1], tmp_path / "core")


def heard_by_run(core, signal):
    write_csv(Path("stream.csv"), [["u", "v"], *signal])
    oselm.run(core, predict="stream.csv", predictions="y.csv", listen=True, as_is=True)
    with Path("y.csv").open(newline="") as file:
        return [row["prediction"] for row in csv.DictReader(file)]


@pytest.mark.thorough
def test_it_hears_the_events_of_run_and_takes_them_by_hand(cli, core, classifier, rng, tmp_path):
    words, signal = read_design(core).encoding.front_end.stages.words, stream(rng, "abba")
    by_hand = [Take(words(gesture(rng, label))[0]) for label in "ba"]
    takes = [Take(words(signal)[0], listen=True), *by_hand]
    decisions, lost = feed(core, takes, quickest_to_start(), tmp_path)
    heard = heard_by_run(core, signal)
    assert (["ab"[each.fields[0]] for each in decisions], lost) == ([*heard, "b", "a"], 0) and len(heard) == 4
    pace = classifier[0]["predicted"]["sensor"]
    assert f"and an event every {pace['cycles_per_window']:,}" in design_summary(classifier[0])


@pytest.mark.thorough
def test_sim_plays_real_takes(cli, core):
    result = cli.json("sim", core, "--sensor", "--simulator", need("verilator"), "--samples", 40)
    assert (result["mismatches"], result["saturations"], result["notes"]) == (0, 0, [])
    assert result["decisions"] > 20 and min(result[key] for key in ("rows_lost", "packets", "learned")) > 0


@pytest.mark.thorough
@pytest.mark.parametrize("task", ["classify", "anomaly"])
def test_the_bundle_has_testbenches_a_page_and_an_example(cli, core, compiler, tmp_path, task):
    if task == "anomaly":
        core = designed(tmp_path, task=task)[1]
    cli.json("export", core, "-o", "bundle")
    page = Path("bundle/SENSOR.md").read_text("utf-8")
    assert "| `listen` |" in page and "| `event_pending` |" in page and "window" not in page
    sources = [*Path("bundle").glob("tb/*.v"), *Path("bundle").glob("rtl/*.v")]
    for top in ("oselm_tb", "oselm_sensor_tb"):
        command = need_program("iverilog"), "-g2001", "-s", top, "-o", "bundle/tb.vvp", *sources
        assert execute(*command, cwd=".") == (0, "")
        assert execute("vvp", "tb.vvp", cwd="bundle")[1].startswith("PASS")
    status, log = execute(sys.executable, "example.py", "--virtual", cwd="bundle")
    assert status == 0 and ("alarms: [" if task == "anomaly" else "predictions: [") in log
    # Without the pin that listens, the trigger's take is another event.
    bench = Path("bundle/tb/oselm_sensor_tb.v")
    bench.write_text(bench.read_text().replace(".listen(row[3])", ".listen(!row[3])"))
    assert execute(*command, cwd=".") == (0, "") and "FAIL" in execute("vvp", "tb.vvp", cwd="bundle")[1]


@pytest.mark.thorough
def test_the_serial_link_sets_listen_and_loses_no_row_however_close_the_events(
    cli, core, rng, compiler, tmp_path
):
    bundle, signal = export_unbuilt(core, "bundle"), stream(rng, "ab" * 8)
    with Core(bundle, virtual=True) as board:
        found = [*board.sense(signal[:99], listen=True), *board.sense(signal[99:], listen=True, last=True)]
        assert found == heard_by_run(core, signal) and len(found) == 16
        take = gesture(rng, "b")
        assert [*board.sense(take[:5]), *board.sense(take[5:], last=True)] == board.predict([take]).tolist()
        assert board.counters()["rows.lost"] == 0
    assert execute(sys.executable, "-m", "oselm_driver", "--virtual", cwd=bundle)[1].startswith("PASS")
    assert lint((bundle / "rtl/oselm_link.v").read_bytes(), tmp_path, "oselm_link") == (0, [])
