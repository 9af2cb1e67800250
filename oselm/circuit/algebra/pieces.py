"""Functions of one word, proved piece by piece: saturators, and the tables of activations."""

from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from itertools import accumulate

from oselm.circuit.algebra.meaning import Meaning
from oselm.circuit.algebra.polynomials import (
    Atom,
    Value,
    are_congruent,
    clamped,
    constant,
    floored,
    minus,
    of_atom,
    plus,
    scaled,
    tightened,
    times,
)
from oselm.circuit.algebra.terms import Term, below, extended, joined, leaf, sliced, substituted, word
from oselm.circuit.netlist.operators import as_signed
from oselm.circuit.outcome import Undecided

#: What a term should be on a piece of its argument. None if that is not one polynomial there.
Piecewise = Callable[[Value], Value | None]

_MOST_PIECES = 1 << 16
_SOURCES = frozenset(("leaf", "add", "subtract", "multiply"))


def holds_on(term: Term, argument: Term, low: int, high: int, wanted: Piecewise) -> bool:
    """Law: what holds on each piece of an interval holds on all of it.

    A piece that is not decided is halved.
    """
    pieces = [(low, high)] * (low <= high)
    for _ in range(_MOST_PIECES):
        if not pieces:
            return True
        low, high = pieces.pop()
        piece = of_atom(Atom(low, high))
        with suppress(Undecided):
            if (expected := wanted(piece)) and are_congruent(
                Meaning({argument: piece}).value(term), expected, term.width
            ):
                continue
        if low == high:
            return False
        # Selects change at round numbers, so the cut is the roundest one.
        bits = (low ^ high).bit_length() - 1
        middle = 0 if low < 0 <= high else high >> bits << bits
        pieces += [(low, middle - 1), (middle, high)]
    return False


def at_point(term: Term, argument: Term, number: int) -> int:
    """A function of one word, as a signed number."""
    return as_signed(substituted(term, {argument: word(number, argument.width)}).detail, term.width)


def clamp_on_piece(value: Value, low: int, high: int) -> Value | None:
    """The clamp of a value that lies on one side of each limit."""
    if value.high <= low or value.low >= high:
        return constant(max(low, min(high, value.low)))
    return value if low <= value.low and value.high <= high else None


class Choices:
    """The meaning of a choice that data decides. It is a clamp of one word, or else it selects by a flag."""

    def __init__(self) -> None:
        self._arguments: dict[int, Term] = {}
        self._clamps: dict[Term, tuple[int, int, int, int] | None] = {}

    def __call__(self, meaning: Meaning, term: Term) -> Value:
        select, if_one, if_zero = term.operands
        if select.kind == "leaf":  # law: with s = -1 or 0, s ? a : b = b + s (b - a)
            otherwise = meaning.value(if_zero)
            return plus(otherwise, times(meaning.signed(select), minus(otherwise, meaning.value(if_one))))
        parts = _parts_of_its_word(term)
        whole = reduce(joined, parts)
        value = tightened(meaning.signed(whole))
        # Law: a word whose value fits fewer bits is their extension. A saturator may see only those.
        for width in whole.width, min(whole.width, max(value.high, ~value.low).bit_length() + 1):
            argument = self._argument(width)
            wide, lows = (
                extended(argument, whole.width),
                accumulate((part.width for part in parts), initial=0),
            )
            shape = substituted(
                term, {part: sliced(wide, low, part.width) for part, low in zip(parts, lows, strict=False)}
            )
            if shape not in self._clamps:
                self._clamps[shape] = _as_clamp(shape, argument)
            if found := self._clamps[shape]:
                down, up, low, high = found
                return clamped(scaled(floored(value, down), 1 << up), low, high)
        raise Undecided("a choice is no saturator")

    def _argument(self, width: int) -> Term:
        if width not in self._arguments:
            self._arguments[width] = leaf(Atom(-(1 << width - 1), (1 << width - 1) - 1), width)
        return self._arguments[width]


def _sources(term: Term) -> list[Term]:
    return [own for own in below(term, lambda own: own.kind in _SOURCES) if own.kind in _SOURCES]


def _parts_of_its_word(choice: Term) -> list[Term]:
    """Terms of which alone a choice is a function, the lowest first.

    The last is what its select reads. A tiled product has low bits that come from elsewhere.
    """
    tops = _sources(choice.operands[0])
    if len(tops) != 1:
        raise Undecided("a choice depends on more than one word")
    if _sources(choice) == tops:
        return tops

    def is_part(term: Term) -> bool:
        return term is tops[0] or tops[0] not in _sources(term)

    return [own for own in below(choice, is_part) if is_part(own) and _sources(own) not in ([], tops)] + tops


def _as_clamp(term: Term, argument: Term) -> tuple[int, int, int, int] | None:
    """Shifts down and up, and limits, for which the term is the clamp of its shifted argument.

    They are guessed from a few points, and then proved.
    """
    least, most = argument.detail.low, argument.detail.high
    low, zero, high = (at_point(term, argument, point) for point in (least, 0, most))
    steps = ((bits, at_point(term, argument, 1 << bits) - zero) for bits in range(argument.width - 1))
    down, up = next(((bits, step.bit_length() - 1) for bits, step in steps if step > 0), (0, 0))

    def wanted(piece: Value) -> Value | None:
        return clamp_on_piece(scaled(floored(piece, down), 1 << up), low, high)

    return (down, up, low, high) if low <= high and holds_on(term, argument, least, most, wanted) else None
