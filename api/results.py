"""The parts that several results share. A result is what `--json` prints."""

from collections import Counter
from dataclasses import asdict
from typing import Any, TypeAlias

from oselm.model.bit_true import clamped_inputs, saturations
from oselm.model.design import Design

Result: TypeAlias = dict[str, Any]


def format_fields(design: Design) -> Result:
    """The format of every input, constant and variable."""
    return {name: asdict(fmt) for name, fmt in design.formats.items()}


def count_fields(counts: Counter[str]) -> Result:
    """Saturations in all and per variable, clamped inputs, and every counter that is not zero."""
    by_variable = saturations(counts)
    return {
        "saturations": sum(by_variable.values()),
        "saturations_by_variable": by_variable,
        "clamped_inputs": clamped_inputs(counts),
        "counters": dict(+counts),
    }
