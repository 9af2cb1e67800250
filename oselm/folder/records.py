"""The results that `tune`, `sim`, `stress`, `synth` and `check --coq` leave in a design folder."""

import hashlib
import json
from pathlib import Path
from typing import Any, TypeVar

from oselm.folder.results import OfDesign
from oselm.host.files import write_atomically
from oselm.model.design.file import encode_design
from oselm.model.design.schema import Design

RECORD_VERSION = 1
RECORD_FILE, REPLAY_RECORD_FILE = "oselm-result.json", "oselm-replay.json"
TUNE_RECORD = f"tune/{RECORD_FILE}"

Result = TypeVar("Result", bound=OfDesign)


class Unusable(Exception):
    """A record must be left out. The message says why."""


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum(record: dict[str, Any]) -> str:
    return _hash(
        json.dumps({key: record[key] for key in ("version", "design", "verilog", "result")}).encode()
    )


def keep_record(path: Path, design: Design, verilog: bytes | None, result: Result) -> Result:
    """Tie a result to the whole design file, lanes included, and to any Verilog that it came from.

    Returns the result, with a note if it could not be kept.
    """
    record = {
        "version": RECORD_VERSION,
        "design": _hash(encode_design(design)),
        "verilog": None if verilog is None else _hash(verilog),
        "result": result,
    }
    try:
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, json.dumps(record | {"sha256": _checksum(record)}).encode() + b"\n")
    except OSError as error:
        note = f"cannot write {path} ({error.strerror}), so `oselm report` will not show this result"
        result["notes"].append(note)
    return result


def read_record(path: Path, design: Design, verilog: bytes) -> Any:
    """The result in a record, if it is whole and of this very design and Verilog."""
    try:
        record = json.loads(path.read_bytes())
        if record["version"] > RECORD_VERSION:
            raise Unusable("a newer release wrote it")
        is_whole = record["sha256"] == _checksum(record)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        is_whole = False
    if not is_whole:
        raise Unusable("it is damaged")
    if record["design"] != _hash(encode_design(design)):
        raise Unusable("the design or its lanes have changed since")
    if record["verilog"] not in (None, _hash(verilog)):
        raise Unusable("the Verilog has changed since")
    return record["result"]
