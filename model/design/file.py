"""The bytes of `design.json`, and the one migration that brings a stored design to the current form."""

import json
from typing import Any

from pydantic import ValidationError

from oselm.host.files import DamagedFile, JsonFormat, NewerFile
from oselm.host.program.safeguards import RANGES, Safeguards, kinds_of, untrained_classes
from oselm.model.design.schema import DESIGN_VERSION, Design, FormatTooNarrow
from oselm.support.errors import DesignError

#: The allowances of a design that has none. One that remembers so few steps was made to follow drift.
_USUAL, _USUAL_DETECTOR, _SHORT_MEMORY = 32, 256, 10_000


def encode_design(design: Design) -> bytes:
    """JSON with one line per format and per matrix row. Equal designs give equal bytes."""
    return laid_out(design.model_dump(mode="json", exclude_none=True))


def laid_out(document: dict[str, Any]) -> bytes:
    """The bytes that every release writes for the JSON of a design."""
    return (_layout(document, "") + "\n").encode()


def _layout(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and any(isinstance(item, dict | list) for item in value.values()):
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + ",\n".join(inner + json.dumps(row) for row in value) + f"\n{indent}]"
    return json.dumps(value)


def _migrated(document: dict[str, Any]) -> dict[str, Any]:
    """A stored design of any version in the current form, with the same design hash.

    A field that was only added needs no step here: its default is what the files without it mean. The
    document may be damaged in any way, which validation tells afterwards.
    """
    version, encoding = document["version"], document.get("encoding")
    if not isinstance(encoding, dict):
        encoding = {}
    if version < 2 and "label" in encoding:
        encoding["labels"] = [encoding.pop("label")]
    if version < 3:
        document["states_lack_filling"] = True
    if isinstance(window := encoding.get("window"), dict):
        if version < 4:
            encoding["recorded"] = {"as_written": True}
        if version < 5 and window.get("spectrum") is False:
            del window["spectrum"]
    return {**document, "version": DESIGN_VERSION}


def _usual_safeguards(design: Design) -> Safeguards:
    """For a design from before there were any, whose rows are not known. It has no watch and no delay."""
    (_, beta), trained = design.trained_state() or design.initial_state(), design.trained
    one, is_regression = design.port_range("t")[1], design.task == "regress"
    return Safeguards(
        allowances=(_USUAL_DETECTOR if design.detects else _USUAL,)
        * kinds_of(design.task, design.size.outputs),
        untrained=untrained_classes(beta) if design.task == "classify" else (),
        edges=tuple(one * at // RANGES for at in range(1, RANGES)) if is_regression else (),
        follows=bool(trained and trained.remembers and trained.remembers <= _SHORT_MEMORY),
    )


def decode_design(content: bytes, source: str) -> Design:
    """Validate a design file. `source` names it in messages."""

    def damaged(cause: str, kind: type[DesignError] = DesignError) -> DesignError:
        return kind(f"{source} is damaged: {cause}; restore it, or run `oselm design` again")

    try:
        document = JsonFormat(DESIGN_VERSION).decode(content)
    except DamagedFile as damage:
        raise damaged(str(damage)) from None
    except NewerFile as newer:
        raise DesignError(
            f"{source} has design format version {newer.version}, and this release reads up to "
            f"{DESIGN_VERSION}; upgrade oselm"
        ) from None
    try:
        design = Design.model_validate_json(json.dumps(_migrated(document)), strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(repr(part).strip("'") for part in first["loc"])
        cause = first["msg"].removeprefix("Value error, ")
        kind = (
            FormatTooNarrow if isinstance(first.get("ctx", {}).get("error"), FormatTooNarrow) else DesignError
        )
        raise damaged(f"{place}: {cause}" if place else cause, kind) from None
    if document["version"] < 5 and design.method == "proven":
        return design.with_fields(safeguards=_usual_safeguards(design))
    return design
