"""The RAM and the flash that a C library takes, with no compiler. `make bench-c` checks the estimates."""

import re
from typing import TypedDict

from oselm.targets.c.library import Library

#: The bytes of each member that only the header's template declares: in the decision, and after it.
_OF_DECISION = {"classify": [2], "regress": [], "anomaly": [1, 1]}
_OF_FRONT_END, _OF_DETECTOR, _OF_ANY = [4, 2], [2, 1, 1, 1], [1]
_STACK, _STACK_PER_LIMB, _STACK_PER_WIDE_CALL_AND_LIMB = 512, 64, 3
#: For the templates' own functions, and for each operator or call in the generated ones.
_CODE = {"any": 1700, "anomaly": 300, "front end": 300, "stats": 600, "bands": 1100, "wide": 800}
_CODE_PER_OPERATOR, _CODE_PER_WIDE_CALL_AND_LIMB = 14, 32


class Memory(TypedDict):
    """The bytes that the C library takes on a 32-bit processor."""

    ram: int
    """Its struct, and an estimate of its stack."""
    flash: int
    """Its constants, and an estimate of its code."""
    struct: int
    """The size of the struct that the caller owns."""
    constants: int
    """The size of its tables, its trained state and its names of classes."""
    state: int
    """The size of a saved state."""


def _laid_out(members: list[tuple[int, int]]) -> tuple[int, int]:
    """The size and the alignment of a struct, from those of its members."""
    size, alignment = 0, max(unit for _, unit in members)
    for own, unit in members:
        size += -size % unit + own
    return size + -size % alignment, alignment


def _struct(library: Library) -> int:
    design = library.design
    outputs, members = (
        [(each.size, each.storage.unit) for each in group] for group in (library.outputs, library.members)
    )
    decision = _laid_out([*outputs, *((size, size) for size in _OF_DECISION[design.task])])
    small = _OF_FRONT_END * bool(library.front) + _OF_DETECTOR * design.detects + _OF_ANY
    return _laid_out([decision, *((size, size) for size in small), *members])[0]


def memory(library: Library) -> Memory:
    """The estimates are meant to be upper bounds, at -O2 or -Os."""
    encoding, state = library.design.encoding, len(library.shipped)
    text = "\n".join(line for body in library.bodies.values() for line in body.lines if "/*" not in line)
    features, calls = encoding.front_end and encoding.front_end.features, text.count("wide_")
    parts = {
        "any": True,
        "anomaly": library.design.detects,
        "front end": features,
        "stats": features and features.stats,
        "bands": features and features.bands,
        "wide": library.limbs,
    }
    code = (
        sum(_CODE[name] for name, is_there in parts.items() if is_there)
        + _CODE_PER_WIDE_CALL_AND_LIMB * calls * library.limbs
    )
    code += _CODE_PER_OPERATOR * len(re.findall(r" [-+*&<>=?]+ |\w\(|\[", text))
    stack = _STACK + library.limbs * (_STACK_PER_LIMB + _STACK_PER_WIDE_CALL_AND_LIMB * calls)
    constants = (
        sum(each.size for each in library.constants) + state + library.name_bytes * len(encoding.classes)
    )
    struct = _struct(library)
    return Memory(ram=struct + stack, flash=constants + code, struct=struct, constants=constants, state=state)
