"""The Verilog in a design folder: whether it is what the design generates, and its renewal."""

from functools import cache
from itertools import count
from pathlib import Path
from typing import Literal

from oselm.bitwidth.checker import Refuted, verify
from oselm.host.driver.description import text_digest
from oselm.host.files import replace_files
from oselm.model.design.schema import Design
from oselm.rtl.banner import has_banner, is_intact
from oselm.rtl.convert import to_verilog
from oselm.support.errors import DesignError
from oselm.support.fingerprint import code_version
from oselm.support.memos import recalls, remember
from oselm.targets.known import target_of

VERILOG_FILE = "oselm_core.v"

VerilogStatus = Literal["current", "edited", "older", "other", "missing"]

#: What is wrong with each but `current`.
FAULTS: dict[VerilogStatus, str] = {
    "edited": f"{VERILOG_FILE} is not what this design generates",
    "older": f"{VERILOG_FILE} is of another release, and cannot be compared",
    "other": f"{VERILOG_FILE} is of another design",
    "missing": f"{VERILOG_FILE} is missing",
}


def read_verilog(folder: Path) -> bytes | None:
    """The folder's file, if it has one."""
    path = folder / VERILOG_FILE
    return path.read_bytes() if path.is_file() else None


def generate(design: Design) -> bytes:
    """The design's Verilog. Its hash is kept in the user's cache, which spares `compare` a conversion."""
    verilog = to_verilog(design)
    remember(_question(design), text_digest(verilog))
    return verilog


def compare(design: Design, verilog: bytes | None, *, afresh: bool = False) -> VerilogStatus:
    """How a file stands to what this release generates for a design. With `afresh` the cache is not asked."""
    if verilog is None:
        return "missing"
    if not has_banner(verilog, design):
        return "other" if has_banner(verilog) else "edited"
    intact = is_intact(verilog)
    if intact is None:
        return "older" if b"endmodule" in verilog else "edited"
    if not intact:
        return "edited"
    digest = text_digest(verilog)
    if not afresh and recalls(_question(design), digest):
        return "current"
    return "current" if text_digest(generate(design)) == digest else "older"


@cache
def _generator() -> str:
    return code_version(("host", "model", "rtl", "targets"), ("myhdl",))


def _question(design: Design) -> str:
    core = design.digest(), design.lanes, design.lean, design.top, target_of(design).name
    return f"the Verilog, by {_generator()}, of {core}"


def place_aside(folder: Path, verilog: bytes) -> str:
    """A name under which a file can be kept: a free one, or one that holds the same already."""
    names = (f"{VERILOG_FILE}.old" + f".{number}" * (number > 1) for number in count(1))
    return next(
        name
        for name, path in ((name, folder / name) for name in names)
        if not (path.exists() or path.is_symlink()) or (path.is_file() and path.read_bytes() == verilog)
    )


def renew(folder: Path, design: Design, found: VerilogStatus) -> tuple[bytes, str]:
    """Generate the folder's Verilog again, and keep any old file, as it may hold edits. Also gives a note."""
    old, verilog = read_verilog(folder), generate(design)
    kept = {} if old is None else {place_aside(folder, old): old}
    replace_files(folder, {**kept, VERILOG_FILE: verilog})
    return verilog, f"{FAULTS[found]}, so it was generated again" + "".join(
        f"; the old file is {name}" for name in kept
    )


def current_verilog(folder: Path, design: Design) -> tuple[bytes, list[str]]:
    """The folder's Verilog, edits included. If it does not name this design it is new, with a note.

    That of a lean design is refused unless the certificate holds, as nothing else guards its variables.
    """
    if design.lean:
        try:
            verify(design)
        except Refuted as error:
            raise DesignError(
                f"a lean core needs a certificate that holds, and this one does not ({error}); "
                'run `oselm design` again, or take "lean" out of design.json'
            ) from None
    verilog = read_verilog(folder)
    if verilog is not None and has_banner(verilog, design):
        return verilog, []
    verilog, note = renew(folder, design, compare(design, verilog))
    return verilog, [note]
