"""A command that fails, or is killed, leaves nothing half done."""

import errno
import os
import sys

import pytest

from bundles import execute, tree
from helpers import slow, write_csv

LIMITED = """
import resource, sys
from oselm.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize("failing", ["y.csv", "state.json"])
@pytest.mark.parametrize("stage", ["writing", "renaming"])
def test_a_failed_run_can_be_repeated(cli, iris_proven, tmp_path, monkeypatch, failing, stage):
    rows = write_csv(tmp_path / "rows.csv", [[5, 3, 1, 0, "virginica"]])
    files = "--save-state", "state.json", "--predictions", "y.csv"
    cli.json("run", iris_proven, *files)
    before, calls = tree(tmp_path), []
    name = {"writing": "fsync", "renaming": "replace"}[stage]
    real = getattr(os, name)

    def full(*arguments):
        calls.append(arguments)
        if failing in str(arguments[-1]) or (name, len(calls)) == ("fsync", 1 + (failing != "y.csv")):
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(os, name, full)
    again = "run", iris_proven, "--load-state", "state.json", "--train", rows, "--predict", rows, *files
    message = cli.refusal(*again)
    assert failing in message and "No space" in message
    after = tree(tmp_path)
    assert after.keys() == before.keys() and after["state.json"] == before["state.json"]
    assert after == before or (stage, failing) == ("renaming", "state.json")


@pytest.mark.parametrize(
    ("limit", "command"),
    [
        (20_000, ("design", "iris", "--seed", 1, "-o", "proven")),
        (100, ("run", "proven", "--save-state", "state.json")),
        (20_000, ("export", "proven", "-o", "out")),
        slow(100, ("design", "iris", "-o", "new/folder")),
        slow(100, ("check", "proven")),
        slow(20_000, ("report", "proven")),
        slow(20_000, ("sim", "proven", "--samples", 2)),
        slow(20_000, ("synth", "proven")),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else value,
)
def test_a_full_disk_is_one_line(proven, tmp_path, limit, command):
    before = tree(tmp_path)
    status, log = execute(sys.executable, "-B", "-c", LIMITED, limit, *command, cwd=tmp_path)
    assert (status, log.count("\n")) == (2, 1) and log.startswith("oselm: error: "), log
    work = ("proven/sim/", "proven/synth/")  # where the tools keep their logs
    assert {name: data for name, data in tree(tmp_path).items() if not name.startswith(work)} == before


def test_a_design_that_was_cut_short_is_finished_by_the_next_command(cli, proven, iris_aa, monkeypatch):
    replace = os.replace

    def dying(source, target):
        if str(target).endswith("design.json"):
            raise SystemExit(137)
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", dying)
        assert cli("design", "iris", "--method", "aa", "-o", proven)[0] == 137
    assert tree(proven)["design.json"] != tree(iris_aa)["design.json"]
    cli.json("run", proven)
    files = {name: content for name, content in tree(proven).items() if not name.startswith("replaced/")}
    assert files == tree(iris_aa)
