"""What `sim`, `stress` and `synth` find. `report` shows these too, so they lie below the commands."""

from typing import NotRequired, TypedDict

from oselm.costs.prediction import Cycles, Size
from oselm.folder.results import Counts, OfDesign


class Benched(OfDesign, Counts):
    """A run of either bench. The counts are the Verilog's own, with those of a golden front end."""

    simulator: str
    """`verilator` or `icarus`."""
    seed: int
    """That of the traffic."""
    words_checked: int
    """The words that were compared with the golden model's."""
    mismatches: int
    """Those that differed."""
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
    """Those that were sent."""
    rows_lost: int
    """Those of them that came too fast, on purpose."""
    decisions: int
    """Those that were compared with the golden model's."""
    learned: int
    """The windows that were learned."""
    packets: int
    """Those of a host that were answered in between."""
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
    """As in `design`."""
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
    """That of the streams."""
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
