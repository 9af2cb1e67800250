"""What an export keeps of the bundle that it replaces, so that nothing learned is lost."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from oselm.host.driver.description import DESCRIPTION_FILE, Description
from oselm.host.files import REPLACED, old_name, place_aside
from oselm.host.states.image import headers
from oselm.host.states.state_file import encode_state, is_state_of
from oselm.support.errors import DesignError

#: The state that a C library starts from.
STATE_FILE = "state.bin"
#: What the README of a bundle starts from if it was made with a state file. Every release has these words.
SAVED_STATE = "a saved state"


class Kept(NamedTuple):
    """Files to write, by their paths in the bundle; the `places` of what they keep; and a note on each."""

    files: dict[str, bytes]
    places: list[str]
    notes: list[str]


class _Shipped(NamedTuple):
    """The state that a bundle starts from, as a state file."""

    design_hash: str
    filling: str | None
    name: str
    content: bytes


def kept_of(folder: Path, old: Mapping[str, bytes], new: Mapping[str, bytes]) -> Kept:
    """Of the `old` exported files, when the `new` ones replace them.

    A saved state that the old bundle started from becomes a state file. If the new bundle cannot load that
    state, or others that lie in the folder, the whole old bundle is kept too.
    """
    kept, before, after = Kept({}, [], []), _shipped(folder, old), _shipped(folder, new)
    if before is None or before == after:
        return kept
    was_saved = "README.md" not in old or f"from {SAVED_STATE}".encode() in old["README.md"]
    if was_saved:
        place = old_name(folder / before.name, before.content)
        kept.files[place.name] = before.content
        kept.places.append(str(place))
        kept.notes.append(f"the bundle that was here started from a saved state, which is kept as {place}")
    loads_them = after is not None and after[:2] == before[:2]
    if not loads_them and (was_saved or _has_states(folder, old, before.design_hash)):
        telling = STATE_FILE if STATE_FILE in old else DESCRIPTION_FILE
        place = place_aside(folder / REPLACED / before.design_hash[:12], old[telling], telling)
        if not place.exists():
            kept.files.update({f"{REPLACED}/{place.name}/{name}": content for name, content in old.items()})
            if "oselm.core" in old:  # or FuseSoC finds two cores of one name
                kept.files[f"{REPLACED}/{place.name}/FUSESOC_IGNORE"] = b""
        kept.places.append(str(place))
        kept.notes.append(f"the bundle that was here is kept in {place}, as only that loads its states")
    return kept


def _shipped(folder: Path, files: Mapping[str, bytes]) -> _Shipped | None:
    if STATE_FILE in files:
        _, _, design_hash, filling = next(headers(files[STATE_FILE]))
        return _Shipped(design_hash, filling, STATE_FILE, files[STATE_FILE])
    if DESCRIPTION_FILE not in files:
        return None
    try:
        core = Description.decode(files[DESCRIPTION_FILE], folder / DESCRIPTION_FILE)
    except ValueError:
        raise DesignError(f"{folder} holds a bundle of a newer release; export to another folder") from None
    content = encode_state(core.layout, *core.state(None), core.site_threshold(None))
    return _Shipped(core.layout.design_hash, core.layout.filling, "state.json", content)


def _has_states(folder: Path, exported: Mapping[str, bytes], design_hash: str) -> bool:
    """Whether the driver or the user has saved a state of this design anywhere in a bundle."""
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name not in (REPLACED, "build")]
        for path in (Path(parent, name) for name in names):
            with suppress(OSError):
                is_own = path.relative_to(folder).as_posix() in exported
                if not is_own and path.is_file() and is_state_of(path, design_hash):
                    return True
    return False
