"""Project Trellis' database of the ECP5, as it ships with nextpnr."""

import importlib.util
import json
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from oselm.targets.ecp5.nextpnr import NEXTPNR_MODULE

#: The database wants some bits of this setting clear which belong to others, and may well be set.
RAM_MODE = re.compile(r"EBR\d\.MODE")


class Pattern(NamedTuple):
    """The bits of a tile that must be set, and those that must be clear."""

    ones: frozenset[str]
    zeros: frozenset[str]

    def holds(self, bits: frozenset[str] | set[str]) -> bool:
        """Whether a tile with these bits set has it."""
        return self.ones <= bits and self.zeros.isdisjoint(bits)


@dataclass
class TileKind:
    """By name: a mux's sources, a setting's values, a word's bits, and a wire's fixed sources."""

    muxes: dict[str, dict[str, Pattern]] = field(default_factory=dict)
    settings: dict[str, dict[str, Pattern]] = field(default_factory=dict)
    words: dict[str, list[Pattern]] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)
    fixed: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))


class Tile(NamedTuple):
    """Several may share a place."""

    row: int
    column: int
    kind: str

    @classmethod
    def named(cls, name: str) -> "Tile":
        """From a name such as MIB_R13C3:MIB_DSP0."""
        found = re.search(r"R(\d+)C(\d+):(\w+)", name)
        assert found, name
        return cls(int(found[1]), int(found[2]), found[3])


def _root() -> Path:
    package = importlib.util.find_spec(NEXTPNR_MODULE)
    assert package and package.origin
    return Path(package.origin).parent / "share" / "trellis" / "database" / "ECP5"


def _pattern(bits: list[str]) -> Pattern:
    ones = frozenset(bit for bit in bits if bit[0] == "F")
    return Pattern(ones, frozenset(bit[1:] for bit in bits if bit[0] == "!"))


@cache
def tile_kind(name: str) -> TileKind:
    """That of a name such as PLC2."""
    kind, text = TileKind(), (_root() / "tiledata" / name / "bits.db").read_text(encoding="utf-8")
    for record in re.split(r"(?m)^\.", re.sub(r"#.*", "", text))[1:]:
        (what, title, *rest), *lines = (line.split() for line in record.splitlines() if line.strip())
        if what == "fixed_conn":
            kind.fixed[title].append(rest[0])
        elif what == "config":
            kind.words[title] = [*map(_pattern, lines)]
        else:
            (kind.muxes if what == "mux" else kind.settings)[title] = {
                line[0]: _pattern(line[1:]) for line in lines
            }
        if RAM_MODE.fullmatch(title):
            kind.settings[title] = {
                name: each._replace(zeros=frozenset()) for name, each in kind.settings[title].items()
            }
        if rest and what.startswith("config"):
            kind.defaults[title] = rest[0]
    return kind


@cache
def device_file(device: str, name: str) -> Any:
    """`tilegrid`, `globals` or `iodb`."""
    return json.loads((_root() / device / f"{name}.json").read_bytes())
