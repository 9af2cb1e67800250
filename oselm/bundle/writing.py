"""Put a bundle into a folder. Nothing that a user changed, and nothing that a device learned, is lost.

It replaces only what an earlier export wrote, and nobody has changed since.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from oselm.host.driver.description import DESCRIPTION_FILE, Description
from oselm.host.files import REPLACED, SEAL, old_name, place_aside, recover, replace_files, turn_at
from oselm.host.links.link import VERILOG_FILE
from oselm.host.states.state_file import encode_state, headers, is_state_of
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
    """What is kept of the `old` exported files, when the `new` ones replace them.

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
    content = encode_state(core.layout, *core.state(None), core.memory(None))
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


#: For each file that was exported, a list of the SHA-256s that its content may have.
MANIFEST_FILE = ".oselm-export.json"

_PATH = re.compile(r"(\w+/)*\w[\w.]*")
#: No build of a bundle does without this file: the header of a C library, or the Verilog of a core.
_NEEDED = re.compile(rf"src/\w+\.h|{re.escape(VERILOG_FILE)}")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_manifest(path: Path) -> dict[str, list[str]]:
    if not os.path.lexists(path):
        return {}
    try:
        known = json.loads(path.read_bytes())["exported"]
        return {name: [*map(str, digests)] for name, digests in known.items() if _PATH.fullmatch(name)}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise DesignError(f"{path} is damaged; remove it, or export to another folder") from None


def _holds(path: Path, digests: list[str]) -> bool:
    return path.is_file() and not path.is_symlink() and _digest(path.read_bytes()) in digests


def check_bundle(
    folder: Path, contents: dict[str, bytes]
) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """Refuse a folder in which something else is in the way. Returns the old manifest and the new one."""
    recover(folder)
    old, new = (
        _read_manifest(folder / MANIFEST_FILE),
        {name: [_digest(content)] for name, content in contents.items()},
    )
    ours = {name: [*old.get(name, []), *new.get(name, []), _digest(SEAL)] for name in {*old, *new}}
    parents = {folder / parent for name in new for parent in Path(name).parents}
    blocking = [path for path in parents if os.path.lexists(path) and not path.is_dir()]
    blocking += [
        folder / name
        for name in new
        if os.path.lexists(folder / name) and not _holds(folder / name, ours[name])
    ]
    if blocking:
        more = f" (as do {len(blocking) - 1} more)" if len(blocking) > 1 else ""
        raise DesignError(
            f"{min(blocking)} holds something that export did not write{more}; move it away, or export to "
            "another folder"
        )
    return old, new


def write_bundle(folder: Path, contents: dict[str, bytes]) -> Kept:
    """Write all of the files, or none. Files of other names stay, and so does what the old bundle learned."""
    with turn_at(folder):
        old, new = check_bundle(folder, contents)
        held = {name: (folder / name).read_bytes() for name in old if _holds(folder / name, old[name])}
        changes: dict[str, bytes | None] = dict.fromkeys(held.keys() - new.keys())
        changes |= {name: data for name, data in contents.items() if not _holds(folder / name, new[name])}
        sealed = [name for name in {*held, *contents} if changes and _NEEDED.fullmatch(name)]
        changes |= {name: contents.get(name) for name in sealed}
        kept = kept_of(folder, held, contents)
        record = json.dumps({"exported": new}, indent=1, sort_keys=True).encode() + b"\n"
        replace_files(folder, {**kept.files, **changes, MANIFEST_FILE: record}, sealed)
    return kept
