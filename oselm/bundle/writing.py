"""Put a bundle into a folder, replacing only what an earlier export wrote and nobody has changed since."""

import hashlib
import json
import os
import re
from pathlib import Path

from oselm.bundle.keeping import Kept, kept_of
from oselm.host.files import SEAL, recover, replace_files, turn_at
from oselm.host.links.link import VERILOG_FILE
from oselm.support.errors import DesignError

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
        more = f" (as do {len(blocking) - 1} more)" * (len(blocking) > 1)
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
