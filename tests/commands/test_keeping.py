"""Nothing learned is lost to a save, a new design or a second process."""

import json
import os
import shlex
import shutil
import signal
import stat
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pytest

import oselm
from bundles import execute, need_program, tree
from helpers import blobs, write_csv
from oselm.field.guarded import GuardedModel
from oselm.host.driver.core import Core
from oselm.host.files import turn_at
from oselm.store.folder import read_design
from oselm.store.states import loaded_start

ROWS = {"a": [5.0, 3.4, 1.5, 0.2, "setosa"], "b": [6.5, 3.0, 5.8, 2.2, "virginica"]}


@pytest.fixture
def months(cli):
    """Two files to learn from, in the working folder."""
    return [write_csv(Path(f"{name}.csv"), [row] * 3) for name, row in ROWS.items()]


def copies():
    return sorted(path.name for path in Path().glob("*.old*"))


def learn(core, name):
    core.partial_fit([ROWS[name][:4]], ROWS[name][4:], learn="all")


@pytest.mark.parametrize("binary", [False, True])
def test_a_save_keeps_the_state_that_the_run_did_not_start_from(cli, iris_proven, months, binary):
    save = "--save-state", "s", *(["--binary"] if binary else [])
    held = []
    for files, kept in ((months[:1], None), (months[1:], "s.old"), (months, "s.old.2"), (months, None)):
        result = cli.json("run", iris_proven, "--train", *files, *save)
        assert (result["saved"], result["kept"]) == ("s", kept)
        assert any(f"kept as {kept}" in note for note in result["notes"]) == bool(kept)
        held.append(Path("s").read_bytes())
    assert [Path(name).read_bytes() for name in copies()] == held[:2]


def test_the_loop_of_loading_learning_and_saving_makes_no_copy(cli, iris_proven, months):
    cli.json("run", iris_proven, "--save-state", "s")
    cli.json("run", iris_proven, "--train", months[0], "--save-state", "s")  # from the state that s holds
    Path("link").symlink_to("s")
    for loaded, more in (("s", []), ("link", ["--binary"]), ("s", ["--binary"]), ("s", [])):
        cli.json("run", iris_proven, "--load-state", loaded, "--train", months[1], "--save-state", "s", *more)
    assert copies() == []
    assert "not saved" in cli("run", iris_proven, "--train", months[0])[1]


def test_a_kept_state_is_as_private_as_it_was(cli, iris_proven, months):
    cli.json("run", iris_proven, "--train", months[0], "--save-state", "s")
    Path("s").chmod(0o600)
    cli.json("run", iris_proven, "--train", months[1], "--save-state", "s")
    assert [stat.S_IMODE(Path(name).stat().st_mode) for name in ("s", "s.old")] == [0o600] * 2


def test_any_order_of_saves_loses_no_row(cli, iris_proven, months, rng):
    """Each history of rows is the start of one that some file still holds."""
    histories, held = {}, {}
    for _ in range(12):
        source = rng.choice([None, *held])
        month, target = int(rng.integers(2)), str(rng.choice(["x", "y"]))
        oselm.run(iris_proven, load_state=source, train=months[month], save_state=target, learn="all")
        held[target] = histories[Path(target).read_bytes()] = f"{held.get(source, '')}{month}"
        left = [histories[path.read_bytes()] for path in Path().glob("[xy]*")]
        assert all(any(each.startswith(past) for each in left) for past in histories.values())


def test_a_merge_keeps_the_state_in_its_output(cli, iris_proven, months):
    for name, files in (("a", months[:1]), ("b", months[1:]), ("out", months)):
        cli.json("run", iris_proven, "--train", *files, "--save-state", name)
    before = Path("out").read_bytes()
    assert cli.json("merge", iris_proven, "a", "b", "-o", "out")["kept"] == "out.old"
    assert cli.json("merge", iris_proven, "a", "b", "-o", "out")["kept"] is None
    assert Path("out.old").read_bytes() == before


def test_a_driver_keeps_what_another_has_saved(cli, iris_proven, iris_bundle, months, compiler):
    with Core(iris_bundle, virtual=True) as core:
        with warnings.catch_warnings(action="error"):
            for name in ("s", "backup", "s", "backup"):
                learn(core, "a")
                assert core.save_state(name) is None
        cli.json("run", iris_proven, "--load-state", "s", "--train", months[1], "--save-state", "s")
        theirs = Path("s").read_bytes()
        learn(core, "a")
        with pytest.warns(UserWarning, match="kept as s.old"):
            assert core.save_state("s").read_bytes() == theirs
        latest = Path("s").read_bytes()
        core.load_state("backup")  # a step back
        with pytest.warns(UserWarning, match="kept as s.old.2"):
            assert core.save_state("s").read_bytes() == latest
    with Core(iris_bundle, virtual=True) as core:
        core.load_state("s")
        learn(core, "b")
        assert core.save_state("s") is None
    with Core(iris_bundle, virtual=True) as core, pytest.warns(UserWarning, match="kept as s.old.3"):
        core.save_state("s")


