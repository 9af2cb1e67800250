import contextlib
import doctest
import re
import shlex
import shutil
import subprocess
import sys
from inspect import getdoc, signature
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_iris

import oselm
from helpers import slow
from oselm.cli.main import COMMANDS, parse
from oselm.fitting.tuning.choosing import design_command
from oselm.host.driver.core import Core
from oselm.options.commands import OPTIONS
from oselm.options.core import CoreOptions, ModelOptions
from oselm.options.declaration import declared
from oselm.options.reading import TableOptions


def keywords(function):
    return {name: each.default for name, each in signature(function).parameters.items()}


def test_the_typed_keywords_are_the_declared_options():
    defaults = vars(CoreOptions())
    assert {name: value for name, value in keywords(oselm.design).items() if name in defaults} == defaults
    assert keywords(oselm.design).keys() - defaults.keys() == {"data", "output", "progress", "reading"}
    of_tune = {name: defaults[name] for name, option in declared(CoreOptions).items() if option.of_tune}
    assert {name: value for name, value in keywords(oselm.tune).items() if name in defaults} == of_tune


@pytest.mark.parametrize("kind", [oselm.OSELMClassifier, oselm.OSELMRegressor, oselm.OSELMAnomalyDetector])
def test_an_estimator_has_the_models_options(kind):
    assert kind(7).get_params().items() >= vars(ModelOptions(7)).items()
    assert kind() != kind() and len({kind(), kind()}) == 2


def test_a_printed_command_gives_its_values_back():
    options = {"hidden": 3, "lanes": "max", "ridge": 1e-3, "lean": True, "task": "anomaly"}
    reading = {"header": False, "missing": ["-999", "-"], "range": ["a b=-1.0:2.0"], "classes": '"a,b",c'}
    words = shlex.split(design_command("my data.csv", Path("out"), options, {**reading, "spectrum": False}))
    assert parse(words[1:]) == {
        "command": "design",
        "data": "my data.csv",
        "output": "out",
        **options,
        **reading,
    }


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_flags_are_its_functions_keywords(command):
    named = keywords(getattr(oselm, {"sim": "simulate"}.get(command, command))).keys()
    read = declared(TableOptions).keys() if "reading" in named else set()
    assert named - {"progress", "reading"} == OPTIONS[command].keys() - read


def test_a_function_checks_its_keywords_as_they_are_declared(iris_aa, tmp_path):
    with pytest.raises(ValueError, match="--quick must be True or False, not 'no'"):
        oselm.reproduce(tmp_path, data="absent", quick="no")
    with pytest.raises(TypeError, match=r"run\(\) got an unexpected keyword argument 'window'"):
        oselm.run(iris_aa, window=4)
    assert type(oselm.export(iris_aa, tmp_path, clock=np.int8(80))["clock"]) is float


def test_the_overview_imports_no_numpy():
    ran = subprocess.run([sys.executable, "-X", "importtime", "-m", "oselm", "--help"], capture_output=True)
    assert b"make a core" in ran.stdout and b"argparse" in ran.stderr and b"numpy" not in ran.stderr


def documented(name):
    """A public name, and an estimator's public methods, but for scikit-learn's own."""
    public = getattr(oselm, name)
    methods = [getattr(public, each, None) for each in dir(public) if not each.startswith("_")]
    return [public, *(each for each in methods if getattr(each, "__module__", "") == "oselm.estimators")]


@pytest.mark.parametrize("name", oselm.__all__)
def test_every_public_keyword_is_documented(name):
    for public in documented(name):
        section = re.search(r"(?s)Parameters\n-+\n(.*?)\n\n", getdoc(public))[1]
        entries = re.findall(r"(?m)^(\w+) : .+\n    \S", section)
        wanted = keywords(public).keys() - {"self", "reading"} | OPTIONS.get(name, {}).keys()
        assert sorted(entries) == sorted(wanted), public


LONG = {"report", "reproduce", "route", "simulate", "synth", "tune"}


@pytest.fixture(scope="module")
def examples_folder(tmp_path_factory):
    """It holds what the example of `design` writes, which the others start from."""
    folder = tmp_path_factory.mktemp("examples")
    with contextlib.chdir(folder):
        run_examples("design")
    return folder


def run_examples(name):
    names = {}
    for public in documented(name):
        test = doctest.DocTestParser().get_doctest(public.__doc__, names, public.__qualname__, None, None)
        failed, tried = doctest.DocTestRunner(verbose=False).run(test, clear_globs=False)
        assert tried and not failed, public
        names = test.globs


@pytest.mark.filterwarnings("ignore:the design that was here")  # the estimators write to one folder
@pytest.mark.parametrize(
    "name", [slow(name) if name in LONG else name for name in oselm.__all__ if name != "design"]
)
def test_the_examples_in_the_docstrings_run(name, examples_folder, monkeypatch):
    monkeypatch.chdir(examples_folder)
    run_examples(name)


@pytest.mark.thorough
def test_the_drivers_examples_run_and_name_every_parameter(iris_bundle, tmp_path, monkeypatch, compiler):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(iris_bundle, "bundle")
    X, y = load_iris(return_X_y=True)
    oselm.OSELMAnomalyDetector(2).fit(X).write_design("detector")
    oselm.export("detector", "detecting")
    order = (
        "partial_fit predict decision_function commission alarms anomaly_scores sense listen feed end_take"
    )
    methods = [
        getattr(Core, name) for name in (*order.split(), "counters", "save_state", "load_state", "close")
    ]
    assert {*methods} == {each for name, each in vars(Core).items() if callable(each) and name[0] != "_"}
    with Core("bundle", virtual=True) as core:
        names = {"Core": Core, "core": core, "detector": Core("detecting", virtual=True), "normal": X}
        names |= {"X": X, "y": core.classes[y]}
        for public in (Core, *methods):
            text, wanted = getdoc(public), keywords(public).keys() - {"self"}
            assert {*re.findall(r"\w+", " ".join(re.findall(r"(?m)^([\w, ]+) : ", text)))} == wanted
            test = doctest.DocTestParser().get_doctest(text, dict(names), public.__name__, None, None)
            assert test.examples and not doctest.DocTestRunner(verbose=False).run(test).failed
