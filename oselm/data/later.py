"""From later files to scaled samples, by a design's own columns, categories, fills and scaling."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from oselm.data.account import Reading, Uses
from oselm.data.columns.clocks import main_clock, sample_rows
from oselm.data.columns.features import Feature
from oselm.data.columns.inputs import (
    Inputs,
    beyond_words,
    group_uses,
    marks_of,
    reading_of,
    window_uses,
)
from oselm.data.columns.labels import find_marks, normal_value
from oselm.data.columns.matching import design_feature, design_marks, design_targets, known_faults, locate
from oselm.data.columns.reader import ColumnReader, Names, from_good_rows
from oselm.data.columns.scale import at_scale, column_factors, far_row, misfit
from oselm.data.columns.suspects import groups_of
from oselm.data.files.gathering import gather
from oselm.data.files.kinds import label_names, names_a_fault, normal_name, whole_samples
from oselm.data.files.listing import Listing
from oselm.data.signal import Channels, at_design_rate, is_near
from oselm.data.table import Numbers, Table, check_size, stretch_starts
from oselm.data.takes import (
    LONG_GAP,
    Signal,
    all_missing,
    beginnings,
    by_labels,
    event_rows,
    labelled_takes,
    rejoined,
    unused_files,
    window_rows,
)
from oselm.host.program.operations import Routine
from oselm.model.design.encoding import Encoding
from oselm.model.numbers import Floats
from oselm.model.tasks.samples import Samples, Takes
from oselm.options.declaration import several
from oselm.options.reading import FileOptions, Kind, Sources
from oselm.support.errors import DataError

_Marks = NDArray[np.bool_]

#: The values of x that are made at a time.
_BLOCK_VALUES = 1 << 20


def located(
    sources: Sources | Listing, encoding: Encoding, options: FileOptions
) -> tuple[Table, Encoding, dict[str, int], list[str]]:
    """Later files as one table, the encoding that suits it, the places of the design's columns, and notes."""
    found, given = gather(sources, options, encoding), options.get("files")
    table, window, shape = found.table, encoding.window, encoding.sample_files
    if given == "samples" and shape is None:
        raise DataError("this design was not made from a file per sample; drop --files samples")
    if options.get("normal") is not None and encoding.task != "anomaly":
        raise DataError(f"--normal belongs to task anomaly, and this design's is {encoding.task}; drop it")
    if (
        window
        and encoding.is_flat
        and len(table.columns) >= len(encoding.features) * window.length > len(encoding.columns)
    ):
        encoding, shape = encoding.flattened(), None  # a sample in each row
    check_size(table.source, len(table.rows), 0, len(table.columns))
    named = [table.find(column) for column in several(options.get("label"))]
    if named and len(named) != max(len(encoding.labels), 1):
        raise DataError(
            f"--label names {len(named)} columns, and the design has {len(encoding.labels)}; give each once"
        )
    if named and not encoding.labels:
        encoding = _with_label(encoding, table.columns[named[0]], named[0])
    places, notes = locate(table, encoding, by_position=bool(options.get("by_position")))
    places |= dict(zip(encoding.labels, named, strict=False))
    for name in encoding.features:
        if name not in places:
            raise DataError(
                f"{table.source} lacks the design's column {name!r}; add or rename it, or give --by-position"
            )
        if places[name] in named:
            raise DataError(f"--label names {name!r}, which is a feature of the design; give another column")
    if shape and window:
        _check_sample_rates(table, encoding)
        axis = places.get(shape.axis or "")
        shape = shape.model_copy(update={"axis": None if axis is None else table.columns[axis]})
        found = found._replace(table=whole_samples(table, window.length, shape, axis, options))
    has_column = bool(named) or table.targets > 0 or any(name in places for name in encoding.labels)
    labels = (
        None
        if has_column and given != "classes" and options.get("names") is None
        else label_names(found, encoding, options)
    )
    kind: Kind = "samples" if shape else "classes" if labels else "parts"
    table = found.read_as(kind, labels, (*encoding.labels, "label")[0])
    if labels:
        encoding = (
            encoding if encoding.labels else _with_label(encoding, table.columns[-1], len(encoding.columns))
        )
        places[encoding.labels[0]] = len(table.columns) - 1
    return table, encoding, places, notes


def _check_sample_rates(table: Table, encoding: Encoding) -> None:
    own = encoding.recorded.rate
    for source, rate in zip(table.file_names(), table.rates, strict=False):
        if own and rate and not is_near(rate, own):
            raise DataError(
                f"{source} has {rate:.5g} Hz, and the design {own:g} Hz; a file that is one sample is not "
                "resampled, so do that first"
            )


