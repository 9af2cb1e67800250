"""The theorem for one design: its source, and what Coq makes of it."""

import re
import time
from fractions import Fraction
from typing import NotRequired, TypedDict

from oselm.bitwidth.coq.library import Library, Rejected
from oselm.bitwidth.coq.terms import PREAMBLE, design_term
from oselm.bitwidth.coq.witnesses import Witness
from oselm.model.design.certificate import SLOPE_BITS, Certificate
from oselm.model.design.schema import Design
from oselm.support.errors import ToolError

BANNER = "(* Written by `oselm check --coq`, which replaces it at each run."

#: Those on which Coq's standard library builds the real numbers.
REAL_AXIOMS = (
    "ClassicalDedekindReals.sig_forall_dec",
    "ClassicalDedekindReals.sig_not_dec",
    "FunctionalExtensionality.functional_extensionality_dep",
)

# The cast leaves the one evaluation of the checker to the kernel, at Qed.
_THEOREM = """
From Oselm Require Soundness.

Theorem no_overflow : Oselm.Step.never_overflows core.
Proof. apply (Soundness.sound core claim evidence). vm_cast_no_check (eq_refl true). Qed.

Print Assumptions no_overflow.
"""
# It assumes nothing that the theorem above does not.
_LEAN_THEOREM = """
From Oselm Require Wrapping.

Theorem no_saturators : Oselm.Step.needs_no_saturators core.
Proof. apply Wrapping.lean_is_enough; [intros []; reflexivity | exact no_overflow]. Qed.
"""


class CoqOutcome(TypedDict):
    """What Coq made of a design."""

    holds: bool
    """Whether it proved that the design's integer step never overflows."""
    version: str
    """Coq's."""
    axioms: list[str]
    """All that the proof assumes, by `Print Assumptions`. Empty if there is no proof."""
    seconds: float
    """The time that Coq took on this design, without the one build of the general proof."""
    failed: NotRequired[list[str]]
    """If it does not hold: the conditions that Coq found false."""


def definitions(design: Design, witness: Witness) -> str:
    """Coq's `core`, `claim` and `evidence`."""
    assert design.certificate is not None
    return (
        f"Definition core : design := {design_term(design)}.\n\n"
        "(* The theorem does not depend on what the rest means: Coq checks it. *)\n"
        "From Oselm Require Import Checker.\n\n"
        f"Definition claim : certificate := {_certificate(design.certificate)}.\n\n"
        f"Definition evidence : witness := {_term(witness)}.\n"
    )


def instance_source(design: Design, witness: Witness) -> str:
    """The text of Instance.v."""
    banner = f"{BANNER}\n   Design {design.digest()}.\n   Step.v of oselm defines the claim at the end. *)\n"
    return (
        f"{banner}\n{PREAMBLE}\n{definitions(design, witness)}{_THEOREM}{_LEAN_THEOREM * bool(design.lean)}"
    )


def prove(library: Library, source: str) -> CoqOutcome:
    """Run Coq on an `instance_source`. Raises ToolError unless it gives a proof or a false condition."""
    start, failed = time.perf_counter(), []
    try:
        axioms = assumptions(library.run(source))
    except Rejected:
        question = "Eval vm_compute in failures core claim evidence.\n"
        said = library.run(f"{source.partition(_THEOREM)[0]}From Coq Require Import String.\n{question}")
        axioms, failed = [], re.findall(r'"([^"]*)"', said)
        if not failed:
            raise
    outcome = CoqOutcome(
        holds=not failed,
        version=library.coq.version,
        axioms=axioms,
        seconds=round(time.perf_counter() - start, 1),
    )
    if failed:
        outcome["failed"] = failed
    return outcome


def assumptions(printed: str) -> list[str]:
    """The names in the output of `Print Assumptions`. Raises ToolError for any but `REAL_AXIOMS`."""
    _, title, listed = printed.partition("Axioms:\n")
    if not title:
        raise ToolError("Coq did not print the assumptions of the proof")
    names = sorted(re.findall(r"^\S+", listed, re.MULTILINE))
    if others := [name for name in names if name not in REAL_AXIOMS]:
        raise ToolError(f"the proof assumes more than the real numbers: {', '.join(others)}")
    return names


def _certificate(claim: Certificate) -> str:
    fields: dict[str, object] = {
        name: Fraction(getattr(claim, name)) for name in ("floor", "headroom", "radius", "norm")
    }
    fields |= {name: tuple(map(Fraction, getattr(claim, name))) for name in ("h_weights", "q_weights")}
    fields["slopes"] = tuple(Fraction(slope, 2**SLOPE_BITS) for slope in claim.slopes or ())
    return _record(fields)


def _record(fields: dict[str, object]) -> str:
    def field(name: str, value: object) -> str:
        is_some = name == "of_trained" and value is not None
        return f"\n  {name} := {'Some ' * is_some}{_term(value)}"

    return "{|" + ";".join(field(*item) for item in fields.items()) + " |}"


def _term(value: object) -> str:
    """Coq reads hexadecimal faster than decimal."""
    if isinstance(value, int):
        return hex(value)
    if isinstance(value, Fraction):
        return f"(Qmake ({value.numerator:#x}) {value.denominator:#x})"
    if hasattr(value, "_asdict"):
        return _record(value._asdict())
    if isinstance(value, tuple):
        return (
            "[" + ("; " if value and isinstance(value[0], int) else ";\n    ").join(map(_term, value)) + "]"
        )
    assert value is None
    return "None"
