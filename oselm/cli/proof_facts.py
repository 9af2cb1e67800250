"""What Coq and the prover of the circuit found, as rows of a table for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from oselm.circuit.proof import CircuitOutcome
    from oselm.commands.check import CheckResult


def proof_facts(result: CheckResult) -> list[tuple[str, str]]:
    """None unless either was asked for."""
    proofs = []
    if outcome := result.get("coq"):
        found = "proves that the bit-true model never overflows"
        found = found if outcome["holds"] else f"rejects it at {outcome['failed'][0]}"
        proofs = [(f"Coq {outcome['version']}", f"{found} (coq/Instance.v, {outcome['seconds']} s)")]
        proofs += [("axioms", ", ".join(outcome["axioms"]))] * outcome["holds"]
    proofs += _circuit_facts(result["circuit"]) if "circuit" in result else []
    return proofs


def _circuit_facts(outcome: CircuitOutcome) -> list[tuple[str, str]]:
    if outcome["holds"]:
        return [("circuit", f"computes the step ({outcome['seconds']} s), {outcome['covers']}")]
    rows = [("first in doubt", outcome["differs"])] if "differs" in outcome else []
    if witness := outcome.get("witness"):
        words = f" is {witness['got']}, not {witness['expected']}" if "got" in witness else " is misframed"
        place = f"word {witness['word']} of response {len(witness['requests'])}"
        rows.append(("witness", f"{place}{words}; --json gives the requests"))
    return rows