def _with_label(encoding: Encoding, name: str, place: int) -> Encoding:
    """A detector that was designed without marks, as if its table had had them in this column."""
    columns = [*encoding.columns]
    if name not in columns or not encoding.has_header:
        if name in columns:
            name += "'"
        columns.insert(place, name)
    return encoding.model_copy(update={"columns": tuple(columns), "labels": (name,)})


class Places(NamedTuple):
    """For each sample of a signal, its file, and its first row and the row after its last, counted from 0."""

    files: NDArray[np.object_]
    starts: Numbers
    ends: Numbers


class Watched(NamedTuple):
    """Scaled samples, and any marks of each: its window has `failed`, `begins` a take, or is a fault."""

    x: Floats
    t: Floats
    failed: _Marks | None = None
    begins: _Marks | None = None
    anomalous: _Marks | None = None

    def part(self, rows: slice | _Marks) -> "Watched":
        """Some of them."""
        marks = (None if each is None else each[rows] for each in (self.failed, self.begins, self.anomalous))
        return Watched(self.x[rows], self.t[rows], *marks)


@dataclass(frozen=True)
class LaterSamples:
    """The scaled samples of later files, in their order. A long signal's windows never stand all at once.

    `targets` is None where a file to predict has no usable labels, and has no columns for a detector.
    `anomalous` marks the samples that a label calls so. A design's own rows have no `reading`.
    `files` has each file's number of samples; files of one sample each count as one.
    `doubt` is why a detector must not learn them, or why a regression's answers must not be written.
    `takes` are those of a labelled signal, and `places` those of any signal's samples.
    Windows that are cut from takes have `begins`, and in those that are `missing` a channel has no value.
    """

    inputs: Sequence[Inputs | Floats]
    targets: Floats | None
    anomalous: _Marks | None
    reading: Reading | None = None
    notes: list[str] = field(default_factory=list)
    files: list[tuple[str, int]] = field(default_factory=list)
    doubt: str | None = None
    takes: Takes | None = None
    places: Places | None = None
    begins: _Marks | None = None
    missing: _Marks | None = None

    @classmethod
    def of(
        cls,
        samples: Samples,
        anomalous: _Marks | None = None,
        takes: Takes | None = None,
        begins: _Marks | None = None,
    ) -> Self:
        """A design's own samples, in the form of later ones."""
        return cls([samples.x], samples.t, anomalous, takes=takes, begins=begins)

    def __len__(self) -> int:
        return sum(map(len, self.inputs))

    def refuse_doubtful(self) -> None:
        """Raise any `doubt`."""
        if self.doubt:
            raise DataError(self.doubt)

    @property
    def x(self) -> Floats:
        """All the inputs at once."""
        return np.vstack([inputs[:] for inputs in self.inputs])

    def blocks(self, watch: Routine | None = None) -> Iterator[Watched]:
        """The samples, a few at a time, under any `watch` of their windows. Without targets t is x."""
        done, t = 0, self.targets
        for inputs in self.inputs:
            step = max(_BLOCK_VALUES // inputs[:1].shape[1], 1)
            for start in range(0, len(inputs), step):
                some = slice(start, start + step)
                x, failed = (
                    inputs.watched(some, watch) if isinstance(inputs, Inputs) else (inputs[some], None)
                )
                own, done = slice(done, done + len(x)), done + len(x)
                if self.missing is not None and failed is not None:
                    failed = failed | self.missing[own]
                marks = (None if each is None else each[own] for each in (self.begins, self.anomalous))
                yield Watched(x, t[own] if t is not None and t.shape[1] else x, failed, *marks)


class _Labels(NamedTuple):
    """Each row's class, targets or mark. Marks are `marked` by their column and its normal value."""

    values: NDArray[Any] | None = None
    marked: tuple[int, str | None] | None = None


def joined(turns: list[LaterSamples]) -> LaterSamples | None:
    """The samples of several turns, one after the other. They have labels only if all do."""
    if len(turns) < 2:
        return turns[0] if turns else None

    def whole(name: str) -> Any:
        parts = [getattr(rows, name) for rows in turns]
        return None if any(part is None for part in parts) else np.concatenate(parts)

    places = [rows.places for rows in turns if rows.places]
    return LaterSamples(
        [inputs for rows in turns for inputs in rows.inputs],
        whole("targets"),
        whole("anomalous"),
        files=[file for rows in turns for file in rows.files],
        doubt=next((rows.doubt for rows in turns if rows.doubt), None),
        takes=Takes.joined([rows.takes for rows in turns]),
        places=Places(*map(np.concatenate, zip(*places, strict=True))) if len(places) == len(turns) else None,
        begins=whole("begins"),
        missing=whole("missing"),
    )


def read_later(
    sources: Sources | Listing,
    encoding: Encoding,
    options: FileOptions,
    *,
    to_train: bool,
    watches: bool = False,
) -> LaterSamples:
    """Read a file, several, folders or archives. A caller that `watches` also gets long gaps as windows."""
    table, encoding, places, notes = located(sources, encoding, options)
    absent = [name for name in encoding.labels if name not in places and encoding.task != "anomaly"]
    if absent and to_train:
        raise DataError(
            f"{table.source} lacks the design's column {absent[0]!r}; add it, or name its own with --label"
        )
    labels = [places[name] for name in encoding.labels if name in places]

    group = _group_column(table, encoding, places, options)
    factors = column_factors(table, encoding, places, options)
    used = [places[name] for name in encoding.features] + labels

    def read_labels(columns: ColumnReader) -> _Labels:
        if encoding.task != "anomaly":
            return _Labels(design_targets(columns, labels, encoding, factors))
        marked = _marks(columns, labels, used, encoding, options)
        if marked and marked[1] is None:
            return _Labels(known_faults(columns, marked[0], encoding), marked)
        return _Labels(design_marks(columns, marked[0], marked[1] or ""), marked) if marked else _Labels()

    def read(columns: ColumnReader) -> tuple[dict[str, Feature], _Labels, Names | None]:
        features = {name: design_feature(columns, places[name], encoding, name) for name in encoding.features}
        return features, read_labels(columns) if to_train else _Labels(), groups_of(columns, group)

    columns, (features, found, groups) = from_good_rows(table, used, options, read, encoding.missing)
    table = columns.table
    columns.skip_bad = False  # a row needs no label to be predicted
    if absent:
        notes.append(f"no score: {table.source} has no column {absent[0]!r}")
    elif not to_train:
        try:
            found = read_labels(columns)
        except DataError as error:
            if options.get("normal") is not None:
                raise
            notes.append(f"no score: {str(error).rpartition('; ')[0]}")
    known, marked = found
    if marked:
        used.append(marked[0])

    features, factors = at_scale(table, encoding, features, factors, options)
    unfit = unanswerable = None
    if not options.get("as_is") and (to_train or encoding.task != "anomaly"):
        unfit = misfit(
            table, encoding, features, known, to_train=to_train, has_rests=_has_rests(table, encoding)
        )
        if unfit and encoding.task != "anomaly":
            raise DataError(unfit)
        if encoding.task == "regress" and not to_train:
            unanswerable = far_row(table, encoding, features)

    channels = Channels(table, features, known, groups, None)
    spare = [column for column in range(len(table.trimmed().columns)) if column not in (*used, group)]
    is_cut, length = encoding.is_cut_from_takes, encoding.window.length if encoding.window else 0
    kept_gaps = length if watches and is_cut and length >= LONG_GAP else 0
    signal, firsts, last, uses = _samples(channels, columns, spare, encoding, options, kept_gaps)
    if to_train and not len(last):
        raise DataError(
            f"the trigger finds no event in {table.source}; if each take is one, give --no-listen"
        )
    check_size(table.source, len(last), 0, len(encoding.classes or encoding.target_low))
    anomalous = t = takes = None
    if signal.labels is not None:
        if encoding.task == "anomaly":
            anomalous = signal.labels[last]
        else:
            t = encoding.targets(signal.labels[last])
        if encoding.window and not table.sample_files:
            takes = labelled_takes(signal, encoding.window, firsts, encoding.targets)
    if anomalous is not None and marked:
        uses["marks"] = marks_of(table.columns[marked[0]], marked[1], anomalous)
    if factors:
        uses["scaled"] = factors
    left_out = {
        name: "group"
        if column == group
        else "axis"
        if table.sample_files and name == table.sample_files.axis
        else "not in the design"
        for column, name in enumerate(table.trimmed().columns)
        if column not in used
    }
    files = [(table.source, len(last))]
    if table.origins and not table.sample_files:
        counts = np.bincount(signal.files[signal.take_of(last)], minlength=len(table.origins.names))
        files = list(zip(table.origins.names, counts.tolist(), strict=True))
    return LaterSamples(
        [Inputs(encoding, signal.features, firsts, last + 1)],
        np.empty((len(last), 0)) if encoding.task == "anomaly" else t,
        anomalous,
        reading_of(columns, encoding, [*features.values()], left_out, uses | group_uses(groups)),
        [*table.notes, *notes, *signal.notes, *beyond_words(encoding, signal.features)],
        files,
        unfit or unanswerable,
        takes,
        _places(table, signal, firsts, last) if encoding.window else None,
        beginnings(signal, firsts) if is_cut else None,
        all_missing(signal, firsts, last) if kept_gaps else None,
    )


def _has_rests(table: Table, encoding: Encoding) -> bool:
    """Whether the files may be mostly the quiet between events."""
    events = encoding.front_end and encoding.front_end.events
    return bool(events and np.diff(stretch_starts(table), append=len(table.rows)).max() > events.most_rows)


def _places(table: Table, signal: Signal, firsts: Numbers, last: Numbers) -> Places:
    """In the rows of the files, however the signal was ordered and resampled."""
    files, lengths = signal.files[signal.take_of(firsts)], table.file_lengths()
    ends = (
        np.sort([signal.in_table(firsts), signal.in_table(last)], axis=0)
        - (lengths.cumsum() - lengths)[files]
    )
    return Places(np.array(table.file_names(), dtype=object)[files], ends[0], ends[1] + 1)


def _group_column(
    table: Table, encoding: Encoding, places: Mapping[str, int], options: FileOptions
) -> int | None:
    """The column of the groups. A later file may lack the design's, as it may be of one person or machine."""
    if (given := options.get("group")) is None:
        return places.get(encoding.recorded.group) if encoding.recorded.group else None
    if (column := table.find(given)) in [places.get(name) for name in (*encoding.features, *encoding.labels)]:
        raise DataError(
            f"--group names {table.columns[column]!r}, which the design uses; give another column"
        )
    return column


def _samples(
    channels: Channels,
    columns: ColumnReader,
    spare: list[int],
    encoding: Encoding,
    options: FileOptions,
    kept_gaps: int,
) -> tuple[Signal, Numbers, Numbers, Uses]:
    """The signal, and the first and the last row of each sample. Its clock is among the `spare` columns."""
    table, window, rate = channels.table, encoding.window, options.get("rate")
    if rate is not None and (window is None or table.sample_files):
        raise DataError("--rate belongs to a design with windows, and this one has none; drop it")
    if options.get("listen") is not None and not encoding.has_events:
        raise DataError("--listen belongs to a design with --window take, and this is none; drop it")
    if window is None:
        return channels.as_written(), np.arange(len(table.rows)), np.arange(len(table.rows)), {}
    uses = Uses()
    if table.sample_files:
        signal = by_labels(channels._replace(groups=None).as_written())
    elif encoding.recorded.as_written and not (rate or channels.groups):
        signal = by_labels(channels.as_written())
    else:
        clock = (
            main_clock(columns, spare, sample_rows(table, channels.groups and channels.groups.codes))
            if spare
            else None
        )
        signal, uses = at_design_rate(channels._replace(clock=clock), encoding.recorded, options, kept_gaps)
    signal = rejoined(signal, encoding.recorded.take_rows)
    firsts, last = window_rows(signal, window, table.source, "longer takes")
    listened = 0
    if encoding.has_events:
        firsts, last, listened = event_rows(signal, encoding, options.get("listen"))
    uses |= window_uses(encoding, len(signal.firsts), len(firsts))
    if listened:
        uses["windows"]["listened"] = listened
    return signal.noted(*unused_files(table, signal, window)), firsts, last, uses


def _marks(
    columns: ColumnReader, labels: list[int], used: list[int], encoding: Encoding, options: FileOptions
) -> tuple[int, str | None] | None:
    """The column that marks anomalies, which the design's table need not have had, and its normal value.

    That is None where no file is named as normal, and some as a fault of the design. The others are normal.
    """
    table, given = columns.table, options.get("normal")
    if not labels:
        free = [column for column in range(len(table.trimmed().columns)) if column not in used]
        labels = free[-1:] if table.targets else find_marks(columns, free, [], later=True)
    if not labels:
        if given is not None:
            raise DataError(f"--normal needs labels in {table.source}; give --label or --files classes")
        return None
    marks = columns.labels(labels[0])
    if table.label_from and (name := normal_name(marks.values, encoding, options)):
        return labels[0], name
    if table.label_from and given is None and names_a_fault(marks.values, encoding):
        return labels[0], None
    if given is None and encoding.normal is not None and bool(table.label_from) == bool(encoding.label_from):
        return labels[0], encoding.normal
    return labels[0], normal_value(columns, labels[0], marks, given)
