"""`core.json`: all that the driver knows of a design."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Mapping

import numpy as np

from .columns import Columns
from .invariants import Invariants
from .protocol import Layout

DESCRIPTION_FILE = "core.json"
DESCRIPTION_VERSION = 1


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Description:
    """`fraction_bits` and `limits` (raw, the least and the greatest) are by the names of `layout.words`.

    `cycles` bounds the time of one sample. `bounds` holds the floor, headroom and radius of a proven
    design's invariants. `P` and `beta` are the initial state.
    """

    layout: Layout
    columns: Columns
    fraction_bits: Mapping[str, int]
    limits: Mapping[str, tuple[int, int]]
    cycles: int
    bounds: Mapping[str, float] | None
    P: Any
    beta: Any

    def encode(self) -> bytes:
        """The content of the file."""
        content = asdict(self)
        document = {"sha256": _checksum(content), "version": DESCRIPTION_VERSION, "core": content}
        return json.dumps(document).encode() + b"\n"

    @classmethod
    def read(cls, path: Path) -> Description:
        """Read the file, refusing one that is damaged or newer."""
        try:
            document = json.loads(path.read_bytes())
            version = document["version"]
            if version == DESCRIPTION_VERSION and document["sha256"] == _checksum(document["core"]):
                core = document["core"]
                layout = Layout(**{**core["layout"], "variables": tuple(core["layout"]["variables"])})
                return cls(**{**core, "layout": layout, "columns": Columns(**core["columns"])})
            newer = version > DESCRIPTION_VERSION
        except OSError as error:
            raise ValueError(
                f"cannot read {path}: {error.strerror}; give a folder that `oselm export` wrote"
            ) from None
        except (ValueError, KeyError, TypeError, RecursionError):
            newer = False
        if newer:
            raise ValueError(
                f"{path} has version {version}, and this driver reads up to {DESCRIPTION_VERSION}; "
                "use the driver that was exported with it"
            )
        raise ValueError(f"{path} is damaged or was edited; remove it, and run `oselm export` again")

    def initial_state(self) -> tuple[Any, Any]:
        """P and beta as raw integers."""
        return np.array(self.P, dtype=object), np.array(self.beta, dtype=object)

    def violation(self, P: Any, beta: Any) -> str | None:
        """Why a state of raw integers is none that this design can learn, or None."""
        for name, raw in (("P", P), ("beta", beta)):
            low, high = self.limits[name]
            if raw.min() < low or raw.max() > high:
                return f"{name} holds a value outside its format"
        if self.bounds is None:
            return None
        bits = self.fraction_bits
        return Invariants(self.P, bits["P"], bits["beta"], **self.bounds).violation(P, beta)
