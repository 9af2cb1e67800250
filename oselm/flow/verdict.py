"""The one definition of "this design is proven"."""

from dataclasses import dataclass

from oselm.bitwidth.checker import Proof, Refuted, verify
from oselm.model.design import Design

PROVEN_GUARANTEE = "no overflow for any input, for any number of steps (certificate checked)"


@dataclass(frozen=True)
class Verdict:
    """Either the `proof`, or the `reason` why there is none."""

    proof: Proof | None
    reason: str = ""


def judge_design(design: Design) -> Verdict:
    """Whether the certificate holds."""
    try:
        return Verdict(verify(design))
    except Refuted as error:
        return Verdict(None, str(error))
