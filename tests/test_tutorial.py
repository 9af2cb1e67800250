"""The tutorial's files and commands, as its page has them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, slow

STEP = re.compile(r"as `([\w/.]+)`:\s+```python\n(.*?)```|```console\n(.*?)```", re.DOTALL)


def shows(shown, output):
    """A line of dots stands for any lines."""
    lines = (r"(.*\n)*" if line == "..." else re.escape(line) + r"\n" for line in shown.splitlines())
    return re.fullmatch("".join(lines), output)


@pytest.mark.parametrize("end", [pytest.param("## 6.", marks=pytest.mark.thorough), slow("## Next")])
def test_each_command_prints_what_the_page_shows(end, tmp_path, compiler):
    page, found, _ = (ROOT / "docs" / "tutorial.md").read_text("utf-8").partition(end)
    assert found
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    played = 0
    for name, source, session in STEP.findall(page):
        if name:
            (tmp_path / name).write_text(source, "utf-8")
        for step in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            done = subprocess.run(
                command,
                shell=True,
                cwd=tmp_path,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0 and shows(shown, done.stdout), (command, done.stdout, done.stderr)
            played += 1
    assert played == page.count("\n$ ") > 0
