"""Which variable of the step a term is."""

from oselm.circuit.algebra.meaning import Meaning
from oselm.circuit.algebra.pieces import Choices, at_point
from oselm.circuit.algebra.polynomials import Atom, Value, floored, twos_of, wrapped
from oselm.circuit.algebra.terms import Term, extended, joined, leaf, sliced, substituted, word
from oselm.circuit.outcome import Undecided
from oselm.circuit.step import Function, Step


class Recogniser:
    """Tells the terms that equal a variable of the step. `found` has those variables."""

    def __init__(self, step: Step) -> None:
        self._step, self.meaning = step, Meaning(choices=Choices())
        self._named: dict[Term, Term] = {}
        self._arguments: dict[tuple[int, int, int], Term] = {}
        self._lemmas: dict[tuple[Term, object], bool] = {}
        self.found: set[Term] = set()

    def __call__(self, term: Term) -> Term:
        """The same word, as that variable's leaf if there is one."""
        if term.kind in ("constant", "leaf"):
            return term
        if term not in self._named:
            self._named[term] = self._by_polynomial(term) or self._by_function(term) or term
        return self._named[term]

    def _by_polynomial(self, term: Term) -> Term | None:
        """Law: a word is its low bits, joined to its floor."""
        try:
            value = self.meaning.value(term)
        except Undecided:
            return None
        exact = wrapped(value, term.width, True)
        if found := self._multiple(value, term.width) or (
            exact is not value and self._multiple(exact, term.width)
        ):
            return found
        for bits in self._step.low_bits:
            if bits < term.width and (found := self._multiple(floored(exact, bits), term.width - bits)):
                return joined(sliced(term, 0, bits), found)
        return None

    def _multiple(self, value: Value, width: int) -> Term | None:
        """A word of this value, if that is a variable times a power of two."""
        twos = twos_of(value)
        if (variable := self._step.leaves.get(floored(value, twos).key)) is None:
            return None
        self.found.add(variable)
        return extended(joined(word(0, twos), variable) if twos else variable, width)

    def _by_function(self, term: Term) -> Term | None:
        if not isinstance(argument := term.sole, Term):
            return None
        low, high, width = argument.detail.low, argument.detail.high, argument.width
        for function in self._step.functions.get(argument, ()):
            # One lemma for every word of that width serves all nodes and samples. Its own range may be
            # needed.
            for ends in ((-(1 << width - 1), (1 << width - 1) - 1),) * (low < 0) + ((low, high),):
                if term.width == function.result.width and self._lemma(term, argument, ends, function):
                    self.found.add(function.result)
                    return function.result
        return None

    def _lemma(self, term: Term, argument: Term, ends: tuple[int, int], function: Function) -> bool:
        if (key := (*ends, argument.width)) not in self._arguments:
            self._arguments[key] = leaf(Atom(*ends), argument.width)
        any_word = self._arguments[key]
        shape = substituted(term, {argument: any_word})
        if (shape, function.kind) not in self._lemmas:
            # A few points spare most other terms the attempt.
            points = [ends[1] - (ends[1] - ends[0]) * third // 3 for third in (0, 1, 2)]
            try:
                is_likely = all(at_point(shape, any_word, point) == function.point(point) for point in points)
            except Undecided:
                is_likely = False
            self._lemmas[shape, function.kind] = is_likely and function.is_shown(shape, any_word)
        return self._lemmas[shape, function.kind]
