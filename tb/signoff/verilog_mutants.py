"""Small faults in a core's Verilog, one at a time, and the proof that one changes nothing."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from oselm.rtl.convert import TOP
from oselm.tb.signoff.solver import decide

_STATEMENT = re.compile(r"\s*(?:assign |if \(\w+\) )?(\w+)(?:\[\w+\])? <?= (.*);")
_CONDITION = re.compile(r"\s*(?:else )?if \((.*)\) begin")
_SWAPS = {
    "+": "-",
    "-": "+",
    "*": "+",
    "&&": "||",
    "||": "&&",
    "|": "&",
    "==": "!=",
    "!=": "==",
    "<<": ">>",
    ">>": "<<",
}
_SWAPS |= {"<": "<=", "<=": "<", ">": ">=", ">=": ">"}
_CLOCK, _CHOICE_FILE = "always @(posedge aclk) ", "mutant.hex"
_OUTPUTS = ("s_axis_tready", "m_axis_tvalid", "m_axis_tdata", "m_axis_tkeep", "m_axis_tlast")


class Mutant(NamedTuple):
    """Line `number`, from 0, reads `new` in place of `old`."""

    number: int
    old: str
    new: str

    def applied_to(self, source: str) -> str:
        """The whole text, with the fault."""
        lines = source.split("\n")
        assert lines[self.number] == self.old
        return "\n".join([*lines[: self.number], self.new, *lines[self.number + 1 :]])


def _variants(expression: str) -> Iterator[str]:
    """The expression inverted, with one operator swapped, or with one number one greater."""
    yield f"~({expression})"
    plain = re.sub(r"\[[^\]]*\]", lambda bounds: "_" * len(bounds[0]), expression)  # or it would not compile
    for found in re.finditer(r"(?<= )(&&|\|\||[=!<>]=|<<|>>|[-+*|<>])(?= )", plain):
        yield expression[: found.start()] + _SWAPS[found[0]] + expression[found.end() :]
    for found in re.finditer(r"(?:^|(?<= ))\d+(?=\)|$)", plain):
        yield expression[: found.start()] + str(int(found[0]) + 1) + expression[found.end() :]


def _is_overwritten(lines: list[str], number: int) -> bool:
    """Whether a line is a value that nothing reads: MyHDL's zero for a variable, or a concatenation's pad."""
    if re.fullmatch(r"assign \w+_event_counter_flags\[\d+\] = 'b0;", lines[number]):
        return True
    if not (match := re.fullmatch(r"( +)(\w+) = 0;", lines[number])):
        return False
    name = rf"\b{match[2]}\b"
    use = next((line for line in islice(lines, number + 1, None) if re.search(name, line)), "")
    return use.startswith(f"{match[1]}{match[2]} = ") and len(re.findall(name, use)) == 1


def mutants(verilog: str) -> list[Mutant]:
    """Every mutant of every statement and condition that can reach an output. The rest is dead code."""
    sources: defaultdict[str, set[str]] = defaultdict(set)
    found: list[tuple[Mutant, set[str]]] = []
    # The targets of the process that a line is in, and the names in its conditions so far.
    targets: set[str] = set()
    conditions: set[str] = set()
    lines = verilog.split("\n")
    for number, line in enumerate(lines):
        if line.startswith(("always", "assign", "initial")):
            targets, conditions = set(), set()
        text = re.sub(r"^always @\(posedge aclk\)(?= \w+ <=)", lambda opening: " " * len(opening[0]), line)
        if match := _CONDITION.fullmatch(text):
            conditions.update(re.findall(r"\w+", match[1]))
            changes = [f"!({match[1]})", *list(_variants(match[1]))[1:]]
            found += [
                (Mutant(number, line, line[: match.start(1)] + new + line[match.end(1) :]), targets)
                for new in changes
            ]
        elif _is_overwritten(lines, number):
            continue
        elif (match := _STATEMENT.fullmatch(text)) and "'h" not in match[2][:5]:  # a ROM's words are data
            targets.add(match[1])
            sources[match[1]] |= conditions | set(re.findall(r"\w+", line))
            changed = [line[: match.start(2)] + new + ";" for new in _variants(match[2])]
            changed += [";"] * (
                " <= " in line[: match.start(2)] and text == line
            )  # the assignment is forgotten
            found += [(Mutant(number, line, new), {match[1]}) for new in changed]
    live, fresh = set(), set(_OUTPUTS)
    while fresh:
        live |= fresh
        fresh = {name for target in fresh for name in sources[target]} - live
    return [mutant for mutant, affected in found if affected & live]


def with_every_mutant(verilog: str, chosen: Sequence[Mutant]) -> str:
    """One core that acts as the mutant whose number, from 1, `choose` has left in its folder; at 0 as itself.

    Compiling it once is many times quicker than compiling each.
    """
    lines = verilog.split("\n")
    for number, mutant in enumerate(chosen, 1):
        active, old = f"m_chosen[0] == {number}", lines[mutant.number]
        if match := _CONDITION.fullmatch(old):
            new = mutant.new[match.start(1) : -len(") begin")]
            line = f"{old[: match.start(1)]}{active} ? |({new}) : |({match[1]})) begin"
        elif old.startswith("assign "):  # no mutation changes an expression's width or sign
            (target, _, new), was = mutant.new[:-1].partition(" = "), old[:-1].partition(" = ")[2]
            line = f"{target} = {active} ? ({new}) : ({was});"
        else:
            new, was = (text.removeprefix(_CLOCK) for text in (mutant.new, old))
            line = _CLOCK * old.startswith(_CLOCK) + f"if ({active}) begin {new} end else begin {was} end"
        lines[mutant.number] = line
    ports, end, body = "\n".join(lines).partition("\n);")
    return f'{ports}{end} reg [31:0] m_chosen [0:0]; initial $readmemh("{_CHOICE_FILE}", m_chosen);{body}'


def choose(folder: Path, number: int) -> None:
    """Select a mutant of `with_every_mutant`, for a run in this folder."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _CHOICE_FILE).write_text(f"{number:x}\n")


