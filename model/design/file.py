"""The bytes of `design.json`."""

import json
from typing import Any

from pydantic import ValidationError

from oselm.model.design.schema import DESIGN_VERSION, Design, FormatTooNarrow
from oselm.support.errors import DesignError


def encode_design(design: Design) -> bytes:
    """JSON with one line per format and per matrix row. Equal designs give equal bytes."""
    return (_layout(design.model_dump(mode="json", exclude_none=True), "") + "\n").encode()


def _layout(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and any(isinstance(item, dict | list) for item in value.values()):
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + ",\n".join(inner + json.dumps(row) for row in value) + f"\n{indent}]"
    return json.dumps(value)


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had exactly one label column."""
    encoding = document.get("encoding")
    if isinstance(encoding, dict) and "label" in encoding:
        encoding["labels"] = [encoding.pop("label")]
    return {**document, "version": 2}


def decode_design(content: bytes, source: str) -> Design:
    """Validate a design file. `source` names it in messages."""

    def damaged(cause: str, kind: type[DesignError] = DesignError) -> DesignError:
        return kind(f"{source} is damaged: {cause}; restore it, or run `oselm design` again")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) != len(pairs):
            keys = [key for key, _ in pairs]
            raise ValueError(f"the key {max(keys, key=keys.count)!r} stands twice")
        return dict(pairs)

    try:
        document = json.loads(content, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise damaged(f"it is not valid JSON ({error})") from None
    version = document.get("version") if isinstance(document, dict) else None
    if type(version) is not int:
        raise damaged("it has no format version")
    if version > DESIGN_VERSION:
        raise DesignError(
            f"{source} has design format version {version}, and this release reads up to "
            f"{DESIGN_VERSION}; upgrade oselm"
        )
    if version == 1:
        document = _from_version_1(document)
    try:
        return Design.model_validate_json(json.dumps(document), strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(repr(part).strip("'") for part in first["loc"])
        cause = first["msg"].removeprefix("Value error, ")
        kind = (
            FormatTooNarrow if isinstance(first.get("ctx", {}).get("error"), FormatTooNarrow) else DesignError
        )
        raise damaged(f"{place}: {cause}" if place else cause, kind) from None
