"""Every command works where the locale has no letters but ASCII."""

import ast
import json
import sys

import pytest

from bundles import execute
from helpers import ROOT, blobs, slow, write_csv

ASCII = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}
CLASSES = ["früh", "故障"]
SMALL = "--weights", "random", "--hidden", 2


def oselm(*arguments, cwd):
    status, log = execute(sys.executable, "-m", "oselm", *arguments, cwd=cwd, **ASCII)
    assert status == 0, log
    return log


@pytest.fixture
def table(rng, tmp_path):
    return write_csv(tmp_path / "maß.csv", [["größe", "温度", "w", "état"], *blobs(rng, 40, CLASSES)[1:]])


def test_names_in_arguments_and_of_folders_keep_their_letters(rng, tmp_path):
    for level, name in enumerate(CLASSES):
        (tmp_path / "takes" / name).mkdir(parents=True)
        for take in range(5):
            write_csv(tmp_path / "takes" / name / f"{take}.csv", [["größe"], *rng.normal(level, 1, (16, 1))])
    made = json.loads(oselm("design", "takes", "--window", 4, *SMALL, "-o", "kern ä", "--json", cwd=tmp_path))
    assert (made["classes"], made["files"][0]) == (CLASSES, "kern ä/design.json")
    program = (
        "import oselm; made = oselm.design('takes', 'core', window=4, weights='random', hidden=2);"
        "print(ascii(made['classes']))"
    )
    assert execute(sys.executable, "-c", program, cwd=tmp_path, **ASCII) == (0, ascii(CLASSES) + "\n")


@pytest.mark.thorough
def test_the_functions_and_a_bundle_work(table, tmp_path, compiler):
    program = (
        "import oselm, sys; oselm.design(sys.argv[1], 'core', weights='random', hidden=2)\n"
        "oselm.run('core', predict=sys.argv[1], predictions='y.csv'); oselm.export('core', 'out')"
    )
    assert execute(sys.executable, "-c", program, table, cwd=tmp_path, **ASCII) == (0, "")
    assert "y[故障]" in (tmp_path / "y.csv").read_text("utf-8")
    status, log = execute(sys.executable, "out/example.py", "--virtual", cwd=tmp_path, **ASCII)
    assert status == 0 and ("fr\\xfch" in log or "\\u6545" in log), log


@pytest.mark.parametrize(
    "command",
    [
        slow(("check", "kern ä")),
        slow(("report", "kern ä")),
        slow(("sim", "kern ä", "--samples", 2)),
        slow(("stress", "kern ä", "--steps", 20)),
        slow(("synth", "kern ä")),
        slow(("export", "kern ä", "-o", "bündel", "--target", "c")),
    ],
    ids=lambda command: command[0],
)
def test_each_command_works(table, tmp_path, command):
    assert "'état'" in oselm("design", table, "--label", "état", *SMALL, "-o", "kern ä", cwd=tmp_path)
    oselm(*command, cwd=tmp_path)


def test_no_source_reads_or_writes_text_by_the_locale():
    """The linter sees only the paths whose type it can tell."""
    positions = {"read_text": 0, "write_text": 1}
    found = []
    for path in (
        path for top in ("oselm", "bitwidth", "model", "rtl", "tb") for path in (ROOT / top).rglob("*.py")
    ):
        for call in (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Call)):
            name, keywords = getattr(call.func, "attr", ""), {each.arg for each in call.keywords}
            is_text = len(call.args) == positions.get(name) or (
                name == "run" and keywords & {"text", "errors"}
            )
            if is_text and "encoding" not in keywords:
                found.append(f"{path}:{call.lineno}")
    assert found == []
