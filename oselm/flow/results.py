"""The parts that several results share. A result is what `--json` prints."""

from collections import Counter
from dataclasses import asdict
from typing import Any, TypeAlias

from oselm.model.bit_true import clamped_inputs, saturations
from oselm.model.design import Design
from oselm.model.metrics import Quality

Result: TypeAlias = dict[str, Any]


def format_fields(design: Design) -> Result:
    """The format of every input, constant and variable."""
    return {name: asdict(fmt) for name, fmt in design.formats.items()}


def score_fields(**models: Quality) -> Result:
    """The metric and each model's value; for a regression, also those of each target."""
    first = next(iter(models.values()))
    fields: Result = {"metric": first.metric, **{model: found.value for model, found in models.items()}}
    if first.by_target:
        fields["by_target"] = {
            name: {model: found.by_target[name] for model, found in models.items()}
            for name in first.by_target
        }
    return fields


def count_fields(counts: Counter[str]) -> Result:
    """Saturations in all and per variable, clamped inputs, and every counter that is not zero."""
    by_variable = saturations(counts)
    return {
        "saturations": sum(by_variable.values()),
        "saturations_by_variable": by_variable,
        "clamped_inputs": clamped_inputs(counts),
        "counters": dict(+counts),
    }