def is_idle_flag(verilog: str, mutant: Mutant, quiet_cycles: int) -> bool:
    """Whether a mutant only lets a reset leave a flag in a delay line, where it can do no harm.

    After a reset no sweep runs for `quiet_cycles`, as a state must be loaded first. A flag that comes out
    before then changes nothing if all that it does is clear an address, which is zero, or restart a sum,
    which the next sweep restarts anyway.
    """
    if not (match := re.fullmatch(r" +(\w+)_line <= 0;", mutant.old)):
        return False
    length = re.search(rf"reg \[(\d+):0\] {match[1]}_line\b", verilog)
    flag = rf"\b{match[1]}_value\b"
    harmless = (
        rf"wire {flag};|assign {flag} =|if \(\({flag} \|\| \(!aresetn\)\)\) begin\s+\w+ <= 0;\s+end"
        rf"|if \({flag}\) begin\s+\w+_accumulator\d*_value <= \w+;\s+end"
    )
    uses, excused = (len(re.findall(pattern, verilog)) for pattern in (flag, harmless))
    return length is not None and int(length[1]) < quiet_cycles and 2 < uses == excused


def is_equivalent(verilog: str, mutant: Mutant, folder: Path, seconds: int = 40) -> bool:
    """Whether it is proved that no inputs ever tell the two apart, from power-up with memories of zeros."""
    widths = {
        "aclk": 1,
        "aresetn": 1,
        "s_axis_tdata": 64,
        "s_axis_tkeep": 8,
        "s_axis_tlast": 1,
        "s_axis_tvalid": 1,
        "m_axis_tready": 1,
    }
    text = verilog + mutant.applied_to(verilog).replace(f"module {TOP}", "module mutant")
    text += f"module miter ({', '.join(f'input [{bits - 1}:0] {name}' for name, bits in widths.items())});\n"
    for side, module in (("a", TOP), ("b", "mutant")):
        slices = dict(zip(_OUTPUTS, ("0", "1", "65:2", "73:66", "74"), strict=True))
        ports = [
            *(f".{name}({name})" for name in widths),
            *(f".{name}({side}[{bits}])" for name, bits in slices.items()),
        ]
        text += f"wire [74:0] {side};\n{module} core_{side} ({', '.join(ports)});\n"
    text += "always @* assert (a[1] ? a == b : a[1:0] == b[1:0]);\nendmodule\n"
    return decide(text, "miter", folder, "dprove", seconds=seconds, zero_memories=True) == "holds"
