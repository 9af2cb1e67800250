"""What a linter should be told: just which statements extend a sign, and which bits are left unread."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from oselm.rtl.verilog.circuit import Piece
from oselm.rtl.verilog.fragments import signals_of

#: The warnings of Verilator's `-Wall` that are waived where they arise, and why.
WAIVERS = {
    "DECLFILENAME": "all modules of a core are in this one file",
    "PROCASSINIT": "registers have initial values, which an FPGA loads, so the core starts with no reset",
    "WIDTHEXPAND": "a signed operand is shorter than an exact result, and Verilog extends its sign",
}
#: The blocks that may extend these operands, and the bits by which their result is longer anyway.
_EXTENDING = {
    "adder": (("a", "b"), 1),
    "accumulator": (("start", "term"), 0),
    "relay": (("start", "term"), 0),
    "choose": (("chosen", "other"), 0),
    "widened": (("source",), 0),
}
_TARGET = re.compile(r"(?m)^( *|assign |always \S+ \w+\) )\w+ <?= ")
_USE = re.compile(r"(?<![\w$'])([A-Za-z_]\w*)(?:\[(\d+)(?::(\d+))?\])?")


def waived(name: str, lines: list[str]) -> list[str]:
    """Lines within a waiver."""
    return [f"/* verilator lint_off {name} */", *lines, f"/* verilator lint_on {name} */"]


def extends_a_sign(piece: Piece) -> bool:
    """Whether it needs the waiver WIDTHEXPAND."""
    operands, carry = _EXTENDING.get(piece.part.block.__name__, ((), 0))
    signals = signals_of(piece.part)
    return any(len(signals[name]) + carry < len(signals["value"]) for name in operands)


def unread_bits(widths: Mapping[str, int], processes: Iterable[str]) -> Iterator[str]:
    """Each run of bits of these signals that no process reads, as Verilog."""
    unread = {name: set(range(width)) for name, width in widths.items()}
    for process in processes:
        for name, high, low in _USE.findall(_TARGET.sub(r"\1", process)):
            if name in unread:
                unread[name] -= set(range(int(low or high), int(high) + 1)) if high else unread[name].copy()
    for name, bits in unread.items():
        for _, run in groupby(enumerate(sorted(bits)), lambda pair: pair[1] - pair[0]):
            first, *rest = (bit for _, bit in run)
            if len(rest) + 1 == widths[name]:
                yield name
            else:
                yield f"{name}[{rest[-1]}:{first}]" if rest else f"{name}[{first}]"
