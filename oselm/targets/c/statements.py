"""The C around terms: how values lie in memory, the statements of a function, and sums past 64 bits."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oselm.host.program.operations import signed_bits
from oselm.host.states.state_file import value_bytes
from oselm.targets.c.expressions import LIMB_BITS, Expression, Type, limbs_of, literal

_COLUMNS, _INDENT = 110, "    "
_SPELT_BYTES = {"bool": 1, "int16_t": 2, "uint16_t": 2}


@dataclass(frozen=True)
class Storage:
    """The least type for values from `low` to `high`. Past 64 bits it is a struct, named after the `stem`.

    A `spelling`, such as `bool`, takes the place of that type.
    """

    stem: str
    low: int
    high: int
    spelling: str = ""

    @property
    def size(self) -> int:
        """The bytes of one value, as in a saved state."""
        return _SPELT_BYTES.get(self.spelling) or value_bytes(signed_bits(self.low, self.high))

    @property
    def limbs(self) -> int:
        """The limbs of its struct, or 0 for a plain integer."""
        return 8 * self.size // LIMB_BITS if self.size > 8 else 0

    @property
    def unit(self) -> int:
        """The bytes of the integers that it is made of."""
        return LIMB_BITS // 8 if self.limbs else self.size

    def __str__(self) -> str:
        if self.spelling:
            return self.spelling
        return f"{self.stem}_long{8 * self.size}" if self.limbs else f"int{8 * self.size}_t"

    def whole(self) -> "Storage":
        """With every value that the type can hold, as a caller may pass any."""
        return Storage(self.stem, -(1 << 8 * self.size - 1), (1 << 8 * self.size - 1) - 1)

    def read(self, place: str) -> Expression:
        """The value that an lvalue of this type holds."""
        if self.limbs:
            return Expression(
                f"wide_read({place}.limb, {self.limbs})", self.low, self.high, Type.WIDE, 8 * self.size
            )
        if self.spelling == "uint16_t":  # which an int of 16 bits would leave unsigned
            return Expression(f"(int32_t){place}", self.low, self.high, Type.INT32)
        return Expression(place, self.low, self.high, Type(max(8 * self.size, Type.SHORT)))

    def written(self, place: str, value: Expression) -> tuple[str, Expression]:
        """The statement that stores a value, and the term that it holds."""
        assert self.low <= value.low and value.high <= self.high
        if self.limbs:
            value = value.cast(Type.WIDE)
            return f"wide_write({place}.limb, {self.limbs}, {value.code});", value
        value = value.tight() if value.type > 8 * self.size else value
        if self.size >= 4 or value.is_constant or self.spelling == "bool":
            return f"{place} = {value.code};", value
        return f"{place} = ({self})({value.code.removeprefix('(int32_t)')});", value

    def folded(self, place: str) -> str:
        """The sum of an lvalue's words, with no sign. Any one flipped bit changes it."""
        if self.limbs:
            return " + ".join(f"{place}.limb[{at}]" for at in range(self.limbs))
        low = f"(uint{min(8 * self.size, 32)}_t){place}"
        return f"{low} + (uint32_t)((uint64_t){place} >> 32)" if self.size == 8 else low

    def literal(self, value: int) -> str:
        """The initialiser of a value."""
        return f"{{{limbs_of(value, self.limbs)}}}" if self.limbs else literal(value)


