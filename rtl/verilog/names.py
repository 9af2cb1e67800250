"""What each signal is called in the Verilog."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import count

from oselm.rtl.verilog.circuit import Circuit, Net, Piece
from oselm.rtl.verilog.fragments import literal

#: What a block's `value` is called after its prefix, if not as the block is.
_ROLES = {
    "event_counter": "count",
}
#: Blocks that are named after their inputs and parameters, while that is short.
_PHRASES = {
    "bit": "{source}_bit{number}",
    "both": "{a}_{conjunction}_{b}",
    "equals": "{source}_is_{number}",
    "at_least": "{source}_reached_{number}",
    **dict.fromkeys(("field", "signed_field", "unsigned_field"), "{source}_from{low}"),
    "shifted": "{source}_aligned",
    "negate": "not_{source}",
    "widened": "{source}_wide",
}
_LONGEST = 48


class SignalNames:
    """No two signals of a file share a name. Outside its lane, a lane's `g` is `lane0_g`, and so on."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._taken = circuit, set(circuit.ports)
        self._outside = {id(signal): name for name, signal in circuit.ports.items()}
        self._inside: dict[Net, str] = {}
        self._delays: dict[str, tuple[str, int]] = {}
        self._stems: dict[Piece, str] = {}
        for number, signal in circuit.net.constants.items():
            self._outside[number] = circuit.net.names.get(number) or literal(signal)
        given = (circuit.net.names.get(net[0]) for piece in circuit.pieces for net in piece.drives)
        self._repeated = {name for name, times in Counter(given).items() if times > 1}
        # Names that were given come first, and then the outputs that others are named after.
        for piece in sorted(circuit.pieces, key=lambda each: (each.part.shared, not self._is_called(each))):
            for port in piece.fragment.outputs:
                self._name(piece, port)
        for piece in circuit.pieces:
            has_value = "value" in piece.fragment.outputs
            self._stems[piece] = (
                self.of(piece.nets["value"], piece) if has_value else self._free(self._in_lane(piece))
            )
        self._own = {
            piece: {
                name: self._free(f"{self._stems[piece]}_{_short(name, piece)}")
                for name in (*piece.fragment.own, *piece.fragment.labels)
            }
            for piece in circuit.pieces
        }

    def outside(self, number: int) -> str:
        """That of a signal anywhere but in the lanes' module."""
        return self._outside[number]

    def inside(self, net: Net) -> str:
        """That of a signal in the lanes' module. An input that differs among them ends in `_here`."""
        if net not in self._inside:
            if len(set(net)) == 1:
                return self._outside[net[0]]
            if net in self._circuit.crossed:
                home, places = self._circuit.crossed[net]
                wanted = f"{self.inside(home)}_{'of_next' if places == 1 else 'come_home'}"
            else:
                first = next(self._outside[each] for each in net if each not in self._circuit.net.constants)
                wanted, is_own = re.subn(r"^lane\d+_", "", first)
                wanted += "_here" * (not is_own)
            self._inside[net] = self._free(wanted)
        return self._inside[net]

    def of(self, net: Net, piece: Piece) -> str:
        """That of a signal as a piece sees it."""
        return self.inside(net) if piece.per_lane else self.outside(net[0])

    def within(self, piece: Piece) -> dict[str, str]:
        """The name in the file of each name in a piece's Verilog."""
        ports = *piece.fragment.inputs, *piece.fragment.outputs
        return {**{port: self.of(piece.nets[port], piece) for port in ports}, **self._own[piece]}

    def _is_called(self, piece: Piece) -> bool:
        return any(net[0] in self._circuit.net.names for net in piece.drives)

    def _name(self, piece: Piece, port: str) -> None:
        net = piece.nets[port]
        if net[0] in self._outside:
            return
        wanted = self._circuit.net.names.get(net[0]) or self._derived(piece)
        if wanted is None:
            block = piece.part.block.__name__
            role = "difference" if piece.part.parameters.get("subtract") else _ROLES.get(block, block)
            is_field = port.startswith(("packet_", "steps_"))
            wanted = port if is_field else f"{piece.part.prefix}_{role if port == 'value' else port}"
        if piece.per_lane:
            name = self._inside[net] = self._free(wanted, (f"lane{lane}_" for lane in range(len(net))))
            self._outside.update((number, f"lane{lane}_{name}") for lane, number in enumerate(net))
        else:
            self._outside[net[0]] = self._free(self._in_lane(piece, wanted))

    def _in_lane(self, piece: Piece, name: str | None = None) -> str:
        """A block of a lane that is not in the lanes' module says whose it is."""
        part = piece.part
        is_apart = (
            part.lane is not None and not piece.per_lane and (not part.shared or name in self._repeated)
        )
        return f"lane{part.lane}_" * is_apart + (name or part.name)

    def _derived(self, piece: Piece) -> str | None:
        """A delay is named after its source, as in `g_d2`, and so are small gates."""
        block, parameters = piece.part.block.__name__, piece.part.parameters
        nets = {port: piece.nets[port] for port in piece.fragment.inputs}
        if any(net[0] not in self._outside for net in nets.values()):
            return None
        sources = {port: self.of(net, piece) for port, net in nets.items()}
        if block in ("register", "flag_delay") and piece.part.shared:
            source, cycles = self._delays.get(sources["source"], (sources["source"], 0))
            cycles += 1
            name = f"{source}_d{cycles}"
            self._delays[name] = source, cycles
        elif block in _PHRASES:
            conjunction = "not" if parameters.get("invert") else "and"
            name = _PHRASES[block].format(**sources, **parameters, conjunction=conjunction)
        else:
            return None
        return name if name.isidentifier() and len(name) <= _LONGEST else None

    def _free(self, wanted: str, prefixes: Iterable[str] = ()) -> str:
        forms = "", *prefixes
        joint = "_" * wanted[-1].isdigit()
        candidates = (f"{wanted}{joint}{number}" if number > 1 else wanted for number in count(1))
        name = next(each for each in candidates if self._taken.isdisjoint(form + each for form in forms))
        self._taken.update(form + name for form in forms)
        return name


def _short(name: str, piece: Piece) -> str:
    """A block's own name for something, less what the stem says already."""
    if name in piece.fragment.labels:
        return name.lower().removeprefix("part_")
    return name.removeprefix("value_")
