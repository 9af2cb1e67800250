"""From later files to scaled samples, by a design's own columns, categories, fills and scaling."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.accounting import marks_of, reading_of, window_uses
from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.inputs import scaled_inputs
from oselm.dataset.columns.labels import find_marks, normal_value
from oselm.dataset.columns.matching import design_feature, design_marks, design_targets, locate
from oselm.dataset.columns.reader import ColumnReader, from_good_rows
from oselm.dataset.files.gathering import gather
from oselm.dataset.files.named_labels import label_names, normal_name
from oselm.dataset.files.samples import whole_samples
from oselm.dataset.signal.takes import takes_of, window_starts
from oselm.dataset.tables.account import Reading, Uses
from oselm.dataset.tables.limits import check_size
from oselm.dataset.tables.table import Table
from oselm.model.design.encoding import Encoding
from oselm.options.reading import FileOptions, Kind, Sources
from oselm.options.values import several
from oselm.support.errors import DataError

_Marks = NDArray[np.bool_]


@dataclass(frozen=True)
class LaterSamples:
    """The scaled samples of later files, in their order.

    `t` is None where a file to predict has no usable labels, and is x itself for task anomaly.
    `anomalous` marks the samples that a label calls so. A design's own rows have no `reading`.
    `files` has each file's number of samples; files of one sample each count as one.
    """

    x: NDArray[np.float64]
    t: NDArray[np.float64] | None
    anomalous: _Marks | None
    reading: Reading | None = None
    notes: list[str] = field(default_factory=list)
    files: list[tuple[str, int]] = field(default_factory=list)


def joined(turns: list[LaterSamples]) -> LaterSamples | None:
    """One after the other. They have labels only if all do."""
    if len(turns) < 2:
        return turns[0] if turns else None
    x, t, marks = ([getattr(rows, name) for rows in turns] for name in ("x", "t", "anomalous"))
    return LaterSamples(
        np.vstack(x),
        None if any(part is None for part in t) else np.vstack(t),
        None if any(part is None for part in marks) else np.hstack(marks),
        files=[file for rows in turns for file in rows.files],
    )


def read_later(sources: Sources, encoding: Encoding, options: FileOptions, *, to_train: bool) -> LaterSamples:
    """Read a file, several, folders or archives."""
    table, encoding, places, notes = _located(sources, encoding, options)
    needs_labels = to_train and encoding.task != "anomaly"
    for name in encoding.labels * needs_labels:
        if name not in places:
            raise DataError(
                f"{table.source} lacks the design's column {name!r}; add it, or name its own with --label"
            )
    labels = [places[name] for name in encoding.labels if name in places]

    def read(columns: ColumnReader) -> tuple[list[Feature], NDArray[np.float64] | None]:
        features = [design_feature(columns, places[name], encoding, name) for name in encoding.features]
        return features, design_targets(columns, labels, encoding) if needs_labels else None

    used = [places[name] for name in encoding.features] + labels
    columns, (features, t) = from_good_rows(table, used, options, read, encoding.missing)
    table, anomalous, marked, uses = columns.table, None, None, Uses()
    columns.skip_bad = False  # a row needs no label to be predicted
    try:
        if encoding.task == "anomaly":
            if marked := _marks(columns, labels, used, encoding, options):
                used.append(marked[0])
                anomalous = design_marks(columns, *marked)
        elif absent := [name for name in encoding.labels if name not in places]:
            notes.append(f"no score: {table.source} has no column {absent[0]!r}")
        elif t is None:
            t = design_targets(columns, labels, encoding)
    except DataError as error:
        if options.get("normal") is not None:
            raise
        notes.append(f"no score: {str(error).rpartition('; ')[0]}")

    firsts = last = np.arange(len(table.rows))
    if window := encoding.window:
        takes = takes_of(table, t.argmax(axis=1) if t is not None and encoding.classes else anomalous)
        firsts = window_starts(table, window, takes)
        last = firsts + window.length - 1
        uses = window_uses(encoding, int(takes[-1]) + 1, len(last))
        t, anomalous = None if t is None else t[last], None if anomalous is None else anomalous[last]
    check_size(table.source, len(last), 0, sum(encoding.shape))
    x = scaled_inputs(encoding, features, firsts)
    if anomalous is not None and marked:
        uses["marks"] = marks_of(table.columns[marked[0]], marked[1], anomalous)
    left_out = {
        name: "axis" if table.sample_files and name == table.sample_files.axis else "not in the design"
        for column, name in enumerate(table.trimmed().columns)
        if column not in used
    }
    files = [(table.source, len(x))]
    if table.origins and not table.sample_files:
        counts = np.bincount(table.file_of_rows()[last], minlength=len(table.origins.names))
        files = list(zip(table.origins.names, counts.tolist(), strict=True))
    reading = reading_of(columns, encoding, features, left_out, uses)
    return LaterSamples(
        x, x if encoding.task == "anomaly" else t, anomalous, reading, [*table.notes, *notes], files
    )


def _located(
    sources: Sources, encoding: Encoding, options: FileOptions
) -> tuple[Table, Encoding, dict[str, int], list[str]]:
    """The table, the encoding that suits it, the place of each of the design's columns, and notes."""
    found, given = gather(sources, options, encoding), options.get("files")
    table, window, shape = found.table, encoding.window, encoding.sample_files
    if given == "samples" and shape is None:
        raise DataError("this design was not made from a file per sample; drop --files samples")
    if options.get("normal") is not None and encoding.task != "anomaly":
        raise DataError(f"--normal belongs to task anomaly, and this design's is {encoding.task}; drop it")
    if (
        shape
        and window
        and not window.spectrum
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
    places, notes = locate(table, encoding)
    places |= dict(zip(encoding.labels, named, strict=False))
    for name in encoding.features:
        if name not in places:
            raise DataError(f"{table.source} lacks the design's column {name!r}; add it")
        if places[name] in named:
            raise DataError(f"--label names {name!r}, which is a feature of the design; give another column")
    if shape and window:
        axis = places.get(shape.axis or "")
        shape = shape.model_copy(update={"axis": None if axis is None else table.columns[axis]})
        found = found._replace(table=whole_samples(table, window.length, shape, axis, options))
    has_column = bool(named) or table.targets > 0 or any(name in places for name in encoding.labels)
    labels = None if has_column and given != "classes" else label_names(found, encoding, options)
    kind: Kind = "samples" if shape else "classes" if labels else "parts"
    table = found.read_as(kind, labels, (*encoding.labels, "label")[0])
    if labels:
        encoding = (
            encoding if encoding.labels else _with_label(encoding, table.columns[-1], len(encoding.columns))
        )
        places[encoding.labels[0]] = len(table.columns) - 1
    return table, encoding, places, notes


def _with_label(encoding: Encoding, name: str, place: int) -> Encoding:
    """A detector that was designed without marks, as if its table had had them in this column."""
    columns = [*encoding.columns]
    if name not in columns or not encoding.has_header:
        name += "'" * (name in columns)
        columns.insert(place, name)
    return encoding.model_copy(update={"columns": tuple(columns), "labels": (name,)})


def _marks(
    columns: ColumnReader, labels: list[int], used: list[int], encoding: Encoding, options: FileOptions
) -> tuple[int, str] | None:
    """The column that marks anomalies, which the design's table need not have had, and its normal value."""
    table, given = columns.table, options.get("normal")
    if not labels:
        free = [column for column in range(len(table.trimmed().columns)) if column not in used]
        labels = free[-1:] if table.targets else find_marks(columns, free, [])
    if not labels:
        if given is not None:
            raise DataError(f"--normal needs labels in {table.source}; give --label or --files classes")
        return None
    marks = columns.labels(labels[0])
    if table.label_from and (name := normal_name(marks.values, encoding, options)):
        return labels[0], name
    if given is None and encoding.normal is not None and bool(table.label_from) == bool(encoding.label_from):
        return labels[0], encoding.normal
    return labels[0], normal_value(columns, labels[0], marks, given)