@dataclass(frozen=True)
class Variable:
    """A member of the struct, or with `values` a constant. `path` leads to it.

    What a state saves `is_sealed`: it counts towards the struct's `seal`, which each store keeps up.
    """

    name: str
    storage: Storage
    shape: tuple[int, ...] = ()
    path: str = "self->"
    values: Any = None
    is_sealed: bool = False

    @classmethod
    def constant(cls, stem: str, name: str, values: Any) -> "Variable":
        """A constant vector or matrix."""
        values = np.array(values, dtype=object)
        return cls(name, Storage(stem, int(values.min()), int(values.max())), values.shape, "", values)

    @property
    def size(self) -> int:
        """The bytes that it takes."""
        return self.storage.size * math.prod(self.shape)

    def at(self, *indices: str) -> str:
        """An element, as an lvalue. A scalar passes over any index."""
        return self.path + self.name + "".join(f"[{index}]" for index in indices[: len(self.shape)])

    def read(self, *indices: str) -> Expression:
        """An element's value."""
        return self.storage.read(self.at(*indices))

    @property
    def declaration(self) -> str:
        """Its type, name and shape, with no semicolon."""
        return f"{self.storage} {self.name}" + "".join(f"[{count}]" for count in self.shape)

    @property
    def definition(self) -> str:
        """The definition of a constant, with its values."""
        if len(self.shape) == 1:
            body = listed(map(self.storage.literal, self.values))
        else:
            rows = (listed(map(self.storage.literal, row), "     ").lstrip() for row in self.values)
            body = ",\n".join(f"    {{{row}}}" for row in rows)
        return f"static const {self.declaration} = {{\n{body}\n}};"


def listed(items: Iterable[str], indent: str = "    ") -> str:
    """With commas between, on as many lines as it takes."""
    return textwrap.fill(", ".join(items), _COLUMNS, initial_indent=indent, subsequent_indent=indent)


def string_literal(text: str) -> str:
    """A user's text, in UTF-8. No byte of it can end the literal, or form an escape or a trigraph."""
    plain = set(range(0x20, 0x7F)) - set(b'"\\?')
    content = text.encode(errors="replace")
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in content) + '"'


class Body:
    """`peak` is the most bits that a value of the type `wide` needs in it, or 0."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.peak, self._depth = 0, 0

    def __str__(self) -> str:
        return "\n".join(line and _INDENT + line for line in self.lines)

    def line(self, text: str = "") -> None:
        """Add a line with no term in it, or only such as `use` gave."""
        self.lines.append(text and _INDENT * self._depth + text)

    def use(self, term: Expression) -> str:
        """The code of a term. Its `peak` is noted."""
        self.peak = max(self.peak, term.peak)
        return term.code

    def extend(self, other: "Body") -> None:
        """Go on with another's statements."""
        self.peak = max(self.peak, other.peak)
        for line in other.lines:
            self.line(line)

    @contextmanager
    def nested(self, opening: str) -> Iterator[None]:
        """Put the statements that follow between braces."""
        self.line(f"{opening} {{".lstrip())
        self._depth += 1
        yield
        self._depth -= 1
        self.line("}")

    def loop(self, index: str, count: int) -> AbstractContextManager[None]:
        """A loop from 0 to just under `count`."""
        return self.nested(f"for (size_t {index} = 0; {index} < {count}; {index}++)")

    def when(self, condition: Expression) -> AbstractContextManager[None]:
        """An `if`."""
        return self.nested(f"if ({self.use(condition)})")

    def let(self, name: str, value: Expression) -> Expression:
        """Give a value a name."""
        local = Expression.named(name, value.low, value.high)
        self.line(f"const {local.type} {name} = {self.use(_assignable(value, local.type))};")
        return local

    def flag(self, name: str, condition: Expression) -> Expression:
        """Give a condition a name."""
        self.line(f"const bool {name} = {self.use(condition)};")
        return Expression(name, 0, 1, Type.SHORT)

    def reads(self, name: str) -> bool:
        """Whether its statements use a parameter."""
        return any(re.search(rf"(?<![\w.>]){name}\b", line) for line in self.lines)

    def variable(self, name: str, low: int, high: int, first: Expression | int = 0) -> Expression:
        """A local that stays within these bounds, as the caller knows."""
        local = Expression.named(name, low, high)
        self.line(f"{local.type} {name} = {self.use(_assignable(Expression.of(first), local.type))};")
        return local

    def assign(self, local: Expression, value: Expression) -> None:
        """Change such a local."""
        value = value.within(local.low, local.high)
        self.line(f"{local.code} = {self.use(_assignable(value, local.type))};")

    def add(self, local: Expression, value: Expression) -> None:
        """Add to such a local."""
        if local.type == Type.WIDE:
            self.assign(local, local + value)
        else:
            self.line(f"{local.code} += {self.use(_assignable(value, local.type))};")

    def store(self, variable: Variable, value: Expression, *indices: str) -> None:
        """Write an element, which must hold the value. A seal that was broken stays so."""
        place = variable.at(*indices)
        if variable.is_sealed:
            self.line(f"self->seal -= {variable.storage.folded(place)};")
        self.store_at(variable.storage, place, value)
        if variable.is_sealed:
            self.line(f"self->seal += {variable.storage.folded(place)};")

    def store_at(self, storage: Storage, place: str, value: Expression) -> None:
        """Write to any lvalue of this storage."""
        statement, held = storage.written(place, value)
        self.use(held)
        self.line(statement)


