"""The account of how a file was read, as results give it."""

from typing import NotRequired, TypedDict

from oselm.options.reading import Kind


class Form(TypedDict, total=False):
    """The form of a file. Each field is there only where the format has such a thing."""

    format: str
    """Such as `text`, `xlsx`, `arff`, `libsvm`, `npz`, `wav`, `mat` or `built-in`."""
    gzip: bool
    """Whether it was compressed."""
    encoding: str
    """The encoding of its text."""
    separator: str
    """The character between cells."""
    doubled_tabs: int
    """The lines in which a run of tabs was read as one."""
    sheet: str
    """The sheet of a workbook."""
    arrays: list[str]
    """The arrays of an npz file, or the variables of a MATLAB file."""
    first_index: int
    """The number of the first feature of a LIBSVM file."""
    samples: str
    """The type of a WAV file's samples, such as `16-bit` or `float`."""


class Lines(TypedDict):
    """Lines that were skipped for one reason."""

    count: int
    """The number of such lines."""
    first: list[int]
    """The numbers of the first hundred."""
    files: NotRequired[list[str]]
    """Among several files, that of each of those."""


class Files(TypedDict):
    """How several files make one table."""

    kind: Kind
    """Whether they hold `classes`, `parts` of a table, or one of the `samples` each."""
    count: int
    """The number of files that were read."""
    first: list[str]
    """The first hundred, in the order of reading."""
    label_from: str | None
    """`file` or `folder`, if that name is the label."""
    side_by_side: NotRequired[int]
    """How many of them share a clock with another, and so became channels of one signal."""
    skipped: dict[str, str]
    """What is no data, with the reason."""


class Windows(TypedDict):
    """How a signal was cut into samples."""

    length: int
    """The rows of a window."""
    hop: int
    """The rows from one window's start to the next."""
    spectrum: bool
    """Whether the inputs are its amplitudes in floats, as only those of a stored design can be."""
    takes: int
    """The stretches of the signal without a break."""
    count: int
    """The windows."""
    whole: NotRequired[bool]
    """Whether each sample is a whole take or an event. The length and the hop are then its frames'."""
    listened: NotRequired[int]
    """The takes that were too long for one event, so that the trigger looked for events in them."""


#: How many cells of a column were missing, and the number or category that stands in for them.
Fill = TypedDict("Fill", {"cells": int, "with": str | float})


class Marks(TypedDict):
    """What a label column says of anomalies."""

    column: str
    """The column's name."""
    normal: str | None
    """The column's value on ordinary rows."""
    anomalous: int
    """The rows with another value."""
    not_trained_on: NotRequired[int]
    """`design` only: those of them that were left out of training."""


class Uses(TypedDict, total=False):
    """What was made of the columns."""

    categorical: dict[str, int]
    """`design` only: each column of names, with its number of inputs."""
    ranges: dict[str, list[float]]
    """`design` only: the low and high end that `--range` gave a column."""
    shuffled: bool
    """`design` only: whether the rows were shuffled before the split."""
    marks: Marks
    """Task anomaly, where a column marks anomalies."""
    files: Files
    """For several files, a folder or a zip. The form is then that of the first."""
    windows: Windows
    """Where rows are cut into windows."""
    channels: int
    """For windows, or for an instrument's file: the values of one row."""
    rate: float
    """The rows a second, where the files or `--rate` tell."""
    resampled: list[float]
    """The other rates that takes had, before they were resampled."""
    clock: str
    """The column by which the rows of a signal were ordered and timed."""
    step: float
    """How far it usually moves from one row to the next."""
    scaled: dict[str, float]
    """Later files: each of the design's columns that was brought to its units, with the factor."""
    groups: dict[str, int]
    """Each person, machine or run, with its rows."""


class Reading(Form, Uses):
    """How one file was read."""

    source: str
    """The file, or the built-in set."""
    has_header: bool
    """Whether a row names the columns."""
    decimal: str
    """The decimal mark."""
    rows: int
    """The rows of data."""
    unit: str
    """What the numbers in `skipped` count: `line` or `row`."""
    skipped: dict[str, Lines]
    """The lines that were skipped, by the reason."""
    filled: dict[str, Fill]
    """By column: how many `cells` were missing, and `with` what they were filled."""
    rows_filled: int
    """The rows that had a missing value."""
    left_out: dict[str, str]
    """Each unused column, with the reason."""
