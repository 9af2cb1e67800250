"""The bundle for Vivado and PYNQ: the parts that it takes, and its limits."""

import math
import re
from pathlib import Path

from oselm.host.links.pynq.stand_in import LENGTH_BITS
from oselm.support.errors import DesignError
from oselm.targets.target import Export

PART = "xc7z020clg400-1"
#: The fastest clock, in MHz, that a Zynq-7000 gives its fabric.
FASTEST_FABRIC = 250
#: Commercial, automotive and defence grades, or a family with its grade left out.
_AMD_PART = re.compile(r"x[caq]|7[aksvz]|[aksvz]u\d|v[cehmp]\d", re.IGNORECASE)


def _check_part(part: object) -> None:
    """Only a plain word may enter the Tcl."""
    if not (isinstance(part, str) and re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", part)):
        raise DesignError(f"--part must be a part's name in Vivado, such as {PART}, not {part!r}")


def _objection(part: str) -> str | None:
    if _AMD_PART.match(part):
        return None
    return (
        f"{part} is no AMD part, so Vivado cannot build for it; "
        "take the Verilog in rtl/ to its own vendor's tool"
    )


def _values(clock: float) -> dict[str, object]:
    return {"period": f"{math.floor(1e6 / clock) / 1e3:.3f}", "fastest": FASTEST_FABRIC}


def _notes(part: str, clock: float, state_bytes: int) -> list[str]:
    notes = []
    if objection := _objection(part):
        notes.append(objection)
    elif not re.match("x.7z", part.lower()) or clock > FASTEST_FABRIC:
        notes.append(
            f"bitstream.tcl needs a Zynq-7000 at {FASTEST_FABRIC} MHz or less; the other jobs do not"
        )
    if state_bytes >> LENGTH_BITS:
        notes.append(
            "the state is too large for one DMA transfer, so the driver cannot load it; use fewer --hidden"
        )
    return notes


VIVADO = Export(
    templates=Path(__file__).with_name("templates"),
    part=PART,
    check_part=_check_part,
    objection=_objection,
    tool="Vivado",
    build_command="vivado -mode batch -source vivado/bitstream.tcl",
    is_own_part=lambda part: part.lower().startswith("xc7z020"),
    values=_values,
    notes=_notes,
    build_settings=("vivado/settings.tcl",),
)
