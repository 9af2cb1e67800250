"""From a term to a polynomial that equals it modulo 2**width."""

from collections.abc import Callable, Mapping

from oselm.circuit.algebra.polynomials import (
    Key,
    Value,
    constant,
    floored,
    minus,
    of_atom,
    plus,
    scaled,
    tightened,
    times,
    wrapped,
)
from oselm.circuit.algebra.terms import Term, table_word
from oselm.circuit.netlist.operators import COMPARISONS, as_signed, operator_of
from oselm.circuit.outcome import Undecided


class Meaning:
    """Some terms may be `given` their values, and some polynomials their intervals, as `facts`.

    A choice whose select is not decided goes to `choices`. Without that, it has no polynomial.
    """

    def __init__(
        self,
        given: Mapping[Term, Value] | None = None,
        facts: Mapping[Key, tuple[int, int]] | None = None,
        choices: Callable[["Meaning", Term], Value] | None = None,
    ) -> None:
        self._known: dict[Term, Value | str] = dict(given or {})
        self._facts, self._choices = facts, choices

    def value(self, term: Term) -> Value:
        """Raises `Undecided` if the rules give none."""
        if (found := self._known.get(term)) is None:
            try:
                found = self._worked_out(term)
                if self._facts and (ends := self._facts.get(found.key)):
                    found = Value(found.sum, *ends)
            except Undecided as reason:
                found = str(reason)
            self._known[term] = found
        if isinstance(found, str):
            raise Undecided(found)
        return found

    def signed(self, term: Term) -> Value:
        """Exactly the word, in two's complement."""
        return wrapped(self.value(term), term.width, True)

    def unsigned(self, term: Term) -> Value:
        """Exactly the word, without sign."""
        return wrapped(self.value(term), term.width, False)

    def number(self, term: Term) -> int | None:
        """The word, if it has one possible value."""
        try:
            found = self.value(term)
        except Undecided:
            return None
        return None if (number := found.number) is None else number % (1 << term.width)

    def _worked_out(self, term: Term) -> Value:
        """Laws: sums and products keep congruence modulo 2**width, and a slice is a floor."""
        kind, operands = term.kind, term.operands
        if kind == "leaf":
            return of_atom(term.detail)
        if kind == "constant":
            return constant(as_signed(term.detail, term.width))
        first, last = operands[0], operands[-1]
        if kind == "extend":
            return self.signed(first)
        if kind == "slice":
            return floored(self.value(first), term.detail)
        if kind == "concat":
            return plus(self.unsigned(first), scaled(self.value(last), 1 << first.width))
        if kind == "add":
            return plus(self.value(first), self.value(last))
        if kind == "subtract":
            return minus(self.value(first), self.value(last))
        if kind == "multiply":
            return times(self.value(first), self.value(last))
        if kind == "not":
            return minus(constant(-1), self.value(first))
        if kind in COMPARISONS:
            return self._compared(kind, first, last)
        return self._by_numbers(term)

    def _compared(self, kind: str, a: Term, b: Term) -> Value:
        """Law: a comparison is decided if the interval of the difference lies on one side of it."""
        for side in {"below": [self.unsigned], "less": [self.signed]}.get(kind, [self.signed, self.unsigned]):
            _, low, high = tightened(minus(side(a), side(b)))
            if kind == "equal" and (low == high or low > 0 or high < 0):
                return constant(int(low == high == 0))
            if kind != "equal" and (high < 0 or low >= 0):
                return constant(int(high < 0))
        raise Undecided("a comparison depends on data")

    def _by_numbers(self, term: Term) -> Value:
        """The operators that need some operand to have one possible value."""
        kind, first = term.kind, self.number(term.operands[0])
        if kind == "choose" and first is not None:
            return self.value(term.operands[2 - first])
        if kind == "choose" and self._choices:
            return self._choices(self, term)
        if kind == "read" and first is not None:
            return constant(as_signed(table_word(term.detail, first), term.width))
        if kind in ("and", "or", "xor"):
            numbers = first, self.number(term.operands[1])
            if None not in numbers:
                return constant(operator_of(kind, term.width, [term.width])(*numbers))
            if term.width == 1 and kind != "xor" and (decisive := int(kind == "or")) in numbers:
                return constant(decisive)
        raise Undecided(f"a result depends on data through an operator of kind {kind}")
