import re

import grimp
import pytest

from helpers import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
WRITTEN_BY_THE_READER = {"oselm/commands/size.py", "board/watch.py"}


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor
    for path in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        assert (ROOT / path).exists() != (path in WRITTEN_BY_THE_READER), path


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL)
    exec("".join(examples), {})
    assert (tmp_path / "core" / "oselm_core.v").exists()
    assert (tmp_path / "best" / "state.json").exists()


def test_the_trusted_code_is_what_the_checker_imports():
    section = (ROOT / "docs" / "proof.md").read_text("utf-8").split("## Trusted code")[1].split("\n## ")[0]
    cells = "".join(re.findall(r"^\| `.*?\|", section, re.MULTILINE))
    listed = {f"oselm.{path.replace('/', '.')}" for path in re.findall(r"`(?:oselm/)?([\w/]+)\.py`", cells)}
    graph, roots = (
        grimp.build_graph("oselm", cache_dir=None),
        {"oselm.bitwidth.checker", "oselm.model.design.file"},
    )
    assert listed == roots.union(*map(graph.find_upstream_modules, roots))
