"""Which variable a failed proof stumbled at. It only words a message, and nothing trusts it."""

from collections.abc import Iterator

from oselm.circuit.algebra.polynomials import Atom, Clamp, Floor, Key
from oselm.circuit.algebra.terms import Term, below
from oselm.circuit.step import Step


def first_unmatched(step: Step, found: set[Term], term: Term) -> str | None:
    """The first variable that no term was found to equal, though this term has all of its operands."""
    atoms = {own.detail for own in below(term) if own.kind == "leaf"}
    operands = {function.result: {own.detail} for own, every in step.functions.items() for function in every}
    for key, own in step.leaves.items():
        if (
            own not in found
            and own.detail not in atoms
            and own.detail not in (needed := set(_free_atoms(key)))
        ):
            operands[own] = needed
    return next(
        (name for own, name in step.names.items() if own not in found and operands.get(own, {None}) <= atoms),
        None,
    )


def _free_atoms(key: Key) -> Iterator[Atom]:
    for atoms, _ in key:
        for atom in atoms:
            yield from (
                _free_atoms(atom.definition.of) if isinstance(atom.definition, Floor | Clamp) else [atom]
            )
