"""The one definition of "this design is proven": its certificate holds, and its Verilog is its own."""

from dataclasses import dataclass
from functools import cache

from oselm.bitwidth.checker import Proof, Refuted, verify, verify_trained
from oselm.folder.verilog_file import Subject, VerilogStatus, compare, fault_of
from oselm.model.design.schema import Design
from oselm.support.fingerprint import code_version
from oselm.support.memos import recalls, remember

PROVEN_GUARANTEE = "no overflow for any input, for any number of steps (certificate checked)"


@dataclass(frozen=True)
class Verdict:
    """A `doubt` says why it is not proven, and may have a `cure`. A recalled verdict has no `proof`."""

    proof: Proof | None
    doubt: str = ""
    cure: str = ""

    @property
    def proven(self) -> bool:
        """Whether there is no doubt."""
        return not self.doubt

    @property
    def reason(self) -> str:
        """The doubt and the cure."""
        return f"{self.doubt}; {self.cure}" if self.cure else self.doubt

    @property
    def notes(self) -> list[str]:
        """For a result."""
        return [] if self.proven else [f"NOT PROVEN, so this core may overflow: {self.reason}"]

    def given(self, verilog: VerilogStatus, subject: Subject | None = None) -> "Verdict":
        """That on a file of Verilog too, by default the core's."""
        if self.doubt or verilog == "current":
            return self
        cure = "`oselm check` generates it again"
        return Verdict(
            None, fault_of(subject, verilog), f"move it away, and {cure}" if verilog == "edited" else cure
        )

    def with_file(self, subject: Subject, verilog: bytes | None) -> "Verdict":
        """The same, for a file that is yet to be compared."""
        return self.given(compare(subject, verilog), subject) if self.proven else self


def judge_certificate(design: Design, *, recall: bool = False) -> Verdict:
    """The verdict on a design that has no Verilog yet.

    With `recall` the cache may say that this code has verified all but the trained state. That spares a large
    design many seconds.
    """
    if design.certificate is None:
        return Verdict(None, f"method {design.method} has no certificate", "use --method proven")
    question = f"whether, by {_checker()}, {design.model_dump_json(exclude={'trained', 'name'})}"
    try:
        if recall and recalls(question, "holds"):
            verify_trained(design)
            return Verdict(None)
        proof = verify(design)
    except Refuted as error:
        return Verdict(None, f"the certificate does not hold ({error})")
    remember(question, "holds")
    return Verdict(proof)


def judge(design: Design, verilog: bytes | None, *, recall: bool = False) -> Verdict:
    """The verdict on a design and the Verilog of its core."""
    return judge_certificate(design, recall=recall).with_file(design, verilog)


@cache
def _checker() -> str:
    return code_version(("bitwidth", "host", "model"), ())
