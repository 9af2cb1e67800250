"""A circuit with one clock, as plain data. A net is named by the place of the cell that drives it."""

from collections.abc import Mapping
from typing import NamedTuple

#: A word, or one of which only some bits are known: those bits, and the mask of the others.
Partial = int | tuple[int, int]


class Cell(NamedTuple):
    """An operator, or one of `input`, `constant`, `unknown`, `register` and `read`.

    `detail` is a slice's lowest bit, a constant's word, or the memory of a read, whose operand is its
    address.
    A register's operand is its next value. Any other cell stands after its operands.
    """

    kind: str
    width: int
    operands: tuple[int, ...] = ()
    detail: int = 0


class WritePort(NamedTuple):
    """Nets that act at the clock's edge."""

    enable: int
    address: int
    data: int


class Storage(NamedTuple):
    """A memory with a port to write, whose words start unknown; or else a `table` of constants."""

    name: str
    depth: int
    port: WritePort | None
    table: tuple[int | None, ...] = ()


class Circuit(NamedTuple):
    """`initial` has each register at power-up. The `names` of registers are hints, which nothing trusts."""

    cells: list[Cell]
    memories: list[Storage]
    ports: Mapping[str, int]
    initial: Mapping[int, Partial]
    names: Mapping[str, int]
