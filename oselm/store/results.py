"""The parts of results that are kept in a folder, or that several commands share. `--json` prints them."""

from collections import Counter
from dataclasses import asdict
from typing import Literal, NotRequired, TypedDict, cast

from oselm.costs import Cost, Cycles, Size
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import clamped_inputs, saturations


class Noted(TypedDict):
    """What every result has."""

    notes: list[str]
    """Warnings, as sentences."""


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
    """The saturations of each variable that had any."""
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
    """The counts of a result, from counters by their names."""
    by_variable = saturations(counts)
    return {
        "saturations": sum(by_variable.values()),
        "saturations_by_variable": by_variable,
        "clamped_inputs": clamped_inputs(counts),
        "counters": dict(+counts),
    }


class EventFields(TypedDict):
    """What a device takes for an event, in rows of the signal."""

    shortest: int
    """A take that is marked by hand gets no decision with fewer rows."""
    longest: int
    """The most that it keeps of one."""
    pause: int
    """The trigger ends an event after a pause of so many. That is also the delay of its decision."""


class FrontEndFields(TypedDict):
    """The stages from a sensor's words to the core's inputs."""

    features: str
    """As `--features` spells them."""
    word_bits: int
    """The width of a sensor word."""
    scales: list[float]
    """For each channel, the counts of a word in one of the user's units."""
    formats: dict[str, FormatFields]
    """The format of each stage and table."""
    ranges: dict[str, list[float]]
    """The low and high end that each never passes, for any words."""
    events: EventFields | None
    """With `--window take`."""


class WithFrontEnd(TypedDict, total=False):
    """What only a design with `--features` has."""

    front_end: FrontEndFields
    """The front end's stages."""


def front_end_fields(design: Design) -> WithFrontEnd:
    """A design's front end, as results give it. It is empty for a design that has none."""
    if (front := design.encoding.front_end) is None:
        return {}
    spans, formats, events = front.stages.variables(), front.formats.items(), front.events
    return {
        "front_end": {
            "features": str(front.features),
            "word_bits": front.word_bits,
            "scales": list(front.scales),
            "formats": {name: cast(FormatFields, asdict(fmt)) for name, fmt in formats},
            "ranges": {
                name: [end / 2**fmt.fraction_bits for end in spans[name].span] for name, fmt in formats
            },
            "events": None
            if events is None
            else EventFields(shortest=events.frame, longest=events.most_rows, pause=events.hang * events.hop),
        }
    }


# What `sim`, `stress` and `synth` find. `report` shows these too, so they lie below the commands.


class Benched(OfDesign, Counts):
    """A run of either bench. The counts are the Verilog's own, with those of a golden front end."""

    simulator: str
    """`verilator` or `icarus`."""
    seed: int
    """The seed of the traffic."""
    words_checked: int
    """The words that were compared with the golden model's."""
    mismatches: int
    """The words that differed."""
    problems: list[str]
    """All that failed; empty after a good run."""
    log: str
    """The simulator's log file."""
    waves: str | None
    """The waveform file, if one was asked for."""


class Simulated(Benched, Cycles):
    """A run of the core's bench."""

    samples: int
    """The samples that were applied."""
    predicted: Cycles | None
    """The cycles that the netlist predicts, if a batch was timed."""


class SensorSimulated(Benched):
    """A run of the sensor core's bench. A wrong decision or pin is a mismatch too."""

    rows: int
    """The rows that were sent."""
    rows_lost: int
    """The rows that came too fast, on purpose."""
    decisions: int
    """The decisions that were compared with the golden model's."""
    learned: int
    """The windows that were learned."""
    packets: int
    """A host's packets that were answered in between."""
    restores: int
    """How often it loaded its own state."""
    resets: int
    """How often it was reset."""


class FirstSaturation(TypedDict):
    """Where a stream ended."""

    step: int
    """The training step, from 1."""
    variable: str
    """The one that left its format."""
    file: str
    """The stream up to there, for `sim --replay`."""


class Curve(TypedDict):
    """The score of a model that goes on learning, on the test rows; with none, on the online rows."""

    metric: str
    """`accuracy`, `rmse` or `auc`."""
    steps: list[int]
    """Each power of two from 256 on, and the last step."""
    scores: list[float]
    """The metric's value after each of those."""


