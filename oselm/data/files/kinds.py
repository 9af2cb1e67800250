"""Whether files are classes, parts or samples. docs/recordings.md has the rules."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.data.columns.clocks import is_clock_name
from oselm.data.columns.features import loosely
from oselm.data.columns.labels import MOST_MARKS, is_label_name, names_normal
from oselm.data.columns.reader import ColumnReader
from oselm.data.files.gathering import Gathered, Labels, gather, list_files
from oselm.data.files.listing import Listing
from oselm.data.files.names import is_series, sample_classes, stem, subfolders, unnumbered
from oselm.data.table import BAD, MAX_INPUTS, Table, clean, is_number, stretch_starts, words
from oselm.model.choices import TaskName
from oselm.model.design.encoding import Encoding, SampleFiles
from oselm.options.declaration import flag_of, several
from oselm.options.reading import FileOptions, Kind, Sources, TableOptions, feature_items
from oselm.support.errors import DataError

# Files that hold one sample each.

#: Two files have the same axis if no position differs by more than this share of its least step.
_TOLERANCE = 0.05


def usual_length(table: Table) -> tuple[int, float]:
    """The most frequent number of rows in a file, and the share of the files that have it."""
    counts = table.file_lengths()
    frequencies = np.bincount(counts[counts > 0])
    length = len(frequencies) - 1 - int(frequencies[::-1].argmax())
    return length, float(frequencies[length] / frequencies.sum())


def find_axis(table: Table, options: FileOptions) -> SampleFiles:
    """A column that only rises or only falls, and is the same in most of the files of the usual length."""
    length, _ = usual_length(table)
    if table.is_measured:
        return SampleFiles()
    files = table.file_of_rows()
    whole = np.bincount(files)[files] == length
    if length > 1 and len(table.columns) > 1 and whole.sum() > length:
        columns = ColumnReader(table, (), options)
        for column, name in enumerate(table.columns):
            values = columns.floats(column)[whole].reshape(-1, length)
            usual = np.sort(values, axis=0)[len(values) // 2]
            is_steady = np.isfinite(usual).all() and abs(np.sign(np.diff(usual)).sum()) == length - 1
            if is_steady and 2 * _on_axis(values, usual).sum() > len(values):
                return SampleFiles(axis=name, positions=tuple(usual))
    return SampleFiles()


def _on_axis(values: NDArray[np.float64], positions: NDArray[np.float64]) -> NDArray[np.bool_]:
    near = np.abs(values - positions) <= _TOLERANCE * np.abs(np.diff(positions)).min(initial=np.inf)
    return np.asarray(near.all(axis=1))


def whole_samples(
    table: Table, length: int, shape: SampleFiles, axis: int | None, options: FileOptions
) -> Table:
    """Refuse a file of another length, or with other positions in column `axis`; or skip it as bad lines."""
    files = table.file_of_rows()
    counts, names = table.file_lengths(), table.file_names()
    odd, problem = (counts != length) & (counts > 0), ""
    if odd.any():
        problem = f"{names[odd.argmax()]} has {counts[odd.argmax()]:,} rows, and a sample has {length:,}"
    if axis is not None and (counts == length).any():
        values = (
            ColumnReader(table, [axis], options).floats(axis)[counts[files] == length].reshape(-1, length)
        )
        off = np.flatnonzero(counts == length)[~_on_axis(values, np.array(shape.positions))]
        odd[off] = True
        if len(off) and not problem:
            problem = (
                f"{table.columns[axis]!r} of {names[off[0]]} is not the samples' axis, which runs from "
                f"{shape.positions[0]:g} to {shape.positions[-1]:g}"
            )
    if problem and not options.get("skip_bad_lines"):
        more = f", and {odd.sum() - 1:,} more of the files differ" if odd.sum() > 1 else ""
        raise DataError(f"{problem}{more}; correct or remove it, or give --skip-bad-lines or another --files")
    return replace(table.without(odd[files], BAD) if problem else table, sample_files=shape)


# The files of a new design.

#: With fewer files, equal lengths tell nothing, and they would be too few samples anyway.
_MANY_FILES = 10
#: A file may be one event if it has from so many rows to so many, or lasts up to so many seconds.
_SHORT_ROWS, _SHORT_SECONDS = (8, 4096), 5
#: Files with more breaks than this hold several takes, or none that is whole.
_STRETCHES_OF_A_FILE, _MOST_JUDGED = 1.25, 16

_Label = Literal["named", "text", "few numbers"] | None


class Data(NamedTuple):
    """The table of a new design. If it is `all_training`, any test rows are those of the `test` files."""

    table: Table
    all_training: bool = False
    test: Listing | str | None = None
    #: Whether it was found to be events, and so was read as `--window take` would.
    is_takes: bool = False


def read_sources(
    sources: Sources, task: TaskName, options: TableOptions, *, finds_takes: bool = False
) -> Data:
    """The data of a new design, from a file, several, folders, archives or a built-in set.

    With `finds_takes`, files that are events are read as such, unless an option says what a sample is.
    """
    listing, test = (
        list_files(sources, options),
        list_files(given, options) if (given := several(options.get("test"))) else None,
    )
    if isinstance(listing, Listing):
        listing, folder = listing.parted()
        if folder and test:
            raise DataError(
                f"{listing.source} has a test folder of its own; drop --test, or give its train folder"
            )
        test = test or folder
    for name in ("scale", "as_is", "listen", "by_position"):
        if options.get(name) and test is None:
            raise DataError(f"{flag_of(name)} belongs to files that a design reads; add --test, or drop it")
    as_takes: TableOptions = {**options, "window": "take"}
    is_open = finds_takes and _leaves_samples_open(options)
    found = gather(listing, as_takes if is_open else options)
    is_takes = is_open and _are_events(found, task, options)
    return Data(_read(found, task, as_takes if is_takes else options), test is not None, test, is_takes)


def _leaves_samples_open(options: TableOptions) -> bool:
    """Plain `--features raw` takes the rows one by one."""
    is_settled = (
        options.get("window") or options.get("spectrum") or options.get("files") in ("samples", "parts")
    )
    return not is_settled and feature_items(options.get("features")) != ["raw"]


def _are_events(found: Gathered, task: TaskName, options: TableOptions) -> bool:
    """Whether they are series of a `.ts` file, or many short signals with one label each."""
    table = found.table
    if table.form.get("format") == "ts":
        return True
    lengths, rate = table.file_lengths(), max(filter(None, table.rates), default=0)
    if len(found.files) < _MANY_FILES or len(stretch_starts(table)) > _STRETCHES_OF_A_FILE * len(lengths):
        return False
    if not _SHORT_ROWS[0] <= np.median(lengths) <= max(_SHORT_ROWS[1], _SHORT_SECONDS * rate):
        return False
    used, files = _used_columns(table, options), table.file_of_rows()
    columns, is_inside = ColumnReader(table, used, options), np.diff(files) == 0
    label = None if found.labels else _label_column(table, task, options)
    if label or task == "regress":
        named = [*map(table.find, several(options.get("label")))]
        named = named or [each for each in used if is_label_name(table.columns[each])] or used[-1:]
        if any(np.diff(columns.names(each).codes)[is_inside].any() for each in named):
            return False
    elif 2 * len(set(names := _labels(found, "samples").names)) > len(lengths) or (
        task == "anomaly" and not names_normal(names, options.get("normal"))
    ):
        return False
    if rate:
        return True
    if (axis := find_axis(table, options).axis) is not None:
        return is_clock_name(words(axis))
    if len(used) == 1 and usual_length(table)[1] == 1:  # such as spectra
        return False
    return any(_is_smooth(columns.floats(each), files) for each in used[:_MOST_JUDGED])


def _is_smooth(values: NDArray[np.float64], files: NDArray[np.intp]) -> bool:
    """Whether each row is far more like the next than like the others of its file. No count or clock is."""
    values = np.where(np.isfinite(values), values, 0.0)
    values = values / max(np.abs(values).max(), 1e-300)
    centred = values - (np.bincount(files, values) / np.bincount(files).clip(1))[files]
    steps = np.diff(values)[np.diff(files) == 0]
    return bool(steps.min() < 0 < steps.max() and np.square(steps).mean() < np.square(centred).mean())


def _read(found: Gathered, task: TaskName, options: TableOptions) -> Table:
    """All of the files as one table."""
    kind = options.get("files")
    if found.labels and (kind == "parts" or several(options.get("label"))):
        other = "--files parts" if kind == "parts" else "--label"
        raise DataError(f"--names takes the label from paths, and {other} from a column; give one")
    if kind is None and len(found.files) == 1:
        return found.read_as("classes" if found.labels else "parts", found.labels)
    table, label = found.table, None if found.labels else _label_column(found.table, task, options)
    _check_first_rows(table, len(found.files), options)
    notes: list[str] = []
    kind = kind or _kind(found, task, label, options, notes)
    if kind == "samples":
        shape = find_axis(table, options)
        axis = None if shape.axis is None else table.columns.index(shape.axis)
        table = whole_samples(table, usual_length(table)[0], shape, axis, options)
    found = found._replace(table=replace(table, notes=[*table.notes, *notes]))
    if kind == "classes" and several(options.get("label")):
        raise DataError("--files classes takes the label from names, and --label from a column; give one")
    if kind == "parts" or (kind == "samples" and label in ("named", "text")):
        return found.without_copies(None).read_as(kind, None)
    if found.labels:
        return found.without_copies(found.labels).read_as(kind, found.labels)
    labels = _labels(found, _naming(kind, options))
    if kind == "samples" and task == "anomaly" and not names_normal(labels.names, options.get("normal")):
        return found.without_copies(None).read_as(kind, None)
    if kind == "samples" and task == "classify" and len(set(labels.names)) < 2 and not options.get("classes"):
        raise DataError(
            f"{table.source} has a file per sample, and nothing names their classes; "
            "put each class in a subfolder, or give --task anomaly"
        )
    _check_beside(found)
    return found.without_copies(labels).read_as(kind, labels)


def _naming(kind: Kind, options: TableOptions) -> Kind:
    """Files of one event each are named as samples are: by their class, and a number."""
    return "samples" if options.get("window") == "take" and options.get("files") is None else kind


def _labels(found: Gathered, kind: Kind) -> Labels:
    if found.labels:
        return found.labels
    folders, stems = subfolders(found.files), [stem(parts[-1]) for parts in found.files]
    if any(folders) and not found.table.file_groups:
        return Labels([folder or name for folder, name in zip(folders, stems, strict=True)], "folder")
    return Labels(sample_classes(stems) if kind == "samples" else stems, "file")


def _check_beside(found: Gathered) -> None:
    folders = subfolders(found.files)
    if any(folders) and not all(folders) and not found.table.file_groups and found.table.origins:
        raise DataError(
            f"{found.table.origins.names[folders.index(None)]} lies beside the subfolders that name the "
            "classes; move it into one, or away"
        )


def _check_first_rows(table: Table, count: int, options: TableOptions) -> None:
    """Refuse files that all start with one row. A row of frequencies above the values looks like data."""
    if (
        table.has_header
        or table.is_measured
        or options.get("header") is not None
        or count < 3
        or len(table.columns) < 4
    ):
        return
    firsts = np.flatnonzero(np.diff(table.file_of_rows(), prepend=-1))
    cells = (table.grid.raw(column) for column in range(len(table.columns)))
    tops = ({clean(column[row]) for row in firsts} for column in cells)
    seen: set[str] = set()
    for top in tops:
        if len(top) > 1 or top <= seen:
            return
        seen |= top
    raise DataError(f"all files of {table.source} start with the same row; give --header or --no-header")


def _used_columns(table: Table, options: TableOptions) -> list[int]:
    ignored = {
        table.find(column) for column in (*several(options.get("ignore")), *several(options.get("group")))
    }
    return [column for column in range(len(table.columns)) if column not in ignored]


def _label_column(table: Table, task: TaskName, options: TableOptions) -> _Label:
    """What tells that the files have a label of their own."""
    used = _used_columns(table, options)
    columns = ColumnReader(table, used, options)
    named = [column for column in used if is_label_name(table.columns[column])]
    if several(options.get("label")) or table.targets or (named and len(used) > 1):
        return "named"
    if task == "anomaly" or len(used) < 2 or table.is_measured:
        return None
    values = columns.floats(used[-1])
    numbers, few = values[np.isfinite(values)], max(min(MOST_MARKS, len(values) // 4), 2)
    if 2 * len(numbers) < np.count_nonzero(~np.isnan(values)):
        return "text" if len(columns.names(used[-1]).values) <= max(few, len(values) // 2) else None
    return "few numbers" if (numbers % 1 == 0).all() and 0 < len(np.unique(numbers)) <= few else None


def _kind(found: Gathered, task: TaskName, label: _Label, options: TableOptions, notes: list[str]) -> Kind:
    table, labels = found.table, _labels(found, _naming("classes", options))
    is_numbered = labels.origin == "file" and is_series(labels.names)

    def doubt(*kinds: Kind) -> DataError:
        meanings = {
            "classes": f"each {labels.origin}'s name is a class",
            "parts": "they are parts of one table",
            "samples": "each is one sample",
        }
        cures = ", or ".join(f"--files {kind} if {meanings[kind]}" for kind in kinds)
        return DataError(f"the {len(found.files):,} files of {table.source} allow two readings; give {cures}")

    if task != "regress" and options.get("window") is None and _may_be_samples(found, task, label):
        has_axis, is_many = find_axis(table, options).axis is not None, len(found.files) >= _MANY_FILES
        if is_many and label not in ("named", "text") and (has_axis or len(table.columns) == 1):
            return "samples"
        if label in ("named", "text"):
            if has_axis and is_many:
                raise doubt("samples", "parts")
        elif is_many or has_axis:
            raise doubt("samples", "classes" if task == "classify" and not is_numbered else "parts")
    if found.labels:
        return "classes"
    if table.file_groups and task == "classify" and not label:
        raise DataError(
            f"nothing in {table.source} tells the classes; put {{label}} in --names, or give --label"
        )
    if task == "regress" or label == "named" or table.file_groups:
        return "parts"
    if task == "anomaly":
        if names_normal(labels.names, options.get("normal")):
            return "classes"
        if not is_numbered:
            notes.append(
                f"all files of {table.source} are taken as normal; if each {labels.origin}'s name is a "
                "label, give --files classes and --normal"
            )
        return "parts"
    if label == "text" or (label and is_numbered):
        if not is_numbered:
            if _contradicts(table, labels, options):
                raise doubt("classes", "parts")
            notes.append(
                f"the label is a column; if each {labels.origin}'s name is the class, give --files classes"
            )
        return "parts"
    if label or is_numbered:
        raise doubt("classes", "parts")
    if labels.origin == "file" and 1 < len(stems := {*map(unnumbered, labels.names)}) < len(
        set(labels.names)
    ):
        notes.append(
            f"each file is a class of its own, though their names tell of only {len(stems)}; "
            "to join files, put each class in a subfolder, or give --names"
        )
    return "classes"


def _contradicts(table: Table, labels: Labels, options: TableOptions) -> bool:
    """Whether the last column has one value in each file, and sorts them otherwise than their names do."""
    last = _used_columns(table, options)[-1]
    codes = ColumnReader(table, [last], options).names(last).codes
    pairs = set(zip(table.file_of_rows().tolist(), codes.tolist(), strict=True))
    if len(pairs) > len(labels.names):
        return False
    named = {(unnumbered(labels.names[file]), code) for file, code in pairs}
    return not len(named) == len({name for name, _ in named}) == len({code for _, code in named})


def _may_be_samples(found: Gathered, task: TaskName, label: _Label) -> bool:
    """Whether most files have one length that a core could take, and a class would have several of them."""
    length, share = usual_length(found.table)
    fits = 1 < length <= MAX_INPUTS // max(len(found.table.columns) - 1, 1)
    classes = len(set(_labels(found, "samples").names))
    is_unnamed = len(found.files) >= _MANY_FILES and label != "few numbers"  # which a later message tells
    is_shared = 2 * classes <= len(found.files) and (classes > 1 or is_unnamed)
    return fits and share > 0.5 and (task == "anomaly" or is_shared)


# The files for an existing design, which settles most of what they are.


def label_names(found: Gathered, encoding: Encoding, options: FileOptions) -> Labels | None:
    """The labels of files that have no column for them, if their names or those of their folders tell.

    A mere number, such as that of a batch, counts only where the design's labels were such names.
    """
    if found.labels and options.get("files") != "parts":
        return found.labels
    folders, stems = subfolders(found.files), [stem(parts[-1]) for parts in found.files]
    parents = [clean(parts[-2]) if len(parts) > 1 else "" for parts in found.files]
    by_folder = [Labels([name or "" for name in folders], "folder")] if all(folders) else []
    by_file = Labels(stems, "file")
    choices = [*by_folder, by_file, Labels(parents, "folder")]
    choices += [Labels([*map(unnumbered, stems)], "file"), Labels(sample_classes(stems), "file")]
    choices.sort(key=lambda labels: labels.origin != encoding.label_from)
    insists = options.get("files") == "classes"
    if options.get("files") == "parts":
        return None
    for labels in choices:
        is_trusted = insists or labels.origin == encoding.label_from or not any(map(is_number, labels.names))
        if is_trusted and all(labels.names) and _are_labels(labels.names, encoding, options):
            return labels
    if insists or (encoding.label_from and encoding.task == "classify"):
        return (by_folder or [Labels(parents, "folder") if encoding.label_from == "folder" else by_file])[0]
    return None


def _are_labels(names: Sequence[str], encoding: Encoding, options: FileOptions) -> bool:
    if encoding.task == "classify":
        return set(map(loosely, names)) <= set(map(loosely, encoding.classes))
    is_named = normal_name(names, encoding, options) is not None or names_a_fault(names, encoding)
    return encoding.task == "anomaly" and is_named


def names_a_fault(names: Sequence[str], encoding: Encoding) -> bool:
    """Whether any of these names is that of a fault among a detector's own files."""
    return not {*map(loosely, names)}.isdisjoint(map(loosely, encoding.recorded.faults or ()))


def normal_name(names: Sequence[str], encoding: Encoding, options: FileOptions) -> str | None:
    """The one of these names that stands for ordinary rows."""
    if (given := options.get("normal")) is not None:
        return names_normal(names, given)
    return (encoding.normal and names_normal(names, encoding.normal)) or names_normal(names, None)
