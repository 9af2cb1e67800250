"""Decide questions about Verilog: Yosys turns it into gates, and a model checker takes those."""

import hashlib
import re
import shutil
import subprocess
from pathlib import Path
from typing import Literal

from filelock import FileLock

from oselm.support.cache import cache_folder
from oselm.support.errors import ToolError
from oselm.targets.yowasp import run_yosys

Answer = Literal["holds", "fails", "unknown"]
Engine = Literal["pdr", "dprove", "explore"]
LOG_FILE = "answer.log"

_NAMES = ("yosys-abc", "berkeley-abc", "abc")
_GATES_FILE = "model.aig"
_MOST_STATES = 30_000_000
# Memories start with any content, and an undefined value is any value, anew in each cycle.
_TO_GATES = (
    "delete -output",
    "opt_clean",
    "async2sync",
    "memory_map -formal",
    "formalff -setundef -clk2ff -ff2anyinit",
    "setundef -undriven -anyseq",
    "opt -fast -keepdc",
    "techmap",
    "opt_clean",
    "dffunmap",
    "aigmap",
    "opt_clean",
    f"write_aiger -I -B -zinit {_GATES_FILE}",
)


def missing_abc() -> str | None:
    """Why the model checker cannot run here, or None if it can."""
    return (
        None if any(map(shutil.which, _NAMES)) else "ABC is not installed: install the package berkeley-abc"
    )


def with_properties(verilog: str, properties: str) -> str:
    """A module with more text before its end, where every signal is in scope."""
    body, end, rest = verilog.rpartition("endmodule")
    return f"{body}{properties}\n{end}{rest}"


def decide(verilog: str, top: str, folder: Path, engine: Engine, *, seconds: int = 1800) -> Answer:
    """Whether every `assert` holds for ever, under every `assume`.

    `pdr` suits a property with a local cause, and `dprove` two circuits that should agree. `explore`
    visits every state, which suits the core's control: it is small, but its runs are too long for both.
    """
    if cause := missing_abc():
        raise ToolError(cause)
    if not re.search(r"\bassert ?\(", verilog):
        raise ValueError("there is nothing to decide: the Verilog asserts nothing")
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob("*.aig"):
        stale.unlink()
    (folder / "model.v").write_text(verilog, encoding="utf-8")
    run_yosys(
        folder / "yosys.log",
        "read_verilog -formal -noautowire model.v",
        f"prep -flatten -top {top}",
        *_TO_GATES,
    )
    job = "lcorr; dc2; write_aiger small.aig" if engine == "explore" else engine
    abc = next(filter(None, map(shutil.which, _NAMES)))
    try:
        log = _output(
            [abc, "-c", f"read_aiger {_GATES_FILE}; fold; strash; orpos; scleanup; {job}"], folder, seconds
        )
        if engine == "explore":
            log = _output([_explorer(), "small.aig", str(_MOST_STATES)], folder, seconds)
    except subprocess.TimeoutExpired:
        log = f"no answer in {seconds} s"
    (folder / LOG_FILE).write_text(log, encoding="utf-8")
    if re.search(
        r"was asserted in frame|Networks are (NOT EQUIVALENT|not equivalent)|\bSATISFIABLE|^fails:", log
    ):
        return "fails"
    proved = re.search(r"Property proved|Networks are equivalent|UNSATISFIABLE|^holds:", log)
    return "holds" if proved else "unknown"


def _output(command: list[str], folder: Path, seconds: int) -> str:
    return subprocess.run(
        command, cwd=folder, capture_output=True, encoding="utf-8", check=False, timeout=seconds
    ).stdout


def _explorer() -> str:
    source = Path(__file__).with_name("explore.cpp")
    program = cache_folder() / f"explore-{hashlib.sha256(source.read_bytes()).hexdigest()[:20]}"
    with FileLock(f"{program}.lock"):
        if not program.exists():
            subprocess.run(["g++", "-std=c++17", "-O2", "-o", f"{program}.new", source], check=True)
            Path(f"{program}.new").replace(program)
    return str(program)
