"""The proof that a mutant changes nothing: the rest of the core cannot tell its part from the old one."""

import re
from pathlib import Path

from scripts.signoff.library.processes import outputs, processes, signals, targets
from scripts.signoff.library.solver import decide
from scripts.signoff.library.verilog_mutants import Mutant


def is_equivalent(verilog: str, mutant: Mutant, folder: Path) -> bool:
    """The part is the changed process alone, with its readers, or with all that read it through wires.

    Each has the wires that feed it, back to their registers, and holds no memory.
    """
    every = processes(verilog)
    plain = {lines: text for lines, text in every.items() if not re.search(r"_words\[|^assign \w+\[", text)}
    own = {lines for lines in plain if mutant.number in lines}
    known = set(signals(verilog))

    def readers(part: set[range]) -> set[range]:
        written = {name for lines in part for name in targets(plain[lines])} & known
        return {lines for lines, text in plain.items() if written & _names(text)}

    near = far = own | readers(own)
    while more := readers({lines for lines in far if plain[lines].startswith("assign ")}) - far:
        far = far | more
    parts = (_with_wires(part, plain) for part in (own, near, far))
    return bool(own) and any(_acts_alike(verilog, mutant, part, folder) for part in parts)


def _with_wires(part: set[range], plain: dict[range, str]) -> set[range]:
    wires = {targets(text)[0]: lines for lines, text in plain.items() if text.startswith("assign ")}
    while more := {wires[name] for lines in part for name in _names(plain[lines]) & wires.keys()} - part:
        part = part | more
    return part


def _names(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))


def _acts_alike(verilog: str, mutant: Mutant, part: set[range], folder: Path) -> bool:
    """Whether all that leaves these processes is the same from power-up, whatever enters them."""
    known, sources = signals(verilog), (verilog.split("\n"), mutant.applied_to(verilog).split("\n"))
    numbers = sorted(number for lines in part for number in lines)
    old, new = ("\n".join(source[number] for number in numbers) for source in sources)
    written = sorted(set(targets(old)) & set(known))
    read = sorted(_names(old) & set(known) - set(written) | {"aclk"})
    outside = outputs(verilog).union(
        *(_names(text) for lines, text in processes(verilog).items() if lines not in part)
    )
    constants = "".join(re.findall(r"(?m)^localparam .*\n", verilog))
    text = f"module miter ({', '.join(f'input{known[name].kind} {name}' for name in read)});\n{constants}"
    for name in written:
        kind, initial, _ = known[name]
        for copy in (name, f"{name}_changed"):
            text += f"reg{kind} {copy} = {initial};\n" if initial else f"wire{kind} {copy};\n"
    new = re.sub(rf"(\b(?:{'|'.join(written)})\b|begin: \w+)", r"\1_changed", new)
    # Data means nothing while no word is on offer.
    idle = {"m_axis_tdata": "!m_axis_tvalid || "} if "m_axis_tvalid" in written else {}
    same = " && ".join(
        f"({idle.get(name, '')}{name} == {name}_changed)" for name in written if name in outside
    )
    text += f"{old}\n{new}\nalways @* assert ({same});\nendmodule\n"
    return decide(text, "miter", folder, "dprove", seconds=60) == "holds"
