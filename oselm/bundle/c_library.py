"""Every file of a bundle for a microcontroller, as bytes."""

import json
from importlib.metadata import version
from pathlib import Path
from random import Random

from oselm.bundle.writing import SAVED_STATE, STATE_FILE
from oselm.model.design.schema import Design
from oselm.support.templates import environment
from oselm.targets.c.library import Library, common_values, excess_words, memory, source_files
from oselm.tb.c_script import PERIOD, Call, made_up_script

SCRIPT_FILE = "test/script.bin"


def library_files(library: Library, origin: str = "trained") -> dict[str, bytes]:
    """By their paths. A user's text enters only as quoted strings."""
    design = library.design
    values = common_values(library) | {
        "calls": [call.name for call in Call],
        "period": PERIOD,
        "version": version("oselm"),
        "start": SAVED_STATE if origin == "loaded" else f"the design's {origin} state",
        "memory": memory(library),
        "margin": library.sensor.learning.margin_of(design),
        "rate": design.encoding.recorded and design.encoding.recorded.rate,
        "columns": _columns(library),
    }
    made = {f"src/{name}": content for name, content in source_files(library).items()}
    made[STATE_FILE] = library.shipped
    made[SCRIPT_FILE] = bytes(made_up_script(library, Random(int(design.digest(), 16))))
    templates = environment(Path(__file__).with_name("c_templates"))
    for name in templates.list_templates(["in"]):
        if values["has_reals"] or not name.startswith("examples/"):
            made[name.removesuffix(".in")] = templates.get_template(name).render(values).encode()
    return dict(sorted(made.items()))


def library_notes(design: Design, is_meant_for_c: bool) -> list[str]:
    """What the firmware must do itself, and what makes the library slow."""
    notes = []
    if (window := design.encoding.window) and not design.encoding.front_end:
        work = window.describe("each window")
        notes.append(f"this design has no --features, so your firmware must give the library {work}")
    if excess_words(design.formats) and not is_meant_for_c:
        notes.append("its formats are for an FPGA; a design with --target c may be smaller and faster")
    return notes


def _columns(library: Library) -> dict[str, list[str]]:
    encoding = library.design.encoding
    if front := encoding.front_end:
        title, about = (
            "Channels, and the sensor word for a value of 1:",
            [f"{scale:.10g}" for scale in front.scales],
        )
        names = encoding.model_copy(update={"window": None}).input_names()
    else:
        title, names = "Inputs, and the values that stand for 0 and 1:", encoding.input_names()
        about = [f"{low:.10g} to {high:.10g}" for low, high in encoding.ends()]
    found = {title: [*zip(names, about, strict=True)]}
    if encoding.classes:
        found["Classes:"] = [(name, "") for name in encoding.classes]
    if encoding.target_low:
        ends = zip(encoding.labels, encoding.target_low, encoding.target_high, strict=True)
        found["Targets, and the values that stand for 0 and 1:"] = [
            (name, f"{low:.10g} to {high:.10g}") for name, low, high in ends
        ]
    return {
        title: [
            f"{at}  {json.dumps(name, ensure_ascii=not name.isprintable())}  {more}".rstrip()
            for at, (name, more) in enumerate(rows)
        ]
        for title, rows in found.items()
    }
