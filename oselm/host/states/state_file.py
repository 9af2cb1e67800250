"""The file that holds a learned state: P, beta and any threshold as exact integers, tied to one design."""

from __future__ import annotations

import hashlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..files import write_atomically
from ..protocol.packets import Layout

STATE_VERSION = 2

_START = re.compile(rb'{"version": (\d{1,9}), "design": "?(\w*)')
_FILLING = re.compile(rb'"filling": "(\w+)"')


class StateError(ValueError):
    """A state cannot be loaded. The message names the cause."""


class SavedState(NamedTuple):
    """P and beta as Python integers, any warning, and a site's raw threshold.

    None stands for the design's.
    """

    P: Any
    beta: Any
    notes: list[str]
    threshold: int | None


def checksum(document: dict[str, Any]) -> str:
    """What a state file's `sha256` must be."""
    content = [document[key] for key in ("design", "P", "beta", *["threshold"] * (document["version"] != 1))]
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()


def check_replaceable(path: Path, layout: Layout) -> None:
    """Refuse to save over a file that holds anything but a state that this design could have saved."""
    if not path.is_file() or not path.stat().st_size:
        return
    with path.open("rb") as file:
        start = _START.match(file.read(128))
        file.seek(max(path.stat().st_size - 256, 0))
        filling = _FILLING.search(file.read())
    if start is None:
        held = "a file that is not a state"
    elif int(start[1]) > STATE_VERSION:
        held = "a state of a newer release"
    elif not layout.design_hash.encode().startswith(start[2]):  # it may be cut short
        held = "what another design has learned"
    elif filling and layout.filling and filling[1] != layout.filling.encode():
        held = "what a design with other fills of missing values has learned"
    else:
        return
    raise StateError(f"writing {path} would replace {held}; give another name, or remove that file")


def encode_state(layout: Layout, P: Any, beta: Any, threshold: int | None = None, **more: str) -> bytes:
    """The content of a file. Every release passes over keys that it does not know, such as `more`.

    A state with no threshold of its own keeps version 1, which the drivers of older bundles load.
    """
    document = {
        "version": 1 if threshold is None else STATE_VERSION,
        "design": layout.design_hash,
        "P": np.asarray(P, dtype=object).tolist(),
        "beta": np.asarray(beta, dtype=object).tolist(),
    }
    if threshold is not None:
        document["threshold"] = threshold
    document["sha256"] = checksum(document)
    if layout.filling:
        document["filling"] = layout.filling
    return json.dumps({**document, **more}).encode() + b"\n"


def save_state(path: Path, layout: Layout, P: Any, beta: Any, threshold: int | None = None) -> None:
    """Write a state atomically."""
    write_atomically(path, encode_state(layout, P, beta, threshold))


def load_state(path: Path, layout: Layout) -> SavedState:
    """A damaged file, or another design's, is refused."""
    damaged = f"{path} is damaged or is not a state file"
    try:
        document = json.loads(path.read_bytes())
        version = document["version"]
        newer = version > STATE_VERSION
        intact = newer or (version in (1, STATE_VERSION) and document["sha256"] == checksum(document))
    except OSError as error:
        raise StateError(f"cannot read the state {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise StateError(f"{damaged}; restore it from a copy") from None
    if newer:
        raise StateError(
            f"{path} has state format version {version}, and this release reads up to {STATE_VERSION}; "
            "upgrade oselm"
        )
    if not intact:
        raise StateError(f"{damaged} (its checksum is wrong); restore it from a copy")
    if document["design"] != layout.design_hash:
        raise StateError(f"{path} was saved from another design; load it with the design that made it")
    notes = []
    if layout.filling and "filling" not in document:
        notes.append(
            f"{path} is of an older release, and does not say how missing values were filled while it "
            "learned; it is taken to be as in this design"
        )
    elif layout.filling and document["filling"] != layout.filling:
        raise StateError(
            f"{path} was learned with other fills or marks of missing values than this design has; load it "
            "with the design that made it"
        )
    P, beta = (np.array(document[name], dtype=object) for name in ("P", "beta"))
    if (P.shape, beta.shape) != ((layout.hidden, layout.hidden), (layout.hidden, layout.outputs)):
        raise StateError(f"{damaged} (P or beta has the wrong shape); restore it from a copy")
    if any(type(value) is not int for value in (*P.flat, *beta.flat)):
        raise StateError(f"{damaged} (P and beta must hold integers); restore it from a copy")
    threshold = None if version == 1 else document["threshold"]
    if version != 1 and not (layout.detects and type(threshold) is int and threshold >= 0):
        raise StateError(f"{damaged} (only a detector has a threshold, of 0 or more); restore it from a copy")
    return SavedState(P, beta, notes, threshold)
