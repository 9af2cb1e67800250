"""The wires of an ECP5: what drives each, by the muxes that are set and by the fixed connections."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from oselm.targets.ecp5.bitstream.configuration import Configuration, Unmodelled
from oselm.targets.ecp5.bitstream.database import Tile, device_file, tile_kind

_NAME = re.compile(r"(?:(\d\d)K_)?(?:(?=[NSEW]\d+[_EW])(?:([NS])(\d+))?(?:([EW])(\d+))?_)?(.*)")
_DIES = {"12F": "25", "25F": "25", "45F": "45", "85F": "85"}


class Wire(NamedTuple):
    """One of the clock tree has the place of its root."""

    row: int
    column: int
    name: str

    def __str__(self) -> str:
        return f"R{self.row}C{self.column}_{self.name}"


class Wiring:
    """That of one bitstream."""

    def __init__(self, configuration: Configuration) -> None:
        self._configuration, self._clocks = configuration, device_file(configuration.device, "globals")
        self._die, self._parsed = _DIES[configuration.device.partition("-")[2]], cache(self._parse)
        #: For a wire's name: each kind of tile that can drive it, what it is called there, and its offset.
        self._drivers = defaultdict[str, defaultdict[tuple[int, int], set[tuple[str, str]]]](
            lambda: defaultdict(set)
        )
        self._global_drivers = defaultdict[Wire, list[tuple[Tile, str]]](list)
        by_kind = defaultdict[str, list[Tile]](list)
        for tile in (tile for tiles in configuration.tiles.values() for tile in tiles):
            by_kind[tile.kind].append(tile)
        for name, tiles in by_kind.items():
            for sink in {*tile_kind(name).muxes, *tile_kind(name).fixed}:
                if (parsed := self._parsed(sink)) and parsed.name[:2] in ("G_", "L_", "R_"):
                    for tile in tiles:
                        self._global_drivers[self._global(tile, parsed.name)].append((tile, sink))
                elif parsed:
                    self._drivers[parsed.name][parsed.row, parsed.column].add((name, sink))

    def _parse(self, name: str) -> Wire | None:
        """With its offset for its place. None for a wire of another die."""
        found = _NAME.fullmatch(name)
        assert found
        die, vertical, rows, horizontal, columns, rest = found.groups()
        offset = (
            int(rows or 0) * (-1 if vertical == "N" else 1),
            int(columns or 0) * (-1 if horizontal == "W" else 1),
        )
        return Wire(*offset, rest) if die in (None, self._die) else None

    def _global(self, tile: Tile, name: str) -> Wire:
        """A tile hangs on one side of a tap, a column of taps on a spine, and spines on a quadrant."""
        row, column = tile.row, tile.column
        if name[0] in "LR":
            return Wire(row, column, name)
        if "HPBX" in name:
            sides = (
                (int(tap[1:]), side, ends) for tap, ends in self._clocks["taps"].items() for side in "lr"
            )
            tap, side, _ = next(
                each for each in sides if each[2][f"{each[1]}x0"] <= column <= each[2][f"{each[1]}x1"]
            )
            return Wire(row, tap, side.upper() + name[1:])
        if "VPTX" not in name and "HPRX" not in name:
            return Wire(0, 0, name)
        quadrants = self._clocks["quadrants"].items()
        quadrant = next(
            key
            for key, box in quadrants
            if box["x0"] <= column <= box["x1"] and box["y0"] <= row <= box["y1"]
        )
        if "HPRX" in name:
            return Wire(0, 0, f"G_{quadrant}PCLK{int(name[-4:-2])}")
        spine = self._clocks["spines"].get(f"{quadrant}{column}") if tile.kind.startswith("TAP") else None
        return Wire(spine["y"], spine["x"], name) if spine else Wire(row, column, name)

    def _wire(self, tile: Tile, name: str) -> Wire | None:
        if (parsed := self._parsed(name)) is None:
            return None
        if parsed.name[:2] in ("G_", "L_", "R_"):
            return self._global(tile, parsed.name)
        return Wire(tile.row + parsed.row, tile.column + parsed.column, parsed.name)

    def _sinks(self, wire: Wire) -> Iterator[tuple[Tile, str]]:
        yield from self._global_drivers.get(wire, ())
        for (rows, columns), kinds in self._drivers.get(wire.name, {}).items():
            for tile in self._configuration.tiles.get((wire.row - rows, wire.column - columns), ()):
                yield from ((tile, sink) for kind, sink in kinds if kind == tile.kind)

    def sources(self, wire: Wire) -> set[Wire]:
        """That of the mux which is set to drive it, or else all its fixed ones. Two muxes are an error."""
        switched, fixed = set[Wire | None](), set[Wire | None]()
        for tile, sink in self._sinks(wire):
            kind = tile_kind(tile.kind)
            fixed.update(self._wire(tile, name) for name in kind.fixed.get(sink, ()))
            if sink in kind.muxes:
                for name in self._configuration.chosen({tile: kind.muxes[sink]}):
                    (switched if kind.muxes[sink][name].ones else fixed).add(self._wire(tile, name))
        if len(switched - {None}) > 1:
            raise Unmodelled(f"two drivers of the wire {wire}")
        return {each for each in switched - {None} or fixed if each}