def test_of_two_runs_on_one_state_one_waits_and_both_count(cli, iris_proven, months, monkeypatch):
    def run(month, state):
        oselm.run(iris_proven, load_state=state, train=month, save_state=state, learn="all")

    for name in ("s", "wanted"):
        oselm.run(iris_proven, save_state=name)
    for month in months:
        run(month, "wanted")
    second, train = threading.Thread(target=run, args=(months[1], "s")), GuardedModel.learn

    def interleaved(*arguments, **keywords):
        if threading.current_thread() is not second:
            second.start()
            second.join(0.5)
        return train(*arguments, **keywords)

    monkeypatch.setattr(GuardedModel, "learn", interleaved)
    run(months[0], "s")
    second.join()
    assert Path("s").read_bytes() == Path("wanted").read_bytes() and copies() == []


@pytest.mark.parametrize("writer", ["merge", "driver"])
def test_a_writer_waits_for_a_process_until_that_is_killed(
    cli, iris_proven, iris_bundle, months, writer, compiler
):
    for month in months:
        oselm.run(iris_proven, train=month, save_state=month.stem)
    before = set(tree(Path()))
    holding = (
        "import pathlib, sys; from oselm.host.files import turn_at\n"
        "with turn_at(pathlib.Path('s')): print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        Core(iris_bundle, virtual=True) as core,
        subprocess.Popen([sys.executable, "-c", holding], **pipes) as other,
    ):
        other.stdout.readline()
        save = {
            "merge": lambda: oselm.merge(iris_proven, ["a", "b"], "s"),
            "driver": lambda: core.save_state("s"),
        }
        waiting = threading.Thread(target=save[writer])
        waiting.start()
        waiting.join(0.5)
        assert waiting.is_alive() and not Path("s").exists()
        os.kill(other.pid, signal.SIGKILL)
        waiting.join(30)
    assert set(tree(Path())) == {*before, "s"}


def test_many_take_turns(tmp_path):
    count = tmp_path / "count"
    count.write_bytes(b"0")

    def add():
        for _ in range(50):
            with turn_at(count):
                count.write_bytes(b"%d" % (int(count.read_bytes()) + 1))

    threads = [threading.Thread(target=add) for _ in range(4)]
    for act in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            act(thread)
    assert tree(tmp_path) == {"count": b"200"}


def test_a_new_design_keeps_the_old_one_and_the_error_on_its_state_names_it(cli, rng):
    rows = blobs(rng, 40)
    rows[3][0] = -999
    table = write_csv(Path("t.csv"), rows)
    design = "design", table, "-o", "my core", "--weights", "random", "--hidden", 2, "--missing=-999"
    cli.json(*design)
    for state in (("s",), ("s.bin", "--binary")):
        cli.json(
            "run",
            "my core",
            "--train",
            table,
            "--predict",
            table,
            "--predictions",
            "y.csv",
            "--save-state",
            *state,
        )
    answers = Path("y.csv").read_bytes()
    cli.json(*design, "--lanes", 2)  # which loads the same states
    assert not Path("my core/replaced").exists()
    for change in ("--missing=-998", "--seed=1"):  # the first has the same hash
        assert any("is kept in my core/replaced/" in note for note in cli.json(*design, change)["notes"])
        for command in (
            ("run", "my core", "--load-state", "s"),
            ("export", "my core", "-o", "out", "--state", "s.bin"),
            ("merge", "my core", "s", "s.bin", "-o", "out"),
        ):
            kept = shlex.split(cli.refusal(*command).partition("so give ")[2])[0]
        result = cli.json("run", kept, "--load-state", "s", "--predict", table, "--predictions", "z.csv")
        assert result["proven"] and Path("z.csv").read_bytes() == answers
    assert len([*Path("my core/replaced").iterdir()]) == 2 and not [*Path("my core/replaced").rglob("*.npz")]
    assert loaded_start(Path("s.bin"), read_design(Path(kept))).origin == "loaded"
    assert f"DIR/replaced/{json.loads(Path('s').read_bytes())['design'][:12]}" in cli.refusal(
        "run",
        shutil.copytree("my core", "moved", ignore=shutil.ignore_patterns("replaced")),
        "--load-state",
        "s",
    )


def test_a_design_that_cannot_be_read_is_kept_too(cli):
    Path("core").mkdir()
    Path("core/design.json").write_bytes(b'{"version": 99}')
    cli.json("design", "iris", "-o", "core", "--weights", "random")
    assert tree(Path("core/replaced")) == {"unreadable/design.json": b'{"version": 99}'}


def test_the_rows_in_a_folder_are_named_and_git_ignores_them(cli):
    need_program("git")
    Path("core").mkdir()
    Path("core/.gitignore").write_bytes(b"mine")
    for _ in range(2):
        assert "samples.npz holds your rows" in cli("design", "iris", "-o", "core", "--weights", "random")[1]
    assert Path("core/.gitignore").read_bytes().count(b"samples.npz") == 1
    for name in ("mine", "sim/icarus/plan.json", "sim/sensor-verilator/dump.vcd", "stress/zeros.npz"):
        Path("core", name).parent.mkdir(parents=True, exist_ok=True)
        Path("core", name).touch()
    execute("git", "init", cwd=".")
    listed = execute("git", "ls-files", "--others", "--exclude-standard", cwd="core")[1]
    assert listed.split() == [".gitignore", "design.json", "oselm_core.v"]
