"""What a search leaves, as JSON."""

from typing import NotRequired, TypedDict

from oselm.costs.prediction import Cost
from oselm.folder.results import OfDesign


class CandidateOptions(TypedDict):
    """The keywords of `design` that a search varies."""

    weights: str
    """`random` or `learned`."""
    activation: str
    """That of the hidden layer."""
    hidden: int
    """Its nodes."""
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
    """The same after a small change of a signal's gain and speed. Without a front end it is the score."""
    noise: float
    """The standard error of its difference from the best score within the limits."""
    predicted: Cost
    """Its cycles and size. Unless it was built, they are those of a first draft of its formats."""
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

    window: int
    """Its rows."""
    score: float
    """That of a quick trial with its best features, on the validation rows."""
    chosen: bool
    """Whether it is the design's."""


class InputFields(TypedDict):
    """One window and list of features that was tried."""

    window: int
    """Its rows."""
    features: str | None
    """None with `--spectrum`."""
    inputs: int
    """Those that it gives the core."""
    score: float
    """That of a quick trial, on the validation rows."""
    changed: float
    """The same, once those rows are a little louder or quieter, and faster or slower."""
    bits: int
    """Those that its front end and a trial's weights would store."""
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
