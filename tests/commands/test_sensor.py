"""The sensor core: beside `run`, in the folder, in the bundle, and behind the driver."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import oselm
from bundles import execute, need_program
from helpers import need, quickest_to_start, write_csv
from oselm.host.driver.core import Core
from oselm.host.inputs.coder import Coder
from oselm.host.protocol.packets import packed
from oselm.model.numbers import quantise
from oselm.model.program.sensor import Sensor
from oselm.rtl.sensor.ports import SensorPorts
from oselm.store.folder import read_design
from scripts.bench.board import export_unbuilt
from scripts.rigs.feeding import Take, feed

CLASSES = {"window": 8, "hop": 4, "features": "stats,bands:2", "hidden": 3}


def signal(rng, rows, pitch, gain=1.0):
    """Two channels, and what a regression is to find."""
    wave = np.sin(pitch * np.arange(rows) + rng.uniform(0, 6))
    values = gain * np.stack([wave, 3 + 0.3 * wave], axis=1) + 0.2 * rng.normal(size=(rows, 2))
    return values.round(3), (values[:, 0] + 2 * pitch).round(3)


def recording(path, rng, task, rows, gain=1.0):
    """Takes of two pitches, in one file. Returns each take's values and labels."""
    takes = [signal(rng, rows, pitch, gain) for pitch in (0.4, 2.0) * 2]
    if task == "classify":
        takes = [(values, np.full(rows, "ab"[at % 2])) for at, (values, _) in enumerate(takes)]
    values, labels = (np.concatenate(each) for each in zip(*takes, strict=True))
    lines = [[*row, label][: 3 - (task == "anomaly")] for row, label in zip(values, labels, strict=True)]
    write_csv(Path(path), [["u", "v", "label"][: len(lines[0])], *lines])
    return values, labels


@pytest.fixture(scope="module")
def classifier(tmp_path_factory):
    home = tmp_path_factory.mktemp("sensor")
    recording(home / "rows.csv", np.random.default_rng(0), "classify", 200)
    return oselm.design(home / "rows.csv", home / "core", name="hum", **CLASSES), home / "core"


@pytest.fixture
def core(classifier, tmp_path):
    return shutil.copytree(classifier[1], tmp_path / "core")


def words_of(design, values):
    return design.encoding.front_end.stages.words(values)[0]


def told(column):
    return [line.split(",")[column] for line in Path("y.csv").read_text().splitlines()[1:]]


def test_with_no_host_it_learns_and_gives_the_classes_of_run(cli, core, classifier, rng, tmp_path):
    design, margin = read_design(core), classifier[0]["margin"]
    (taught, labels), (asked, _) = (recording(name, rng, "classify", 14, 0.5) for name in ("a.csv", "b.csv"))
    Path("b.csv").write_text(
        "".join(line.rpartition(",")[0] + "\n" for line in Path("b.csv").read_text().splitlines())
    )
    done = cli.json(
        "run", core, "--train", "a.csv", "--margin", margin, "--predict", "b.csv", "--predictions", "y.csv"
    )
    takes = (
        Take(words_of(design, taught), 1 | (labels == "b") << 1, learn=True),
        Take(words_of(design, asked)),
    )
    decisions, lost = feed(core, takes, quickest_to_start(), tmp_path)
    learned = sum(each.marks for each in decisions)
    assert lost == 0 and 0 < learned == done["trained"] - done["skipped"]
    leads = np.abs(np.subtract(*(np.array(told(column), float) for column in (1, 2))))
    assert [("ab"[number], lead) for (number, lead, _), _ in decisions[done["trained"] :]] == [
        *zip(told(0), leads * 2 ** design.formats["y"].fraction_bits, strict=True)
    ]


@pytest.mark.thorough
@pytest.mark.parametrize("options", [{"features": "raw"}, {"window": 5, "hop": 2, "features": "raw,stats"}])
def test_so_does_a_regression_with_or_without_a_window(cli, rng, tmp_path, options):
    recording("rows.csv", rng, "regress", 100)
    margin, design = (
        oselm.design("rows.csv", "core", task="regress", hidden=3, **options)["margin"],
        read_design(Path("core")),
    )
    (taught, targets), (asked, _) = (recording(name, rng, "regress", 12) for name in ("a.csv", "b.csv"))
    done = cli.json(
        "run", "core", "--train", "a.csv", "--margin", margin, "--predict", "b.csv", "--predictions", "y.csv"
    )
    t = quantise(
        design.encoding.scale_targets(targets[:, None]).clip(0, 1), design.formats["t"].fraction_bits
    )
    labels = [packed(SensorPorts(Sensor(design)).label, [1, *row]) for row in t]
    takes = Take(words_of(design, taught), labels, learn=True), Take(words_of(design, asked))
    decisions, lost = feed(Path("core"), takes, quickest_to_start(), tmp_path)
    assert (
        lost == 0
        and 0 < sum(each.marks for each in decisions) == done["trained"] - done["skipped"] < done["trained"]
    )
    y = (
        np.array([each.fields[:-1] for each in decisions[done["trained"] :]])
        / 2 ** design.formats["y"].fraction_bits
    )
    assert design.encoding.unscale_targets(y)[:, 0].tolist() == [*map(float, told(0))]


