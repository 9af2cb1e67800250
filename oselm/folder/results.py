"""The parts that several results share. A result is what `--json` prints."""

from collections import Counter
from typing import TypedDict

from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import clamped_inputs, saturations


class Noted(TypedDict):
    """What every result has."""

    notes: list[str]
    """Warnings, for people."""


class OfDesign(Noted):
    """A result on one design."""

    design_hash: str
    """The SHA-256 that the core reports, and that its states carry."""


class Proven(TypedDict):
    """What the proof says of the folder."""

    proven: bool
    """Whether the certificate holds, and the Verilog is the design's own. If not, a note says why."""


class FormatFields(TypedDict):
    """A fixed-point format."""

    signed: bool
    """Whether it is in two's complement."""
    integer_bits: int
    """With the sign bit; zero or less where leading fraction bits are never used."""
    fraction_bits: int
    """The bits after the binary point."""


class Counts(TypedDict):
    """What the core's counters saw."""

    saturations: int
    """Values that left their format, in all."""
    saturations_by_variable: dict[str, int]
    """The same, for each variable that had any."""
    clamped_inputs: int
    """Values that the port held within their range, which is no failure."""
    counters: dict[str, int]
    """Each counter that is not zero."""


def format_fields(design: Design) -> dict[str, FormatFields]:
    """The format of every input, constant and variable."""
    return {
        name: FormatFields(signed=fmt.signed, integer_bits=fmt.integer_bits, fraction_bits=fmt.fraction_bits)
        for name, fmt in design.formats.items()
    }


def count_fields(counts: Counter[str]) -> Counts:
    """From counters by their names."""
    by_variable = saturations(counts)
    return {
        "saturations": sum(by_variable.values()),
        "saturations_by_variable": by_variable,
        "clamped_inputs": clamped_inputs(counts),
        "counters": dict(+counts),
    }
