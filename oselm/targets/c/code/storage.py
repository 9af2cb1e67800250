"""How values lie in memory: in the caller's struct, or as constants."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oselm.host.states.image import value_bytes
from oselm.targets.c.code.terms import LIMB_BITS, Term, Type, limbs_of, literal, signed_bits

_COLUMNS = 110


@dataclass(frozen=True)
class Storage:
    """The least type for values from `low` to `high`. Past 64 bits it is a struct, named after the `stem`."""

    stem: str
    low: int
    high: int

    @property
    def size(self) -> int:
        """In bytes, as in a saved state."""
        return value_bytes(signed_bits(self.low, self.high))

    @property
    def limbs(self) -> int:
        """Those of a struct, or 0."""
        return 8 * self.size // LIMB_BITS * (self.size > 8)

    @property
    def unit(self) -> int:
        """The bytes of the integers that it is made of."""
        return LIMB_BITS // 8 if self.limbs else self.size

    def __str__(self) -> str:
        return f"{self.stem}_long{8 * self.size}" if self.limbs else f"int{8 * self.size}_t"

    def whole(self) -> "Storage":
        """With every value that the type can hold, as a caller may pass any."""
        return Storage(self.stem, -(1 << 8 * self.size - 1), (1 << 8 * self.size - 1) - 1)

    def read(self, place: str) -> Term:
        """The value that an lvalue of this type holds."""
        if self.limbs:
            return Term(
                f"wide_read({place}.limb, {self.limbs})", self.low, self.high, Type.WIDE, 8 * self.size
            )
        return Term(place, self.low, self.high, Type(max(8 * self.size, Type.SHORT)))

    def written(self, place: str, value: Term) -> tuple[str, Term]:
        """The statement that stores a value, and the term that it holds."""
        assert self.low <= value.low and value.high <= self.high
        if self.limbs:
            value = value.cast(Type.WIDE)
            return f"wide_write({place}.limb, {self.limbs}, {value.code});", value
        value = value.tight() if value.type > 8 * self.size else value
        if self.size >= 4 or value.is_constant:
            return f"{place} = {value.code};", value
        return f"{place} = ({self})({value.code.removeprefix('(int32_t)')});", value

    def literal(self, value: int) -> str:
        """An initialiser."""
        return f"{{{limbs_of(value, self.limbs)}}}" if self.limbs else literal(value)


@dataclass(frozen=True)
class Variable:
    """A member of the struct, or with `values` a constant. `path` leads to it."""

    name: str
    storage: Storage
    shape: tuple[int, ...] = ()
    path: str = "self->"
    values: Any = None

    @classmethod
    def constant(cls, stem: str, name: str, values: Any) -> "Variable":
        """A vector or a matrix."""
        values = np.array(values, dtype=object)
        return cls(name, Storage(stem, int(values.min()), int(values.max())), values.shape, "", values)

    @property
    def size(self) -> int:
        """In bytes."""
        return self.storage.size * math.prod(self.shape)

    def at(self, *indices: str) -> str:
        """An element, as an lvalue. A scalar passes over any index."""
        return self.path + self.name + "".join(f"[{index}]" for index in indices[: len(self.shape)])

    def read(self, *indices: str) -> Term:
        """An element's value."""
        return self.storage.read(self.at(*indices))

    @property
    def declaration(self) -> str:
        """With no semicolon."""
        return f"{self.storage} {self.name}" + "".join(f"[{count}]" for count in self.shape)

    @property
    def definition(self) -> str:
        """That of a constant."""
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
