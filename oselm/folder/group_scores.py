"""The score of each group, kept for `oselm report`. Only `design` has the files that it is found from."""

from pathlib import Path

from oselm.folder.records import RECORD_FILE, Unusable, read_record
from oselm.folder.results import OfDesign
from oselm.model.design.schema import Design

GROUPS_RECORD = f"groups/{RECORD_FILE}"


class GroupScores(OfDesign):
    """`held_out` names the groups of the design's own test rows."""

    by_group: dict[str, float | None]
    held_out: list[str]


def find_group_scores(folder: Path, design: Design) -> GroupScores | None:
    """Those of this very design."""
    try:
        found: GroupScores = read_record(folder / GROUPS_RECORD, design, b"")
    except Unusable:
        return None
    return found
