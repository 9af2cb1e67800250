"""The map from a user's columns to the core's inputs and targets, which lie in [0, 1]."""

import hashlib
import json
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, model_validator

from oselm.host.inputs.scaling import Scaling, one_hot
from oselm.host.inputs.windows import FloatSpectrum, WholeTake, Window
from oselm.model.choices import TaskName
from oselm.model.features.front_end import FrontEnd


class SampleFiles(BaseModel):
    """The form of files that are one sample each. Their rows lie at the `positions` in any column `axis`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    axis: str | None = None
    positions: tuple[FiniteFloat, ...] = ()


class Recorded(BaseModel):
    """How a design's data was recorded, and so how later files are read.

    The `rate` is in Hz, and later files are resampled to it if the design's were `resampled`. `full_scale` is
    that of a WAV file's counts. `group` is a column, and `names` the pattern of the files' paths. Files that
    share a clock are joined if the design's were `side_by_side`. A signal that was cut `as_written` heeds no
    clock, and no gap ends its takes.

    `slowest` is the least rate that was resampled from, the column `clock` moved by `step` a row, and `sizes`
    has each feature's median magnitude in each class, or 0 where that is not known. `units` are those of a
    row below the header. Where each file was one event, the longest had `take_rows`. A detector whose
    files were named for their state keeps the names of the `faults`.
    Later files are not held to a field that is absent.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    rate: Annotated[FiniteFloat, Field(gt=0)] | None = None
    resampled: Literal[True] | None = None
    full_scale: Annotated[FiniteFloat, Field(ge=1, le=2.0**64)] | None = None
    group: str | None = None
    names: str | None = None
    side_by_side: Literal[True] | None = None
    as_written: Literal[True] | None = None
    slowest: Annotated[FiniteFloat, Field(gt=0)] | None = None
    clock: str | None = None
    step: Annotated[FiniteFloat, Field(gt=0)] | None = None
    units: dict[str, str] | None = None
    faults: tuple[str, ...] | None = None
    take_rows: Annotated[int, Field(ge=1)] | None = None
    sizes: dict[str, tuple[Annotated[FiniteFloat, Field(ge=0)], ...]] | None = None