def _assignable(value: Expression, kind: Type) -> Expression:
    """C itself widens an integer."""
    return value if value.type < kind < Type.WIDE else value.cast(kind)


# Exact sums of products that pass 64 bits, on a processor's own integers. Factors are cut into pieces, whose
# products fit. Those are added from the lowest place up. What lies below the next place is shifted out on the
# way, which loses nothing: the result is rounded down by a greater shift.

#: The bits of a piece, in order of preference. None leaves a factor whole.
_PIECE_BITS = None, 32, 30, 26, 22


class Piece(NamedTuple):
    """sign x term x 2**place."""

    term: Expression
    place: int = 0
    sign: int = 1

    def times(self, coefficient: int) -> Iterator["Piece"]:
        """Its product with a constant, in the fewest pieces that are signed powers of two of it."""
        place = self.place
        while coefficient:
            if coefficient & 1:
                digit = 2 - (coefficient & 3)
                coefficient -= digit
                yield Piece(self.term, place, self.sign * digit)
            coefficient, place = coefficient >> 1, place + 1


def cut(body: Body, name: str, value: Expression, bits: int | None) -> list[Piece]:
    """Each piece fits an int32_t. Only the last has a sign, unless they take all 32 bits."""
    if bits is None or value.bits <= min(bits + 1, 32):
        return [Piece(value)]
    pieces, rest = list[Piece](), body.let(name, value)
    while rest.bits > min(bits + 1, 32):
        above = rest.rounded(bits) if bits == 32 else rest >> bits
        above = body.let(f"{name}_above{len(pieces) or ''}", above)
        below = (
            (rest - (above << bits)).within(-(1 << 31), (1 << 31) - 1) if bits == 32 else rest.low_bits(bits)
        )
        pieces.append(Piece(body.let(f"{name}_below{len(pieces) or ''}", below), len(pieces) * bits))
        rest = above
    return [*pieces, Piece(rest, len(pieces) * bits)]


def products(left: Sequence[Piece], right: Sequence[Piece]) -> list[Piece]:
    """Each left piece times each right one."""
    return [Piece(a.term * b.term, a.place + b.place) for a in left for b in right]


def rounded_sum(body: Body, pieces: Sequence[Piece], shift: int) -> Expression:
    """The sum of some pieces, divided by 2**shift, to nearest and ties upward."""
    half = [Piece(Expression.of(1), shift - 1)] if shift > 0 else []
    ordered = sorted([*pieces, *half], key=lambda each: each.place)
    total, place, carries = Expression.of(0), min(ordered[0].place, shift), 0
    for term, own, sign in ordered:
        joined = total + (term << own - place)
        # Moving a short piece up is cheaper than moving the total down.
        is_cheap = term.type <= Type.INT32 and own < shift and joined.type <= max(total.type, Type.INT32)
        if not is_cheap and place < (next_place := min(own, shift)):
            total, place = total >> next_place - place, next_place
            if not total.is_constant:
                total, carries = body.let(f"carry{carries or ''}", total), carries + 1
        total = total + (term << own - place) if sign > 0 else total - (term << own - place)
    return total >> shift - place


def quickest(attempt: Callable[[int | None], tuple[Body, int]]) -> Body:
    """From a function that writes a sum with pieces of some bits, and gives the `peak` of its inner loop."""
    attempts = [*map(attempt, _PIECE_BITS)]
    return next((body for body, peak in attempts if not peak), attempts[0][0])
