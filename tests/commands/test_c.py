"""`--target c`, as a user meets it."""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from bundles import execute, need_program, tree
from c_programs import assert_sketch_compiles, built, example, played
from helpers import blobs, edit_design, write_csv
from oselm.host.driver.core import Core
from oselm.model.program.sensor import Sensor
from oselm.store.folder import read_design, read_split
from oselm.store.states import loaded_start
from oselm.targets.c.library import Library, excess_words
from oselm.tb.c_script import Script

EXAMPLE = "a bundle/build/example"


def made(cli, *arguments):
    result = cli.json("design", "d.csv", "-o", "core", "--target", "c", *arguments)
    assert cli.json("export", "core", "-o", "a bundle")["c"] == result["predicted"]["c"]
    assert execute(need_program("make"), "-s", "all", "test", cwd="a bundle")[1].startswith("PASS")
    assert_sketch_compiles(Path("a bundle"))
    return read_design(Path("core"))


def told():
    with Path("told.csv").open(newline="", encoding="utf-8") as file:
        return [*csv.DictReader(file)]


def assert_learned_as_run(design, slot="oselm_slot0.bin"):
    got, wanted = (loaded_start(Path(name), design) for name in (slot, "wanted.json"))
    assert all(map(np.array_equal, got.state, wanted.state)) and got.memory == wanted.memory
    assert not np.array_equal(got.state.beta, design.trained_state().beta)


def test_a_table_of_classes_is_decided_and_learned_as_by_run(cli, rng):
    classes = "*/ ??/ %s", "é\\n", "b"
    header, *rows = blobs(rng, 150, classes)
    rows[3][1] = "nan"
    write_csv(Path("d.csv"), [header, *rows])
    design = made(cli, "--activation", "tanh", "--hidden", 6)
    assert design.target == "c" and cli.json("check", "core")["holds"]
    cli.json("run", "core", "--predict", "d.csv", "--predictions", "told.csv")
    assert example(EXAMPLE, [row[:3] for row in rows]) == (0, [row["prediction"] for row in told()])

    later = [[*row[:3], classes[at % 2]] for at, row in enumerate(rows)]
    write_csv(Path("later.csv"), [header, *later])
    result = cli.json(
        "run",
        "core",
        "--train",
        "later.csv",
        "--margin",
        design.trained.margin,
        "--save-state",
        "wanted.json",
    )
    assert result["skipped"]
    numbered = [[*row[:3], design.encoding.classes.index(row[3])] for row in later]
    assert example(EXAMPLE, numbered[:70], "learn")[0] == example(EXAMPLE, numbered[70:], "learn")[0] == 0
    assert_learned_as_run(design, "oselm_slot1.bin")

    before = tree(Path())
    for bad in ([1, 2, 3], [1, 2, 3, 0, 5], [1, "x", 3, 0], [1, 2, 3, 7]):
        status, lines = example(EXAMPLE, [numbered[0], bad, numbered[0]], "learn")
        assert status == 2 and "nothing was saved" in lines[-1]
    assert tree(Path()) == before


def test_targets_come_in_the_users_units(cli, rng):
    x = rng.uniform(-5, 5, (120, 2))
    rows = np.column_stack([x, 100 + x @ [3, -1], x[:, 0] ** 2]).round(3).tolist()
    write_csv(Path("d.csv"), [["u", "v", "a", "b"], *rows])
    design = made(cli, "--task", "regress", "--label", "a", "--label", "b", "--activation", "relu")
    cli.json("run", "core", "--predict", "d.csv", "--predictions", "told.csv")
    got = np.array([line.split(",") for line in example(EXAMPLE, [row[:2] for row in rows])[1]], float)
    assert got == pytest.approx(np.array([[*row.values()] for row in told()], float), rel=1e-7)
    cli.json(
        "run", "core", "--train", "d.csv", "--margin", design.trained.margin, "--save-state", "wanted.json"
    )
    assert example(EXAMPLE, rows, "learn")[0] == 0
    assert_learned_as_run(design)


def test_a_detector_is_commissioned_as_by_run(cli, rng):
    def signal(name, *parts):
        time = np.arange(1600)
        values = np.concatenate([np.sin(time * pitch) + rng.normal(0, 0.1, len(time)) for pitch in parts])
        rows = values.round(3)[:, None].tolist()
        write_csv(Path(name), [["shake"], *rows])
        return rows

    _, site, later = signal("d.csv", 0.5, 0.5), signal("site.csv", *[1.2] * 6), signal("later.csv", 1.2, 2.5)
    design = made(cli, "--task", "anomaly", "--window", 32, "--hop", 16, "--features", "stats,bands:4")
    cli.json(
        "run",
        "core",
        "--commission",
        "site.csv",
        "--predict",
        "later.csv",
        "--predictions",
        "told.csv",
        "--save-state",
        "wanted.json",
    )
    assert example(EXAMPLE, site[:1600], "commission")[0] == 2
    assert example(EXAMPLE, site, "commission")[0] == 0
    assert_learned_as_run(design)
    alarms = [line.endswith("alarm") for line in example(EXAMPLE, later)[1]]
    assert alarms == [row["above_threshold"] == "1" for row in told()] and 0 < sum(alarms) < len(alarms)


