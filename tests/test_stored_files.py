"""Files of each format version, as they were written. They must open whole in every later release.

Never write these files again: add a folder for a new version.
"""

import json
from pathlib import Path

import pytest

import oselm
from oselm.flow.folder import read_design
from oselm.tb.hostile.recording import Recording

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    "folder", sorted(STORED.glob("v*/*/")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_stored_design_and_state_give_the_stored_results(folder, tmp_path):
    files = {"save_state": tmp_path / "after.json", "predictions": tmp_path / "predictions.csv"}
    first = folder.parent.name == "v1"
    rows = (STORED if first else folder.parent) / "rows.csv"
    oselm.run(folder, load_state=folder / "state.json", train=rows, predict=rows, **files)
    got, stored = (json.loads((place / "after.json").read_text()) for place in (tmp_path, folder))
    assert (got["design"], got["P"], got["beta"]) == (stored["design"], stored["P"], stored["beta"])
    assert files["predictions"].read_text() == (folder / "predictions.csv").read_text()
    assert oselm.check(folder)["holds"] == (folder.name == "proven")
    oselm.run(folder, save_state=tmp_path / "state.json")
    assert (tmp_path / "state.json").read_text() == (folder / "state.json").read_text()
    if first:  # streams are still of that version
        assert len(Recording.load(folder / "stream.npz", read_design(folder)).x) == 18
