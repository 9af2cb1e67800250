"""What a released version wrote, beside today's code. These need the git history."""

import io
import os
import re
import shutil
import subprocess
import sys
import tarfile

import pytest

from bundles import execute, need_program
from helpers import ROOT, need

pytestmark = pytest.mark.slow
STORED = ROOT / "tests" / "stored"


def python(*arguments, cwd, path=None):
    env = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def release(commit, folder):
    """Runs the commands of a release, in the folder `work`."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this clone lacks the commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "source", filter="data")
    (folder / "work").mkdir()
    return lambda *arguments: python("-m", "oselm", *arguments, cwd=folder / "work", path=folder / "source")


@pytest.mark.parametrize(
    ("commit", "options"),
    [
        ("e111e2d", ["digits", "--hidden", 12, "--lanes", 2]),
        ("0dc2471", ["iris", "--activation", "tanh"]),
        ("0dc2471", [STORED / "v4-features" / "rows.csv", "--window", 12, "--features", "raw,stats,bands:3"]),
        (
            "0dc2471",
            [STORED / "v4-site" / "rows.csv", "--task", "anomaly", "--window", 8, "--features", "stats"],
        ),
    ],
    ids=["e111e2d", "a core", "a sensor of classes", "a sensor of alarms"],
)
def test_its_folder_gets_new_verilog_on_which_its_bundle_passes(cli, tmp_path, commit, options):
    old, core, bundle = release(commit, tmp_path), tmp_path / "work/core", tmp_path / "work/bundle"
    old("design", *options, "-o", "core")
    old("export", "core", "-o", "bundle")
    files = {path.name: path.read_bytes() for path in core.glob("*.v")}
    sensor = ["--sensor"] if "--features" in options else []
    simulated = cli.json("sim", core, *sensor, "--simulator", need("verilator"), "--samples", 40)
    assert simulated["mismatches"] == 0 and simulated["proven"] and "another release" in simulated["notes"][0]
    for name, content in files.items():
        assert (core / f"{name}.old").read_bytes() == content != (core / name).read_bytes()
        shutil.copy(core / name, bundle / "rtl")
    assert "PASS" in python("-m", "oselm_driver", "--virtual", cwd=bundle)
    if sensor:  # the bundle's own testbench plays rows into the sensor
        bench, header = bundle / "tb/oselm_sensor_tb.v", (core / "oselm_sensor.v").read_text()
        pace = re.search(r"no row that comes (\d+) cycles", header)[1]  # it plays at the sensor's highest
        bench.write_text(re.sub(r"ROW_CYCLES = \d+", f"ROW_CYCLES = {pace}", bench.read_text()))
        sources = "tb/oselm_sensor_tb.v", "rtl/oselm_sensor.v", "rtl/oselm_core.v"
        assert execute(need_program("iverilog"), "-o", "bench", *sources, cwd=bundle) == (0, "")
        # A commissioning then learned its first windows too. All before it is as it was.
        marks = [int(line, 16) & 2 for line in (bundle / "tb/sensor_decisions.hex").read_text().split()]
        wanted = f"decision {marks.index(2)}:" if 2 in marks else "PASS"
        assert execute("vvp", "bench", cwd=bundle)[1].startswith(wanted)
