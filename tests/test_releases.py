"""What a released version wrote, beside today's code. These need the git history."""

import io
import os
import subprocess
import sys
import tarfile

import pytest

from helpers import ROOT, need

pytestmark = pytest.mark.slow


def python(*arguments, cwd, path=None):
    env = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A folder in which release e111e2d has designed a `core` and exported its `bundle`."""
    archive = subprocess.run(["git", "archive", "e111e2d"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this clone lacks the commit e111e2d")
    source, work = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(source, filter="data")
    python(
        "-m", "oselm", "design", "digits", "--hidden", 12, "--lanes", 2, "-o", "core", cwd=work, path=source
    )
    python("-m", "oselm", "export", "core", "-o", "bundle", cwd=work, path=source)
    assert (work / "bundle/oselm_driver/virtual_pynq.py").exists()  # which today's driver has not
    return work


def test_its_verilog_still_simulates_and_its_driver_passes_on_the_new(cli, released):
    old = cli.json("sim", released / "core", "--simulator", need("verilator"), "--samples", 60)
    checked = cli.json("check", released / "core")
    new = cli.json("sim", released / "core", "--samples", 60)
    assert (checked["verilog"], checked["design_hash"]) == ("older", old["design_hash"])
    assert (
        old["mismatches"] == new["mismatches"] == 0 and 2 * new["cycles_per_train"] < old["cycles_per_train"]
    )
    verilog = released / "core/oselm_core.v"
    assert "PASS" in python(
        "-m", "oselm_driver", "--virtual", "--bitstream", verilog, cwd=released / "bundle"
    )
