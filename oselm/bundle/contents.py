"""Every file of a bundle, as bytes."""

import math
import pprint
import re
from collections.abc import Iterator
from dataclasses import fields
from importlib.resources import files
from importlib.resources.abc import Traversable

from oselm.bundle.vectors import BATCH, make_vectors
from oselm.host.driver.description import DESCRIPTION_FILE, Description, text_digest
from oselm.host.inputs.coder import HostEncoding
from oselm.host.links.pynq.overlay import VERILOG_FILE
from oselm.host.protocol.packets import Request
from oselm.host.protocol.vectors import VECTORS_FILE, encode_vectors
from oselm.model.design.encoding import Encoding
from oselm.model.design.module_name import stem
from oselm.model.design.schema import Design
from oselm.rtl.core import CoreNetlist
from oselm.rtl.ports import stream_layout

DRIVER = "oselm_driver"
#: The fastest clock, in MHz, that a Zynq-7000 gives its fabric.
FASTEST_FABRIC = 250

_PROVEN = (
    "**Proven:** no variable overflows, for any input and any number of steps. The certificate was checked,\n"
    "and `rtl/oselm_core.v` compared with what the design generates. An edit of that file ends this claim."
)
_BY_COQ = (
    "\nCoq {} has proved the same of this design's bit-true model (`oselm check --coq`).\n"
    "That the Verilog equals the model is tested, not proved."
)
_UNPROVEN = "**NOT PROVEN:** {}.\nThis core may overflow, so watch the driver's `counters()`."


def columns_of(encoding: Encoding) -> HostEncoding:
    """What the driver needs of an encoding."""
    wanted = {field.name for field in fields(HostEncoding)}
    return HostEncoding(**_as_driven(encoding).model_dump(mode="json", include=wanted))


def _as_driven(encoding: Encoding) -> Encoding:
    """What was a file is one row for the driver, unless it has to take its spectrum."""
    is_whole = encoding.sample_files and encoding.window and not encoding.window.spectrum
    return encoding.flattened() if is_whole else encoding


def describe(design: Design, verilog: bytes, doubt: str) -> Description:
    """What the driver needs of a design and its Verilog. With no `doubt` they are proven."""
    layout, core, claim = stream_layout(design), CoreNetlist(design), design.certificate
    bounds = claim.model_dump(include={"floor", "headroom", "radius"}) if claim else None
    return Description(
        layout,
        columns_of(design.encoding),
        fraction_bits={name: design.port_format(name).fraction_bits for name in layout.words},
        limits={name: design.port_range(name) for name in layout.words},
        cycles=max(core.cycles(request, BATCH) // BATCH for request in (Request.TRAIN, Request.PREDICT)),
        bounds=bounds,
        P=design.P,
        beta=design.beta,
        trained=design.trained.model_dump(include={"P", "beta"}) if design.trained else None,
        proven=not doubt,
        doubt=doubt,
        verilog=text_digest(verilog),
    )


def bundle_files(
    design: Design, description: Description, verilog: bytes, part: str, clock: float, coq: str | None = None
) -> dict[str, bytes]:
    """The files by their paths. Of a user's text, only the plain words `part` and the name enter the Tcl.

    `coq` is the version of Coq that has proved this design, if any has.
    """
    vectors, proven = make_vectors(design), _PROVEN + (_BY_COQ.format(coq) if coq else "")
    values = {
        "design": design.digest()[:12],
        "task": design.task,
        "core": design.top,
        "stem": stem(design.top),
        "verdict": proven if description.proven else _UNPROVEN.format(description.doubt),
        "start": "trained" if design.trained else "initial",
        "part": part,
        "clock": f"{clock:.10g}",
        "period": f"{math.floor(1e6 / clock) / 1e3:.3f}",
        "fastest": FASTEST_FABRIC,
        "entries": sum(len(vector.request) + len(vector.response) for vector in vectors),
        "patience": 2 * BATCH * description.cycles + 1000,
        **_example(_as_driven(design.encoding)),
    }
    made = {
        VERILOG_FILE: verilog,
        DESCRIPTION_FILE: description.encode(),
        VECTORS_FILE: encode_vectors(vectors),
    }
    for path, source in _walk(files("oselm.host"), DRIVER + "/"):
        if path.endswith((".py", ".cpp")):
            made[path] = source.read_bytes()
    for path, template in _walk(files(__package__) / "templates", ""):
        if path.endswith(".in"):
            text = re.sub(r"@(\w+)@", lambda found: str(values[found[1]]), template.read_text("utf-8"))
            made[path.removesuffix(".in")] = text.encode()
    return dict(sorted(made.items()))


def _walk(folder: Traversable, prefix: str) -> Iterator[tuple[str, Traversable]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _walk(entry, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name, entry


def _example(encoding: Encoding) -> dict[str, str]:
    """The lines of `example.py` that depend on the task."""
    shares = 0.25, 0.75
    X: list[list[str | float]] = [[] for _ in shares]
    place = 0
    for name in encoding.features:
        options = encoding.categories.get(name)
        for number, (row, share) in enumerate(zip(X, shares, strict=True)):
            low, high = encoding.low[place], encoding.high[place]
            row.append(options[-number] if options else _between(low, high, share))
        place += len(options or [name])
    length = encoding.window.length if encoding.window else 0

    def literal(pair: object) -> str:
        return f"[row for row in {_literal(pair)} for _ in range({length})]" if length else _literal(pair)

    rows = f"X = {literal(X)}"
    if encoding.task == "anomaly":
        calls = (
            'print("scores before learning:", core.partial_fit(X))',
            'print("after:", core.anomaly_scores(X))',
        )
    else:
        ends = list(zip(encoding.target_low, encoding.target_high, strict=True))
        targets = [[_between(low, high, share) for low, high in ends] for share in shares]
        y = [encoding.classes[0], encoding.classes[-1]] if encoding.classes else targets
        rows += f"\ny = {literal(y)}"
        calls = "core.partial_fit(X, y)", 'print("predictions:", core.predict(X))'
    return {"rows": rows, "calls": "\n    ".join(calls)}


def _between(low: float, high: float, share: float) -> float:
    value = low + share * (high - low)
    short = float(f"{value:.4g}")
    return short if low <= short <= high else value


def _literal(value: object) -> str:
    return pprint.pformat(value, width=100, compact=True).replace("\n", "\n    ")
