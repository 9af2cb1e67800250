"""Exact sums of products that pass 64 bits, on a processor's own integers.

Factors are cut into pieces, whose products fit. Those are added from the lowest place up. What lies below the
next place is shifted out on the way, which loses nothing: the result is rounded down by a greater shift.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from oselm.targets.c.code.body import Body
from oselm.targets.c.code.terms import Term, Type

#: The bits of a piece, in order of preference. None leaves a factor whole.
_PIECE_BITS = None, 32, 30, 26, 22


class Piece(NamedTuple):
    """sign x term x 2**place."""

    term: Term
    place: int = 0
    sign: int = 1

    def times(self, coefficient: int) -> Iterator["Piece"]:
        """With a piece for each of the fewest signed powers of two that add up to it."""
        place = self.place
        while coefficient:
            if coefficient & 1:
                digit = 2 - (coefficient & 3)
                coefficient -= digit
                yield Piece(self.term, place, self.sign * digit)
            coefficient, place = coefficient >> 1, place + 1


def cut(body: Body, name: str, value: Term, bits: int | None) -> list[Piece]:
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
    """Each by each."""
    return [Piece(a.term * b.term, a.place + b.place) for a in left for b in right]


def rounded_sum(body: Body, pieces: Sequence[Piece], shift: int) -> Term:
    """Their sum divided by 2**shift, to nearest and ties upward."""
    ordered = sorted([*pieces, *[Piece(Term.of(1), shift - 1)] * (shift > 0)], key=lambda each: each.place)
    total, place, carries = Term.of(0), min(ordered[0].place, shift), 0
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
