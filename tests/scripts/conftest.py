import json
import shutil

import pytest

from oselm.scripts.cli import main


class Command:
    """Runs `oselm` in this process."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, *arguments):
        self.capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *self.capsys.readouterr()

    def json(self, *arguments, status=0):
        got, out, err = self(*arguments, "--json")
        assert got == status, (out, err)
        return json.loads(out)

    def refusal(self, *arguments):
        status, out, err = self(*arguments)
        assert (status, out, err.count("\n")) == (2, "", 1), err
        return err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)


@pytest.fixture
def folder(iris_aa, tmp_path):
    return shutil.copytree(iris_aa, tmp_path / "my core")