@pytest.mark.thorough
@pytest.mark.parametrize("options", [{"features": "raw"}, {"window": 4, "hop": 2, "features": "bands:2"}])
def test_a_detector_that_its_pin_commissions_gives_the_alarms_of_run(cli, rng, tmp_path, options):
    recording("rows.csv", rng, "anomaly", 100)
    oselm.design("rows.csv", "core", task="anomaly", hidden=1, **options)
    site, later = (signal(rng, rows, 1.0)[0] for rows in (1100, 120))
    later[-80:] += rng.choice((-3, 3), (80, 2)) * rng.uniform(0.5, 1, (80, 2)).round(3)
    for name, rows in (("a.csv", site), ("b.csv", later)):
        write_csv(Path(name), [["u", "v"], *rows])
    done, design = (
        cli.json("run", "core", "--commission", "a.csv", "--predict", "b.csv", "--predictions", "y.csv"),
        read_design(Path("core")),
    )
    takes = Take(words_of(design, site), commission=True), Take(words_of(design, later))
    decisions, lost = feed(Path("core"), takes, need("verilator"), tmp_path)
    assert lost == 0 and not any("steady" in note for note in done["notes"])  # or it would go on
    assert [each.marks >> 1 for each in decisions] == [1] * done["commissioned"] + [0] * done["predicted"]
    unit, watched = (
        2 ** design.formats["score"].fraction_bits,
        [each.fields[:2] for each in decisions if not each.marks],
    )
    assert watched == [
        [int(alarm), float(score) * unit] for score, alarm in zip(told(0), told(1), strict=True)
    ]
    assert {alarm for alarm, _ in watched} == {0, 1}


@pytest.mark.thorough
def test_over_a_serial_link_it_tells_a_dead_sensor_and_keeps_the_counts_of_run(cli, core, rng, compiler):
    values, _ = signal(rng, 120, 0.4, 0.7)
    values[60:84, 1] = 3
    write_csv(Path("a.csv"), [["u", "v", "label"], *([*row, "a"] for row in values)])
    for given, saved in (((), "once.json"), (("--load-state", "once.json"), "twice.json")):
        cli.json("run", core, *given, "--train", "a.csv", "--as-is", "--save-state", saved)
    once, twice = (json.loads(Path(name).read_text()) for name in ("once.json", "twice.json"))
    assert any(once["counts"]) and once["counts"] != twice["counts"]
    with Core(export_unbuilt(core, "bundle"), virtual=True) as board:
        board.load_state("once.json")
        found = board.sense(values[:84], ["a"] * 84, learn=True)
        assert [each is None for each in found] == board.failed.tolist() == [False] * 15 + [True] * 5
        assert board._link.wire.leds & 0x3F == 0x20 | 2
        board.sense(values[84:], ["a"] * 36, learn=True, last=True)
        assert not board.failed.any() and not board._link.wire.leds & 0x20
        board.save_state("board.json")
    assert json.loads(Path("board.json").read_text()) == twice


def test_a_design_from_before_the_watch_keeps_the_widths_of_its_ports(classifier):
    new = read_design(classifier[1])
    ports = [SensorPorts(Sensor(each)) for each in (new, new.with_fields(safeguards=None))]
    assert [[field.name for field in each.decision] for each in ports] == [
        ["class", "margin", "failed"],
        ["class", "margin"],
    ]
    assert [(each.outputs["decided_class"], each.outputs["failed"]) for each in ports] == [(2, 1), (1, 1)]


def test_check_judges_its_file_as_it_does_the_cores(cli, core, classifier):
    path = core / "oselm_sensor.v"
    original = path.read_bytes()
    assert b"\nmodule hum_sensor (" in original and classifier[0]["files"][2].endswith(path.name)
    path.write_bytes(original.replace(b"(best - second)", b"(best + second)"))
    edited = cli.json("check", core, status=1)
    assert (edited["verilog"], edited["sensor_verilog"]) == ("current", "edited") and path.name in edited[
        "reason"
    ]
    assert not cli.json("export", core, "-o", "bundle")["proven"]
    path.unlink()
    assert cli.json("check", core)["sensor_verilog"] == "missing" and path.read_bytes() == original
    cli.json("design", "iris", "-o", core)
    assert not path.exists() and "design it with --features" in cli.refusal("sim", core, "--sensor")


@pytest.mark.thorough
def test_sim_plays_real_windows_and_the_report_shows_it(cli, core, simulator):
    result = cli.json("sim", core, "--sensor", "--simulator", simulator, "--samples", 30)
    assert (result["mismatches"], result["saturations"], result["notes"], result["proven"]) == (
        0,
        0,
        [],
        True,
    )
    assert (
        result["decisions"] > 20
        and min(result[key] for key in ("rows_lost", "packets", "resets", "learned")) > 0
    )
    assert cli.json("report", core)["included"] == [f"sim --sensor on {simulator}"]
    assert "--replay plays samples" in cli.refusal("sim", core, "--sensor", "--replay", "x")