class Encoding(BaseModel):
    """Which columns are used, how each feature is scaled, and what each output means.

    A feature is one input, or one per entry of its `categories`. An input v becomes
    (v - low) / (high - low), or v - low where the two are equal, and a missing one is first replaced
    by its `fill`; with no `fill` it is refused. A regression's targets are scaled in the same way.
    `missing` lists what marks a missing value, in any case, beside the usual spellings.
    For task anomaly a label only marks rows, and `normal` is its value on the ordinary ones.

    With a `window` those are channels, each with its `fill`; `low` and `high` are of the window's inputs.
    A `front_end` makes the inputs from those channels instead, and there is then no `low` or `high`.
    `label_from` tells that the label was no column, but the name of each file or of its folder.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: tuple[str, ...]
    has_header: bool
    features: tuple[str, ...]
    categories: dict[str, tuple[str, ...]] = {}
    low: tuple[FiniteFloat, ...]
    high: tuple[FiniteFloat, ...]
    fill: tuple[FiniteFloat, ...] = ()
    missing: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    target_low: tuple[FiniteFloat, ...] = ()
    target_high: tuple[FiniteFloat, ...] = ()
    normal: str | None = None
    window: Window | FloatSpectrum | WholeTake | None = None
    sample_files: SampleFiles | None = None
    label_from: Literal["file", "folder"] | None = None
    recorded: Recorded = Recorded()
    front_end: FrontEnd | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        inputs = sum(len(self.categories.get(name, [name])) for name in self.features)
        size = self.window.size if self.window else 1
        events = self.front_end and self.front_end.events
        if (events or isinstance(self.window, WholeTake)) and not (
            events and self.window == WholeTake(events.frame, events.hop, True)
        ):
            raise ValueError("whole takes need a front end with events, whose frames their window states")
        if front := self.front_end:
            rows = events.frame if events else front.length
            if (rows, len(front.scales)) != (self.window.length if self.window else 1, inputs):
                raise ValueError("the front end must have the window's length, and a scale per channel")
            if self.low or (self.window and not self.window.gives_rows):
                raise ValueError("a front end excludes low and high, and takes a window's rows")
            size = 0
        if not inputs * size == len(self.low) == len(self.high) or len(self.fill) not in (0, inputs):
            raise ValueError("low, high and any fill must have one value per input")
        if (files := self.sample_files) and not (
            self.window and len(files.positions) == (self.window.length if files.axis in self.columns else 0)
        ):
            raise ValueError("sample_files need a window, and with an axis one position for each of its rows")
        if len(self.target_low) != len(self.target_high) or (self.classes and self.target_low):
            raise ValueError("target_low and target_high must have the same length, and exclude classes")
        wanted = {"classify": 1, "regress": len(self.target_low), "anomaly": 0 if self.normal is None else 1}
        if len(self.labels) != wanted[self.task]:
            raise ValueError(f"this encoding for task {self.task} calls for {wanted[self.task]} labels")
        ends = zip(self.low + self.target_low, self.high + self.target_high, strict=True)
        if not all(0 <= high - low < math.inf for low, high in ends):
            raise ValueError("each high must be at least its low, by a finite amount")
        if not {*self.features, *self.labels} <= set(self.columns):
            raise ValueError("the features and the label must be among the columns")
        if len(set(self.classes)) != len(self.classes):
            raise ValueError("class names must be distinct")
        kinds = {"classify": len(self.classes), "regress": 2, "anomaly": 1}[self.task]
        if any(len(each) != kinds for each in (self.recorded.sizes or {}).values()):
            raise ValueError(f"each feature's sizes must be {kinds} numbers")
        return self

    @property
    def task(self) -> TaskName:
        """What the outputs mean."""
        return "classify" if self.classes else "regress" if self.target_low else "anomaly"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of outputs."""
        inputs = len(self.front_end.gains if self.front_end else self.low)
        return inputs, len(self.classes or self.target_low) or inputs

    @property
    def has_events(self) -> bool:
        """Whether a sample is a whole take, or an event that the trigger finds."""
        return isinstance(self.window, WholeTake)

    @property
    def is_cut_from_takes(self) -> bool:
        """Whether a front end cuts its samples from takes, each of which may give many."""
        is_windowed = self.front_end and self.window and self.window.length > 1
        return bool(is_windowed and not (self.has_events or self.sample_files))

    @property
    def is_flat(self) -> bool:
        """Whether a sample is a file whose rows are the inputs, so that a table's row may stand for one."""
        return bool(self.sample_files and self.window and self.window.gives_rows and not self.front_end)

    def channels(self) -> list[str]:
        """The column of each input, or with a window of each channel."""
        return [name for name in self.features for _ in self.categories.get(name, [name])]

    def column_of(self) -> list[str]:
        """The column that each input comes from."""
        channels = self.channels()
        if self.front_end:
            each = self.front_end.features.frame_bands or 1  # an event's duration counts for the last column
            return [
                channels[min(own.channels[0] // each, len(channels) - 1)]
                for own in self.front_end.stages.sources
            ]
        return channels * (self.shape[0] // len(channels))

    def input_names(self) -> list[str]:
        """The name of each input, as a report shows it."""
        flat = self.flattened() if self.window and not self.front_end else self
        names = [
            name if category is None else f"{name} = {category}"
            for name in flat.features
            for category in flat.categories.get(name, [None])
        ]
        if self.front_end is None or self.window is None:
            return names
        if bands := self.front_end.features.frame_bands:
            names = [f"{name} band {band + 1}" for name in names for band in range(bands)]
        names.append("the event")
        return [
            f"{', '.join(names[at] for at in source.channels)}: {source.label}"
            for source in self.front_end.stages.sources
        ]

    def ends(self) -> list[tuple[float, float]]:
        """The values that each input is scaled from."""
        return self.front_end.stages.ends() if self.front_end else list(zip(self.low, self.high, strict=True))

    def inputs(
        self, rows: NDArray[np.float64], starts: NDArray[np.intp], ends: NDArray[np.intp] | None = None
    ) -> NDArray[np.float64]:
        """The scaled samples that start at some of these rows, which have a column per channel.

        Whole takes also need the row after each.
        """
        if self.front_end:
            return np.asarray(self.front_end.stages.inputs(rows, starts, ends))
        return self.scale(self.window.inputs(rows, starts) if self.window else rows[starts])

    def targets(self, labels: NDArray[Any]) -> NDArray[np.float64]:
        """A row of t for each label: a place among the classes, or a row of targets in the user's units.

        A detector's label is whether the sample is anomalous, and gives one column that serves its score.
        """
        if self.classes:
            return np.asarray(one_hot(labels, len(self.classes)))
        return self.scale_targets(labels) if self.target_low else labels[:, None].astype(np.float64)

    def flattened(self) -> "Encoding":
        """An encoding that takes a window's inputs as the columns of a table, named as `amplitude[50]` is."""
        assert self.window is not None
        positions = self.sample_files.positions if self.sample_files and self.window.gives_rows else ()
        places = [repr(place).removesuffix(".0") for place in positions or range(self.window.size)]
        origin = {f"{name}[{place}]": name for place in places for name in self.features}
        return self.model_copy(
            update={
                "columns": (*origin, *self.labels),
                "has_header": False,
                "features": tuple(origin),
                "categories": {
                    new: self.categories[old] for new, old in origin.items() if old in self.categories
                },
                "fill": self.fill * len(places),
                "window": None,
                "sample_files": None,
            }
        )

    def filling(self) -> str:
        """SHA-256 of what counts as a missing value, and of what stands in for one."""
        marks = sorted({mark.lower() for mark in self.missing})
        return hashlib.sha256(json.dumps([self.fill, marks]).encode()).hexdigest()

    def scale(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Scale features. A value far out of range stops at -1 or 2, still for the core to clamp."""
        return np.asarray(Scaling(self.low, self.high).scale(values).clip(-1.0, 2.0))

    def scale_targets(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Scale a regression's targets. They keep their distance, so that an error can be measured."""
        return np.asarray(Scaling(self.target_low, self.target_high).scale(values).clip(-1e100, 1e100))

    def unscale_targets(self, y: NDArray[np.float64]) -> NDArray[np.float64]:
        """A regression's outputs in the user's units."""
        return np.asarray(Scaling(self.target_low, self.target_high).unscale(y))
