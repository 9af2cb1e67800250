"""Models of an ECP5's cells. Only what an output pin depends on is rebuilt, and all of it has one clock."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

from oselm.targets.ecp5.bitstream.configuration import Configuration, Unmodelled, place_of
from oselm.targets.ecp5.bitstream.database import Tile, device_file, tile_kind
from oselm.targets.ecp5.bitstream.logic import HIGH, LOW, Input, Logic
from oselm.targets.ecp5.bitstream.wiring import Wire, Wiring

_DEEPEST = 100_000


class Site:
    """A cell: its wires are at the place of `wire`, and its settings are those of `tiles` under a prefix."""

    def __init__(self, chip: "Chip", wire: Wire, tiles: Sequence[Tile], prefix: str) -> None:
        self._chip, self._wire, self.tiles, self.prefix = chip, wire, tiles, prefix

    def setting(self, name: str, *modelled: str) -> str:
        """Its value, which must be one of these."""
        found = self._chip.configuration.setting(self.tiles, f"{self.prefix}{name}")
        known = [each for each in modelled if each in found]
        if not known:
            raise Unmodelled(
                f"{self.prefix}{name} = {' or '.join(sorted(found)) or '?'}, in {place_of(self.tiles[0])}"
            )
        return known[0]

    def word(self, name: str) -> int:
        """Its value."""
        return self._chip.configuration.word(self.tiles, f"{self.prefix}{name}")

    def wire(self, name: str) -> Wire:
        """One at its place."""
        return self._wire._replace(name=name)

    def net(self, name: str) -> int:
        """What drives that wire."""
        return self._chip.net(self.wire(name))

    def later(self, name: str) -> Input:
        """The same, if it is needed."""
        return partial(self.net, name)

    def require(self, net: int, wanted: int, what: str) -> None:
        """Refuse any other."""
        if net != wanted:
            raise Unmodelled(f"the {what} of {self.prefix.rstrip('.')}, in {place_of(self.tiles[0])}")


#: From the name of a wire that a cell drives, and that wire.
Model = Callable[["Chip", re.Match[str], Wire], int]


class Chip:
    """`inputs` has the ball of each input pin, the clock's first. Their nets are `clock` and `inputs`."""

    def __init__(
        self, configuration: Configuration, package: str, inputs: Sequence[str], models: Mapping[str, Model]
    ) -> None:
        self.configuration, self.wiring, self.logic = configuration, Wiring(configuration), Logic()
        self._balls = device_file(configuration.device, "iodb")["packages"][package]
        pins = self.logic.nets(len(inputs))
        self._nets = dict[Wire, int | None](
            zip(
                (self._pad(ball, "JPADDI{}_PIO") for ball in inputs),
                pins,
                strict=True,
            )
        )
        self.clock, *self.inputs = pins
        self._models = [(re.compile(pattern), model) for pattern, model in models.items()]
        self._model_of = cache(self._find_model)
        #: What must wait until the nets that it drives are known: the inputs of all that holds state.
        self.deferred: list[Callable[[], None]] = []
        #: What several wires of one cell share.
        self.shared: dict[object, list[int]] = {}

    def _pad(self, ball: str, name: str) -> Wire:
        place = self._balls[ball]
        return Wire(place["row"], place["col"], name.format(place["pio"]))

    def _find_model(self, name: str) -> Callable[[Wire], int] | None:
        found = ((pattern.fullmatch(name), model) for pattern, model in self._models)
        return next((partial(model, self, match) for match, model in found if match), None)

    def outputs(self, balls: Sequence[str]) -> list[int]:
        """Rebuild all that these pins depend on, and return their nets."""
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(max(limit, _DEEPEST))  # a carry chain is followed cell by cell
        try:
            nets = [self.net(self._pad(ball, "PADDO{}_PIO")) for ball in balls]
            if odd := [ball for ball in balls if self.net(self._pad(ball, "PADDT{}_PIO")) != LOW]:
                raise Unmodelled(f"the pin {odd[0]}, which is not always driven")
            while self.deferred:
                self.deferred.pop()()
        finally:
            sys.setrecursionlimit(limit)
        return nets

    def net(self, wire: Wire) -> int:
        """What drives a wire."""
        if wire not in self._nets:
            self._nets[wire] = None
            model = self._model_of(wire.name)
            self._nets[wire] = model(wire) if model else self.routed(wire)
        if (net := self._nets[wire]) is None:
            raise Unmodelled(f"a loop of logic through the wire {wire}")
        return net

    def routed(self, wire: Wire) -> int:
        """The same for one that no cell drives itself. Outside the logic tiles, it may be tied off."""
        tie = f"CIB.{wire.name}MUX"
        tiles = [each for each in self.tiles_at(wire) if tie in tile_kind(each.kind).settings]
        if tied := self.configuration.setting(tiles, tie) & {"0", "1"}:
            # The database calls the one tie of a clock or a reset 0, and it gives a 1.
            return HIGH if re.match("JCLK|JLSR", wire.name) else int(min(tied))
        sources = self.wiring.sources(wire)
        if len(sources) > 1:  # cells that are not used together share a wire
            sources = set(filter(self._is_driven, sources))
        if len(sources) != 1:
            raise Unmodelled(f"the wire {wire}, which has {len(sources) or 'no'} drivers")
        return self.net(sources.pop())

    def _is_driven(self, wire: Wire) -> bool:
        """By an input pin, or by a cell of a kind that has a model."""
        return bool(wire in self._nets or self._model_of(wire.name)) or any(
            map(self._is_driven, self.wiring.sources(wire))
        )

    def tiles_at(self, wire: Wire, columns: range = range(1)) -> list[Tile]:
        """Those in its row, so many columns to the right of it."""
        return [
            tile
            for step in columns
            for tile in self.configuration.tiles.get((wire.row, wire.column + step), ())
        ]
