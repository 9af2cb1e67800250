"""The bits of a bitstream, tile by tile, and the settings that they spell.

`ecpunpack` names a setting by one tile alone, which is wrong where several tiles share it. So its text is
turned back into bits, and those are read afresh.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from oselm.host.errors import BoardError
from oselm.support.errors import ToolError
from oselm.targets.ecp5.bitstream.database import RAM_MODE, Pattern, Tile, device_file, tile_kind
from oselm.targets.ecp5.nextpnr import NEXTPNR_MODULE
from oselm.targets.yowasp import run_wasm

_BITS_FILE, _TEXT_FILE = "unpacked.bit", "unpacked.config"
#: Bits that the database cannot name, by kind of tile. nextpnr sets them even in an empty bitstream.
_UNNAMED = {
    **{kind: {"F2B0", "F3B0", "F5B0", "F11B0", "F13B0"} for kind in ("DSP_SPINE_UL1", "PVT_COUNT2")},
    **{kind: {"F0B1"} for kind in ("PICB0", "PICB1")},
}


class Unmodelled(BoardError):
    """A bitstream holds something of which there is no model. The message says what, and where."""


class Configuration:
    """From the text of `ecpunpack` or of nextpnr.

    `device` is the chip's name, and `contents` has the words of each block RAM by its number.
    """

    def __init__(self, text: str) -> None:
        self.device, self.contents = "", dict[int, list[int]]()
        self._listed = dict[Tile, list[list[str]]]()
        for record in re.split(r"(?m)^\.", text)[1:]:
            (what, title, *more), *lines = (line.split() for line in record.splitlines() if line.strip())
            if what == "device":
                self.device = title
            elif what in ("tile", "tile_group"):
                for tile in map(Tile.named, (title, *more)):
                    self._listed[tile] = self._listed.get(tile, []) + lines
            elif what == "bram_init":
                self.contents[int(title)] = [int(word, 16) for line in lines for word in line]
            elif what not in ("comment", "sysconfig", "variant"):
                raise Unmodelled(f"the record .{what}")
        self.tiles = defaultdict[tuple[int, int], list[Tile]](list)
        for tile in map(Tile.named, device_file(self.device, "tilegrid")):
            self.tiles[tile.row, tile.column].append(tile)
        self.bits = cache(self._bits)

    def refuse_unknown_bits(self) -> None:
        """Those to which `ecpunpack` could give no meaning."""
        for tile, lines in self._listed.items():
            if odd := {line[1] for line in lines if line[0] == "unknown:"} - _excused(tile.kind):
                raise Unmodelled(f"the bit {min(odd)} of {place_of(tile)}, which has no known meaning")

    @classmethod
    def unpacked(cls, bitstream: Path, work: Path) -> "Configuration":
        """That of a file. The text stays in `work`."""
        work.mkdir(parents=True, exist_ok=True)
        (work / _BITS_FILE).write_bytes(bitstream.read_bytes())
        (work / "ecpunpack.log").unlink(missing_ok=True)
        try:
            run_wasm(
                "ecpunpack",
                NEXTPNR_MODULE,
                "run_ecpunpack",
                work,
                work / "ecpunpack.log",
                [_BITS_FILE, _TEXT_FILE],
            )
        except ToolError as error:
            raise Unmodelled(str(error)) from None
        unpacked = cls((work / _TEXT_FILE).read_text(encoding="utf-8"))
        unpacked.refuse_unknown_bits()
        return unpacked

    def _bits(self, tile: Tile) -> set[str]:
        kind, lines, bits = tile_kind(tile.kind), self._listed.get(tile, []), set[str]()
        for line in lines:
            if line[0] in ("arc:", "unknown:"):
                bits |= kind.muxes[line[1]][line[2]].ones if line[0] == "arc:" else {line[1]}
        for name, value in (
            kind.defaults | {line[1]: line[2] for line in lines if line[0] in ("enum:", "word:")}
        ).items():
            if name in kind.words:
                pairs = zip(kind.words[name], reversed(value), strict=True)
                bits.update(*(each.ones if digit == "1" else each.zeros for each, digit in pairs))
            elif value in kind.settings.get(name, ()):  # each tile of a group has only some
                bits |= kind.settings[name][value].ones
        return bits

    def chosen(self, options: Mapping[Tile, Mapping[str, Pattern]]) -> set[str]:
        """Those whose patterns hold in every tile, less any whose bits are only a part of another's."""
        held = {
            name: {(tile, bit) for tile, own in options.items() if name in own for bit in own[name].ones}
            for name in {name for own in options.values() for name in own}
            if all(own[name].holds(self.bits(tile)) for tile, own in options.items() if name in own)
        }
        return {name for name, bits in held.items() if not any(bits < other for other in held.values())}

    def setting(self, tiles: Iterable[Tile], name: str) -> set[str]:
        """The values that a setting of these tiles may have. Several may have the same bits."""
        return self.chosen({tile: own for tile in tiles if (own := tile_kind(tile.kind).settings.get(name))})

    def word(self, tiles: Iterable[Tile], name: str) -> int:
        """The value of one whose bits these tiles hold between them."""
        parts = [
            [each.holds(self.bits(tile)) for each in tile_kind(tile.kind).words.get(name, ())]
            for tile in tiles
        ]
        return sum(all(held) << at for at, held in enumerate(zip(*filter(None, parts), strict=True)))


def _excused(kind: str) -> set[str]:
    """The bits that `ecpunpack` may fail to name in a good bitstream."""
    modes = (values for name, values in tile_kind(kind).settings.items() if RAM_MODE.fullmatch(name))
    return _UNNAMED.get(kind, set()).union(*(each.ones for values in modes for each in values.values()))


def place_of(tile: Tile) -> str:
    """For messages."""
    return f"R{tile.row}C{tile.column}:{tile.kind}"
