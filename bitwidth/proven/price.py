"""What the search for formats minimises first."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from oselm.model.algorithms.proven import DOT_OPERANDS, HIDDEN_OPERANDS, OUTER_OPERANDS
from oselm.model.numbers.formats import Format
from oselm.targets.c.price import excess_words
from oselm.targets.target import Multiplier


class Price(NamedTuple):
    """With `whole_words`, a bit is free until it begins a new word, and is worth a wider search then."""

    of: Callable[[Mapping[str, Format]], int]
    whole_words: bool = False


PROCESSOR = Price(excess_words, whole_words=True)


def in_multipliers(multiplier: Multiplier) -> Price:
    """Those of a lane, on an FPGA."""

    def tiles(formats: Mapping[str, Format]) -> int:
        return sum(
            multiplier.tiles(*(max(formats[name].signed_width for name in side) for side in sides))
            for sides in (HIDDEN_OPERANDS, DOT_OPERANDS, OUTER_OPERANDS)
        )

    return Price(tiles)