@pytest.mark.thorough
def test_takes_are_decided_as_by_run_and_the_designs_own_as_by_the_golden_model(cli, rng, compiler):
    takes = [np.linspace(-1, 1, rng.integers(20, 40)) * (-1) ** at for at in range(40)]
    takes = [(take + rng.normal(0, 0.5, len(take))).round(3)[:, None].tolist() for take in takes]
    rows = [[*row, "ab"[at % 2]] for at, take in enumerate(takes) for row in take]
    write_csv(Path("d.csv"), [["tilt", "label"], *rows])
    design = made(cli, "--window", "take", "--features", "stretch:12,parts,kernels,keep:8", "--hidden", 4)
    cli.json("run", "core", "--predict", "d.csv", "--predictions", "told.csv")
    wanted = [row["prediction"] for row in told()]
    assert example(EXAMPLE, [row for take in takes for row in (*take, [])]) == (0, wanted)

    script, excerpt = Script(Library(Sensor(design))), read_split(Path("core"), design).excerpt
    for number, t in enumerate(excerpt.t):
        assert not any(map(script.feed, excerpt.rows(number).tolist())) and script.end_take()
        script.learn([t.argmax()], always=True)
    script.compare()
    assert played(Path("a bundle").resolve(), script)[0] == 0 and script.learned > 1

    cli.json("export", "core", "-o", "board", "--target", "pynq-z1")
    with Core("board", virtual=True) as core:
        assert core.predict(takes).tolist() == wanted
    status, log = execute(sys.executable, "example.py", "--virtual", cwd="board")
    assert status == 0 and "marked by hand: ['" in log, log


def test_two_libraries_fit_in_one_firmware_and_cmake_builds_them(cli, proven):
    shutil.copytree(proven, "other")
    edit_design(Path("other"), lambda document: document.update(name="wide"))
    for core, bundle in ((proven, "first"), ("other", "second")):
        cli.json("export", core, "-o", bundle, "--target", "c")
    assert json.loads(Path("second/library.json").read_text())["headers"] == "wide_learner.h"
    Path("main.c").write_text(
        '#include "oselm_learner.h"\n#include "wide_learner.h"\n'
        "int main(void) { static oselm_learner a; static wide_learner b; const int16_t x[4] = {0};\n"
        "oselm_init(&a); wide_init(&b); return oselm_decide(&a, x)->y[0] != wide_decide(&b, x)->y[0]; }\n"
    )
    Path("CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(both C)\n"
        "add_subdirectory(first)\nadd_subdirectory(second)\n"
        "add_executable(both main.c)\ntarget_link_libraries(both PRIVATE oselm_learner wide_learner)\n"
    )
    for command in ([need_program("cmake"), "-B", "out"], ["cmake", "--build", "out"], ["out/both"]):
        status, log = execute(*command, cwd=".")
        assert status == 0, log
    assert built(Path("second").resolve(), "examples/example.c", compiler="clang", flags=()).exists()


@pytest.mark.thorough
def test_design_keeps_to_the_limits_of_memory(cli, rng):
    write_csv(Path("d.csv"), blobs(rng, 200))
    given = "design", "d.csv", "-o", "core", "--target", "c"
    usual = cli.json(*given)
    for name in ("ram", "flash"):
        most = usual["predicted"]["c"][name] - 1
        smaller = cli.json(*given, f"--max-{name}", most)
        assert smaller["predicted"]["c"][name] <= most and 1 < smaller["shape"][1] < usual["shape"][1]
        assert f"needs --max-{name}" in cli.refusal(
            *given, f"--max-{name}", most, "--hidden", usual["shape"][1]
        )
    assert "with --hidden 1 " in cli.refusal(*given, "--max-ram", 100)
    assert read_design(Path("core")).size.hidden == smaller["shape"][1]


@pytest.mark.slow
def test_the_formats_of_digits_are_chosen_for_32_bits(cli):
    results = [cli.json("design", "digits", "-o", name, "--target", name) for name in ("c", "pynq-z1")]
    assert [excess_words(read_design(Path(name)).formats) > 0 for name in ("c", "pynq-z1")] == [False, True]
    assert results[0]["score"]["fixed"] >= results[1]["score"]["fixed"] - 0.005
    assert results[0]["predicted"]["c"]["ram"] <= 9 * 1024
    assert "--target c may be" in cli.json("export", "pynq-z1", "-o", "out", "--target", "c")["notes"][0]


@pytest.mark.slow
def test_tune_keeps_to_them_too(cli, rng):
    write_csv(Path("d.csv"), blobs(rng, 60))
    result = cli.json("tune", "d.csv", "-o", "core", "--target", "c", "--max-ram", 700)
    assert result["limits"] == {"ram": 700, "flash": None} and result["predicted"]["c"]["ram"] <= 700
    assert any(each["exceeds"] == ["ram"] for each in result["candidates"])
    assert "--target c --max-ram 700" in result["command"]


def test_options_of_an_fpga_and_designs_with_no_proof_are_refused(cli, proven, iris_aa):
    assert "belongs to --target c" in cli.refusal("design", "iris", "-o", "new", "--max-ram", 9000)
    assert "needs --method proven" in cli.refusal(
        "design", "iris", "-o", "new", "--target", "c", "--method", "aa"
    )
    assert "belongs to an FPGA" in cli.refusal("tune", "iris", "-o", "new", "--target", "c", "--max-dsp", 4)
    assert "belongs to an FPGA" in cli.refusal("export", proven, "-o", "new", "--target", "c", "--clock", 50)
    assert "only method proven" in cli.refusal("export", iris_aa, "-o", "new", "--target", "c")
    assert "needs method proven" in cli.refusal("run", iris_aa, "--save-state", "new", "--binary")
    edit_design(proven, lambda document: document["certificate"].update(radius=1e-9))
    assert "only if it is proven" in cli.refusal("export", proven, "-o", "new", "--target", "c")
    assert not Path("new").exists()
