"""The one definition of "this design is proven": its certificate holds, and its Verilog is its own."""

from dataclasses import dataclass

from oselm.bitwidth.checker import Proof, Refuted, verify
from oselm.flow.verilog_file import FAULTS, Comparison, compare
from oselm.model.design import Design

PROVEN_GUARANTEE = "no overflow for any input, for any number of steps (certificate checked)"


@dataclass(frozen=True)
class Verdict:
    """Either the `proof`, or the `doubt` that says why there is none, and perhaps its `cure`."""

    proof: Proof | None
    doubt: str = ""
    cure: str = ""

    @property
    def reason(self) -> str:
        """The doubt and the cure."""
        return f"{self.doubt}; {self.cure}" if self.cure else self.doubt

    @property
    def notes(self) -> list[str]:
        """For a result."""
        return [] if self.proof else [f"NOT PROVEN, so this core may overflow: {self.reason}"]

    def given(self, verilog: Comparison) -> "Verdict":
        """That on the core, from that on its certificate."""
        if self.proof is None or verilog == "current":
            return self
        cure = "`oselm check` generates it again"
        return Verdict(None, FAULTS[verilog], f"move it away, and {cure}" if verilog == "edited" else cure)


def judge_certificate(design: Design) -> Verdict:
    """The verdict on a design that has no Verilog yet."""
    if design.certificate is None:
        return Verdict(None, f"method {design.method} has no certificate", "use --method proven")
    try:
        return Verdict(verify(design))
    except Refuted as error:
        return Verdict(None, f"the certificate does not hold ({error})")


def judge(design: Design, verilog: bytes | None) -> Verdict:
    """The verdict on a design and a file of Verilog."""
    verdict = judge_certificate(design)
    return verdict.given(compare(design, verilog)) if verdict.proof else verdict
