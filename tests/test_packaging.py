import json
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from helpers import ROOT


def call(*command, cwd):
    process = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False)
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A clean copy of the working tree."""
    copy = tmp_path_factory.mktemp("checkout") / "project"
    ignore = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, copy, ignore=ignore, symlinks=True)
    for output in re.findall(r"^/(\w+)/$", (ROOT / ".gitignore").read_text(), re.MULTILINE):
        shutil.rmtree(copy / output, ignore_errors=True)
    return copy


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    out = tmp_path_factory.mktemp("wheel")
    source = shutil.copytree(checkout, out / "source")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", out, source, cwd=out)
    return next(out.glob("*.whl"))


def test_the_wheel_holds_every_source_file_under_one_name(checkout, wheel):
    assert not [path for path in checkout.rglob("*") if path.is_symlink()]
    sources = {path.relative_to(checkout).as_posix() for path in checkout.rglob("*.py")}
    expected = {"oselm/" + path.removeprefix("oselm/") for path in sources if not path.startswith("tests/")}
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    data = {
        path.relative_to(checkout).as_posix()
        for kind in ("*.in", "*.cpp", "*.v")
        for path in checkout.rglob(kind)
    }
    assert {"oselm/host/harness.cpp", "oselm/bundle/templates/vivado/bitstream.tcl.in"} <= data
    assert names == expected | {f"oselm/{path}" for path in data if not path.startswith("tests/")} | {
        "oselm/py.typed"
    }


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(checkout, wheel, tmp_path, source):
    target = wheel
    if source == "git":
        repository = shutil.copytree(checkout, tmp_path / "repository")
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            call("git", *arguments, cwd=repository)
        target = f"git+{repository.as_uri()}"
    tools = tmp_path / "an environment" / "bin"
    call(sys.executable, "-m", "venv", tools.parent, cwd=tmp_path)
    call(tools / "pip", "install", "-c", ROOT / "requirements.lock", target, cwd=tmp_path)
    call(tools / "oselm", "design", "iris", "-o", "d", cwd=tmp_path)
    result = json.loads(call(tools / "oselm", "sim", "d", "--json", cwd=tmp_path))
    assert (result["simulator"], result["mismatches"], result["saturations"]) == ("verilator", 0, 0)
    call(tools / "oselm", "export", "d", "-o", "a bundle", cwd=tmp_path)
    assert "PASS" in call(tools / "python", "-m", "oselm_driver", "--virtual", cwd=tmp_path / "a bundle")
    code = "from importlib.metadata import packages_distributions as found; "
    code += "print(*(name for name, owners in found().items() if 'oselm' in owners))"
    assert call(tools / "python", "-c", code, cwd=tmp_path).split() == ["oselm"]


def test_mypy_is_given_every_source_folder(checkout):
    listed = re.search(r"^FOLDERS := (.*)", (checkout / "Makefile").read_text(), re.MULTILINE)[1].split()
    assert {path.relative_to(checkout).parts[0] for path in checkout.rglob("*.py")} == {
        *listed,
        "oselm",
        "tests",
    }
