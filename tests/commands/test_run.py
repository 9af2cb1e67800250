import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import oselm
from helpers import blobs, write_csv
from oselm.host.driver.core import Core

CLASSES = ("=1+1", "-1", "<b>$x`")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blobs")
    rows = blobs(np.random.default_rng(0), classes=CLASSES)
    oselm.design(write_csv(folder / "all.csv", rows), folder)
    return folder, rows


def test_saving_and_resuming_equals_an_unbroken_run(cli, tmp_path, made):
    folder, rows = made
    first, second = write_csv(tmp_path / "1.csv", rows[:40]), write_csv(tmp_path / "2.csv", rows[40:])
    assert cli.json("run", folder, "--train", folder / "all.csv", "--save-state", "whole")["samples"] == 100
    cli.json("run", folder, "--train", first, "--save-state", "parts")
    assert (tmp_path / "parts").read_bytes() != (tmp_path / "whole").read_bytes()
    cli.json("run", folder, "--train", second, "--load-state", "parts", "--save-state", "parts")
    assert (tmp_path / "parts").read_bytes() == (tmp_path / "whole").read_bytes()


def test_predictions_are_in_file_order_and_names_stay_text(cli, tmp_path, made):
    folder, _ = made
    rows = write_csv(tmp_path / "x.csv", [[6, 0, 0], [0, 0, 1e300], [0, 6, 0]])
    result = cli.json("run", folder, "--predict", rows, "--predictions", "y.csv")
    assert (result["samples"], result["saturations"], result["clamped_inputs"]) == (3, 0, 1)
    with (tmp_path / "y.csv").open() as file:
        assert [row[0] for row in csv.reader(file)] == ["prediction", "'=1+1", "<b>$x`", "-1"]
    assert "<b>" not in (folder / "oselm_core.v").read_text()


def test_no_input_is_overwritten(cli, tmp_path, made):
    folder, rows = made
    data = write_csv(tmp_path / "x.csv", rows)
    before = data.read_bytes()
    assert "would replace" in cli.refusal("run", folder, "--predict", data, "--predictions", "x.csv")
    assert "would replace" in cli.refusal("run", folder, "--save-state", folder / "design.json")
    assert "would replace" in cli.refusal("run", folder, "--predictions", data)
    assert "same file" in cli.refusal("run", folder, "--predictions", "out", "--save-state", "./out")
    assert "twice" in cli.refusal("run", folder, "--train", data, data)
    os.mkfifo(tmp_path / "pipe")
    assert "plain file" in cli.refusal("run", folder, "--predictions", "pipe")
    assert "existing folder" in cli.refusal("run", folder, "--save-state", "absent/state")
    assert data.read_bytes() == before


def test_earlier_output_is_replaced_through_a_link_and_keeps_its_mode(cli, tmp_path, folder):
    (tmp_path / "link").symlink_to("state")
    cli.json("run", folder, "--save-state", "link", "--predictions", "y.csv")
    (tmp_path / "state").chmod(0o600)
    cli.json("run", folder, "--load-state", "state", "--save-state", "link", "--predictions", "y.csv")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "state").stat().st_mode & 0o777 == 0o600


def test_the_rows_of_another_design_are_refused(cli, folder, tmp_path):
    oselm.design("iris", tmp_path / "other", method="ia", seed=np.int64(1), hidden=np.int64(5), ignore=None)
    shutil.copy(tmp_path / "other" / "samples.npz", folder)
    assert "those of another design" in cli.refusal("run", folder)


def test_a_state_belongs_to_its_design(cli, made, folder):
    cli.json("run", folder, "--save-state", "state")
    assert "another design" in cli.refusal("run", made[0], "--load-state", "state")


@pytest.mark.parametrize("name", ["design.json", "samples.npz"])
def test_a_damaged_folder_is_named(cli, folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:900])
    for command in ("run", "sim"):
        assert f"{name} is damaged" in cli.refusal(command, folder)


def test_another_designs_learning_is_not_saved_over(cli, folder, iris_proven, iris_bundle, compiler):
    cli.json("run", folder, "--save-state", "theirs")
    before = Path("theirs").read_bytes()
    assert "another design" in cli.refusal("run", iris_proven, "--save-state", "theirs")
    with Core(iris_bundle, virtual=True) as core, pytest.raises(ValueError, match="another design"):
        core.save_state("theirs")
    assert Path("theirs").read_bytes() == before