class PlayedStream(TypedDict):
    """One hostile stream."""

    name: str
    """As `--stream` takes it."""
    steps: int
    """The steps that were played."""
    saturations: int
    """Values that left their format."""
    first_saturation: FirstSaturation | None
    """None if there was none."""
    violation: str | None
    """The first invariant of the proof that was found broken."""
    used: dict[str, float]
    """The share of each variable's format that was reached."""


class Stressed(OfDesign, Counts):
    """Hostile streams in the bit-true model. The counts are those of all."""

    streams: list[PlayedStream]
    """In the order played."""
    seed: int
    """The seed of the streams."""
    used: dict[str, float]
    """The greatest share of each variable's format that any reached."""
    problems: list[str]
    """Each broken invariant."""
    lifetime: NotRequired[Curve]
    """From the stream of that name, if the folder has its rows."""


class Synthesised(OfDesign, Size):
    """Yosys' estimate of a core's size, with no placing or routing."""

    logic_ns: float | None
    """The longest path through cells; None for an ECP5."""
    budget: dict[str, int]
    """What the chip has of each resource."""
    predicted: Size
    """The size that the netlist predicts."""
    stored_bits: int
    """The bits of all arrays."""
    cells: dict[str, int]
    """The count of each kind of cell."""
    tool: str
    """Yosys, and its version."""
    netlist: str
    """The file of the netlist."""


# What the search of `tune` leaves.


class CandidateOptions(TypedDict):
    """The keywords of `design` that a search varies."""

    weights: str
    """`random` or `learned`."""
    activation: str
    """The activation of the hidden layer."""
    hidden: int
    """The nodes of the hidden layer."""
    ridge: float
    """The ridge term."""
    lanes: int
    """The fewest that keep to the limits, or those that come nearest."""
    memory: NotRequired[int | None]
    """Where the order is kept: the steps to remember, or None for as many as the core can."""


class CandidateFields(TypedDict):
    """One model that was tried."""

    options: CandidateOptions
    """What `design` takes to make it."""
    score: float
    """On the validation rows, in float64."""
    changed: float
    """The score after a small change of a signal's gain and speed. Without a front end it is `score`."""
    noise: float
    """The standard error of its difference from the best score within the limits."""
    predicted: Cost
    """The core's cycles and size. Unless it was built, they are those of a first draft of its formats."""
    exceeds: list[str]
    """The limits that it passes."""
    chosen: bool
    """Whether it is the design that was written."""


class ValidationFields(TypedDict):
    """How the candidates were scored."""

    metric: str
    """`accuracy`, `rmse` or `auc`."""
    rows: int
    """The training rows that were scored, with a detector's anomalies."""
    folds: int
    """The parts in which they were scored, each by a model that had not seen it."""
    in_order: bool
    """Whether each part was scored by a model of earlier rows alone."""
    whole: bool
    """Whether each part was of whole groups, or of whole files that are takes."""


class WindowFields(TypedDict):
    """One length that `--window auto` tried."""

    window: int | Literal["take"]
    """The rows of the window, or `take`."""
    score: float
    """The score of a quick trial with the window's best features, on the validation rows."""
    chosen: bool
    """Whether it is the design's."""


class InputFields(TypedDict):
    """One window and list of features that was tried."""

    window: int | Literal["take"]
    """The rows of the window, or `take`."""
    features: str | None
    """As `--features` spells them; None with `--spectrum`."""
    inputs: int
    """The inputs that they give the core."""
    score: float
    """The score of a quick trial, on the validation rows."""
    changed: float
    """The score once those rows are a little louder or quieter, and faster or slower."""
    bits: int
    """The bits that the front end and a trial's weights would store."""
    chosen: bool
    """Whether it is the design's."""


class Searched(OfDesign):
    """What `tune` adds to the result of `design`."""

    limits: dict[str, int | None]
    """`dsp`, `lut`, `bram18` and `cycles`, or for target `c` `ram` and `flash`; None is no limit."""
    validation: ValidationFields
    """How the candidates were scored."""
    candidates: list[CandidateFields]
    """All that were tried, the best first."""
    windows: list[WindowFields]
    """With `--window auto`, the shortest first; otherwise none."""
    inputs: list[InputFields]
    """Where the window or its features were searched, in the order of choice; otherwise none."""
    interrupted: bool
    """Whether Ctrl-C cut the search short."""


def any_was_changed(candidates: list[CandidateFields]) -> bool:
    """Whether they were also scored on a changed signal. The records of 0.1 have no such score."""
    return any(each.get("changed", each["score"]) != each["score"] for each in candidates)
