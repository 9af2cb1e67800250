"""A library's header and source, from the templates."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from oselm.host.field import commissioning
from oselm.host.states import image
from oselm.support.templates import environment
from oselm.targets.c.code.storage import listed, string_literal
from oselm.targets.c.code.terms import signed_bits
from oselm.targets.c.library import Library

TEMPLATES = Path(__file__).with_name("templates")


def common_values(library: Library) -> dict[str, Any]:
    """What every template of a C bundle may use."""
    design, variables = library.design, library.variables
    return {
        "name": library.stem,
        "NAME": library.stem.upper(),
        "design": design,
        "encoding": design.encoding,
        "task": design.task,
        "front": library.front and library.front.values,
        "sensor": library.sensor,
        "variables": variables,
        "output": variables["score" if design.detects else "y"],
        "least_samples": commissioning.LEAST_SAMPLES,
        "has_reals": not any(variables[name].storage.limbs for name in "xt" if name in variables),
    }


def source_files(library: Library) -> dict[str, bytes]:
    """The header and the source, by their names."""
    variables, text = library.variables, "".join(map(str, library.bodies.values()))
    if "mean_of" in library.bodies:
        text += " product("  # the template squares words and bins
    saved = [variables[name] for name in ("P", "beta", "threshold") if name in variables]

    def reals(numbers: Iterable[float]) -> str:
        return listed((f"({library.stem.upper()}_REAL){each!r}" for each in numbers), " " * 8)

    values = common_values(library) | {
        **{
            name: getattr(library, name)
            for name in ("bodies", "members", "outputs", "constants", "limbs", "name_bytes")
        },
        "longs": {str(each.storage): each.storage.limbs for each in variables.values() if each.storage.limbs},
        "uses": lambda *helpers: any(re.search(rf"\b{helper}\(", text) for helper in helpers),
        "commissioning": commissioning,
        "image": image,
        "state_bytes": len(library.shipped),
        "shipped": listed(f"0x{byte:02x}" for byte in library.shipped),
        "saved": [(each, signed_bits(each.storage.low, each.storage.high) - 1) for each in saved],
        "class_names": [*map(string_literal, library.design.encoding.classes)],
        "reals": reals,
        "spans": lambda lows, highs: [high - low or 1.0 for low, high in zip(lows, highs, strict=True)],
    }
    templates = environment(TEMPLATES)
    return {
        f"{library.stem}_learner.{kind}": templates.get_template(f"learner.{kind}.in").render(values).encode()
        for kind in "hc"
    }
