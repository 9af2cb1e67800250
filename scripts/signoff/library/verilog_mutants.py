"""Small faults in a core's Verilog, one at a time."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from scripts.signoff.library.processes import outputs, processes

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
    for found in re.finditer(r"(?:^|(?<= )|(?<='d)|(?<='sd))\d+(?=\)|$)", plain):
        yield expression[: found.start()] + str(int(found[0]) + 1) + expression[found.end() :]


def _is_overwritten(lines: list[str], number: int) -> bool:
    """Whether a line is a value that nothing reads: MyHDL's zero for a variable, or a concatenation's pad."""
    if re.fullmatch(r"assign \w+_flags\[\d+\] = 'b0;", lines[number]):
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
    lines = verilog.split("\n")
    for process in processes(verilog):
        found += _in_process(lines, process, sources)
    live, fresh = set(), outputs(verilog)
    while fresh:
        live |= fresh
        fresh = {name for target in fresh for name in sources[target]} - live
    return [mutant for mutant, affected in found if affected & live]


def _in_process(
    lines: list[str], process: range, sources: defaultdict[str, set[str]]
) -> list[tuple[Mutant, set[str]]]:
    """Its mutants, each with the signals that it affects. Adds to `sources` what each target reads."""
    found: list[tuple[Mutant, set[str]]] = []
    assigned: set[str] = set()
    conditions: set[str] = set()  # the names in those so far
    for number in process:
        line = lines[number]
        text = re.sub(r"^always @\(posedge aclk\)(?= \w+ <=)", lambda opening: " " * len(opening[0]), line)
        if match := _CONDITION.fullmatch(text):
            conditions.update(re.findall(r"\w+", match[1]))
            changes = [f"!({match[1]})", *list(_variants(match[1]))[1:]]
            found += [
                (Mutant(number, line, line[: match.start(1)] + new + line[match.end(1) :]), assigned)
                for new in changes
            ]
        elif _is_overwritten(lines, number):
            continue
        elif (match := _STATEMENT.fullmatch(text)) and "'h" not in match[2][:5]:  # a ROM's words are data
            assigned.add(match[1])
            sources[match[1]] |= conditions | set(re.findall(r"\w+", line))
            changed = [line[: match.start(2)] + new + ";" for new in _variants(match[2])]
            changed += [";"] * (
                " <= " in line[: match.start(2)] and text == line
            )  # the assignment is forgotten
            found += [(Mutant(number, line, new), {match[1]}) for new in changed]
    return found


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
    (folder / _CHOICE_FILE).write_text(f"{number:x}\n", encoding="utf-8")
