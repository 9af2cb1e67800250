"""The hard blocks: multipliers with no register, block RAM with no output register, and clock buffers."""

import re
from collections.abc import Sequence

from oselm.targets.ecp5.bitstream.cells import Chip, Model, Site
from oselm.targets.ecp5.bitstream.configuration import Unmodelled
from oselm.targets.ecp5.bitstream.database import Tile, tile_kind
from oselm.targets.ecp5.bitstream.logic import HIGH, LOW
from oselm.targets.ecp5.bitstream.wiring import Wire

_FACTOR_BITS, _DSP_COLUMNS = 18, 9
_PORT_BITS, _ADDRESS_BITS, _RAM_WORDS, _NUMBER_BITS = 18, 14, 2048, 9
_WIDTHS = "1", "2", "4", "9", "18"
_WRITE_MODES = "NORMAL", "WRITETHROUGH", "READBEFOREWRITE"


def _having(tiles: Sequence[Tile], prefix: str) -> list[Tile]:
    kinds = ((tile, tile_kind(tile.kind)) for tile in tiles)
    return [
        tile for tile, kind in kinds if any(name.startswith(prefix) for name in (*kind.settings, *kind.words))
    ]


def _multiplier(chip: Chip, found: re.Match[str], wire: Wire) -> int:
    key = wire._replace(name="multiplier")
    if key not in chip.shared:
        firsts = (wire._replace(column=wire.column - number) for number in (0, 1, 4, 5))
        first = next(each for each in firsts if any(tile.kind == "MIB_DSP0" for tile in chip.tiles_at(each)))
        number, tiles = wire.column - first.column, chip.tiles_at(first, range(_DSP_COLUMNS))
        site = Site(chip, wire, _having(tiles, f"MULT18_{number}."), f"MULT18_{number}.")
        for name, value in {"MODE": "MULT18X18D", "CIBOUT_BYP": "ON", "SOURCEB_MODE": "B_SHIFT"}.items():
            site.setting(name, value)
        for register in ("INPUTA", "INPUTB", "PIPELINE", "OUTPUT"):
            site.setting(f"REG_{register}_CLK", "NONE")
        Site(chip, wire, tiles, "DSP_LEFT." if number < 4 else "DSP_RIGHT.").setting("CIBOUT", "ON")
        inputs = []
        for side in "AB":
            site.require(site.net(f"JSOURCE{side}_MULT18"), LOW, "shift register")
            inputs += [site.net(f"J{side}{bit}_MULT18") for bit in range(_FACTOR_BITS)]
            inputs.append(site.net(f"JSIGNED{side}_MULT18"))
        chip.shared[key] = chip.logic.nets(2 * _FACTOR_BITS)
        chip.logic.add("multiplier", chip.shared[key][0], *inputs)
    return chip.shared[key][int(found[1])]


def _level(chip: Chip, site: Site, name: str) -> int:
    """A pin that has an inverter."""
    is_inverted = site.setting(f"{name}MUX", "INV", name) == "INV"
    return chip.logic.gate(lambda level: level != is_inverted, site.net(f"J{name}_EBR"))


def _ram_port(chip: Chip, site: Site, side: str, width: int, is_wide: bool) -> list[int]:
    """Its width and its mode of writing, and then its enable, its write, its address and its data."""
    site.require(site.word(f"CSDECODE_{side}"), 7, "chip select")
    selects = [site.net(f"JCS{side}{bit}_EBR") for bit in range(3)]
    enable = chip.logic.gate(lambda *levels: all(levels), _level(chip, site, f"CE{side}"), *selects)
    clock = _level(chip, site, f"CLK{side}")
    if clock in (LOW, HIGH) or enable == LOW:
        return [width, 0, *[LOW] * (2 + _ADDRESS_BITS + _PORT_BITS)]
    site.require(clock, chip.clock, "clock")
    site.require(_level(chip, site, f"RST{side}"), LOW, "reset")
    site.setting(f"REGMODE_{side}", "NOREG")
    inverters = {name for tile in site.tiles for name in tile_kind(tile.kind).settings}

    def address_bit(name: str) -> int:
        if (width, name) == (2 * _PORT_BITS, "ADA4"):  # between the enables of four bytes and the address
            return LOW
        return (
            _level(chip, site, name) if f"{site.prefix}{name}MUX" in inverters else site.net(f"J{name}_EBR")
        )

    address = [address_bit(f"AD{side}{bit}") for bit in range(_ADDRESS_BITS)]
    mode = _WRITE_MODES.index(site.setting(f"DP16KD.WRITEMODE_{side}", *_WRITE_MODES))
    data = [site.net(f"JDI{side}{bit}_EBR") for bit in range(_PORT_BITS)]
    # With a wide word, the first port always writes and the second never does.
    write = int(side == "A") if is_wide else _level(chip, site, f"WE{side}")
    return [width, mode, enable, write, *address, *data]


def _block_ram(chip: Chip, found: re.Match[str], wire: Wire) -> int:
    key = wire._replace(name="block RAM")
    if key not in chip.shared:
        outputs = chip.shared[key] = chip.logic.nets(2 * _PORT_BITS)
        # A block's first tile may hold the last settings of the block before it.
        settings = (
            name
            for tile in chip.tiles_at(wire._replace(column=wire.column + 1))
            for name in tile_kind(tile.kind).settings
        )
        prefix = next(name[:5] for name in settings if name.startswith("EBR"))
        site = Site(chip, wire, _having(chip.tiles_at(wire, range(3)), prefix), prefix)

        def connect() -> None:
            if site.setting("MODE", "PDPW16KD", "DP16KD") == "DP16KD":
                widths = [site.setting(f"DP16KD.DATA_WIDTH_{side}", *_WIDTHS) for side in "AB"]
            else:
                widths = ["36", site.setting("PDPW16KD.DATA_WIDTH_R", *_WIDTHS, "36")]
            ports = [
                _ram_port(chip, site, side, int(width), widths[0] == "36")
                for side, width in zip("AB", widths, strict=True)
            ]
            if (
                widths[0] == "36"
            ):  # the upper half of a write comes by the other port, which may have no clock
                ports[1][-_PORT_BITS:] = [site.net(f"JDIB{bit}_EBR") for bit in range(_PORT_BITS)]
            number = int(f"{site.word('WID'):0{_NUMBER_BITS}b}"[::-1], 2)
            if len(words := chip.configuration.contents.get(number, [])) != _RAM_WORDS:
                raise Unmodelled(f"the block RAM at {wire}, which is given no content")
            chip.logic.add("ram", outputs[0], *ports[0], *ports[1], *words)

        chip.deferred.append(connect)
    return chip.shared[key][_PORT_BITS * (found[1] == "B") + int(found[2])]


def _clock_buffer(chip: Chip, found: re.Match[str], wire: Wire) -> int:
    """It must have no enable."""
    name = f"DCC_{found[1]}{found[2]}.MODE"
    tiles = [
        tile
        for tiles in chip.configuration.tiles.values()
        for tile in tiles
        if name in tile_kind(tile.kind).settings
    ]
    if chip.configuration.setting(tiles, name) - {"NONE"}:
        raise Unmodelled(f"the enable of the clock buffer {found[1]}{found[2]}")
    return chip.net(wire._replace(name=wire.name.replace("CLKO", "CLKI")))


BLOCK_MODELS: dict[str, Model] = {
    r"JP(\d+)_MULT18": _multiplier,
    r"JDO([AB])(\d+)_EBR": _block_ram,
    r"G_CLKO_([LRTB])DCC(\d+)": _clock_buffer,
}