@pytest.mark.slow
def test_synth_and_the_limits_of_tune_count_it(cli, core, classifier):
    made, predicted = cli.json("synth", core), classifier[0]["predicted"]
    assert (made["dsp"], made["bram18"]) == (predicted["dsp"], predicted["bram18"])
    assert made["lut"] <= predicted["lut"] < 1.25 * made["lut"]
    assert "module hum_sensor" in Path(made["netlist"]).read_text()
    options = "--window", 8, "--features", "stats", "-o", "tuned"
    assert "--max-lut" in cli.refusal("tune", classifier[1].parent / "rows.csv", *options, "--max-lut", 3000)


def test_the_bundle_has_a_testbench_that_can_fail_and_a_page(cli, core, classifier):
    cli.json("export", core, "-o", "bundle", "--clock", 50)
    page, gap = (
        Path("bundle/SENSOR.md").read_text("utf-8"),
        classifier[0]["predicted"]["sensor"]["cycles_per_row"],
    )
    assert f"{50_000_000 // gap:,} rows a second at 50 MHz" in page and "`s_row_tdata[31:16]`" in page
    build, play = (each.split() for each in page.partition("## Test it")[2].split("\n")[2].split("&&"))
    assert execute(need_program(build[0]), "-g2001", *build[1:], cwd="bundle") == (0, "")
    assert execute(*play, cwd="bundle") == (0, "PASS: 6 decisions equal the golden model's\n")
    wanted = Path("bundle/tb/sensor_decisions.hex")
    wanted.write_text("".join(f"{int(line, 16) ^ 1 << 8:x}\n" for line in wanted.read_text().split()))
    status, log = execute(*play, cwd="bundle")
    assert status == 1 and "FAIL: decisions differ" in log


@pytest.mark.thorough
def test_export_builds_a_state_and_a_margin_into_it(cli, core, rng):
    recording("a.csv", rng, "classify", 30)
    cli.json("run", core, "--train", "a.csv", "--save-state", "s.json")
    files = []
    for options in ((), ("--state", "s.json"), ("--margin", 2)):
        assert cli.json("export", core, "-o", "bundle", *options)["proven"]
        files.append(Path("bundle/rtl/oselm_sensor.v").read_bytes())
        for top in ("hum_tb", "hum_sensor_tb"):
            sources = [*Path("bundle").glob("tb/*.v"), *Path("bundle").glob("rtl/*.v")]
            assert execute(need_program("iverilog"), "-s", top, "-o", "bundle/tb.vvp", *sources, cwd=".") == (
                0,
                "",
            )
            assert execute("vvp", "tb.vvp", cwd="bundle")[1].startswith("PASS")
    assert len(set(files)) == 3 and files[0] == (core / "oselm_sensor.v").read_bytes()
    assert "must be finite" in cli.refusal("export", core, "-o", "bundle", "--margin", "inf")


@pytest.mark.thorough
def test_the_driver_sends_raw_rows_unless_the_fpga_holds_the_core_alone(
    cli, core, rng, compiler, monkeypatch
):
    values, labels = recording("a.csv", rng, "classify", 40, 3)
    done = cli.json("run", core, "--train", "a.csv", "--as-is", "--save-state", "run.json")
    cli.json("export", core, "-o", "bundle")
    assert execute(sys.executable, "-m", "oselm_driver", "--virtual", cwd="bundle")[1].startswith("PASS")
    shutil.copy("bundle/rtl/oselm_core.v", "alone.v")
    for bitstream, unused in ((None, (Coder, "samples")), ("alone.v", None)):
        with (
            monkeypatch.context() as patch,
            Core("bundle", virtual=True, bitstream=bitstream, as_is=True) as board,
        ):
            patch.delattr(*unused) if unused else None
            board.partial_fit(values, labels)
            board.save_state("board.json")
            counts = board.counters()
        assert json.loads(Path("board.json").read_text()) == json.loads(Path("run.json").read_text())
        assert counts["x.clamped"] == done["counters"]["x.clamped"] > 0 and ("rows.lost" in counts) == bool(
            unused
        )


@pytest.mark.thorough
@pytest.mark.parametrize("edited", [None, "oselm_core.v", "oselm_sensor.v"])
def test_an_edit_of_either_file_leaves_the_size_to_the_tools(tmp_path, rng, monkeypatch, edited):
    def reached(*_):
        raise RuntimeError("the tools were reached")

    monkeypatch.setattr("oselm.commands.export.built_and_verified", reached)
    monkeypatch.setattr("oselm.bundle.bitstream._BEYOND_DOUBT", 0.01)
    recording(tmp_path / "rows.csv", rng, "classify", 200)
    oselm.design(tmp_path / "rows.csv", tmp_path / "core", name="hum", target="ulx3s-12f", **CLASSES)
    if edited:
        (tmp_path / "core" / edited).write_bytes((tmp_path / "core" / edited).read_bytes() + b"// mine\n")
    with pytest.raises(RuntimeError, match="were reached" if edited else "by the prediction"):
        oselm.export(tmp_path / "core", tmp_path / "bundle")
