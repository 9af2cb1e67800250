"""How a user can say that a file is to be read. Each key is an option of the command line."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict

import numpy as np

from oselm.host.inputs.rows import MISSING
from oselm.host.inputs.windows import MAX_HOP, MAX_WINDOW, WholeTake, Window
from oselm.host.program.features import KINDS, LEAST_BAND_ROWS, POOLED, FeatureSet, default_bands
from oselm.options.declaration import (
    ANY,
    FLAG,
    USUAL,
    Option,
    check_values,
    is_flag,
    is_whole,
    one_of,
    several,
    such_that,
    whole_numbers,
)
from oselm.support.errors import DataError

_ITEM_NAMES = ", ".join([*KINDS, "bands:N", *POOLED, "keep:N", "mel:N", "frames:N or stretch:N"])
#: The items that only whole takes have.
_OF_TAKES = "mel", "frames", "stretch"
_ITEM = re.compile(
    "|".join([*KINDS, *POOLED, "mel", "frames", "(bands|mel|frames|stretch|keep):[1-9][0-9]{0,3}"])
)
#: The bands of a frame, and the features that are kept of a pool, unless given. A detector keeps fewer.
USUAL_FRAME_BANDS, _USUAL_KEEP, _DETECTOR_KEEP = 16, 192, 64
#: Plain `bands` on whole takes are as many as for a window of this length.
_USUAL_STRETCH = 32


def feature_items(given: Any) -> list[str]:
    """The items of --features, from a text with commas or from a list."""
    return [item.strip().lower() for text in several(given) for item in str(text).split(",")]


def is_feature_list(given: Any) -> bool:
    """Whether a value of --features names some kinds, each once."""
    items = feature_items(given)
    return all(map(_ITEM.fullmatch, items)) and 0 < len(items) == len(
        {item.partition(":")[0] for item in items}
    )


def spectrum_features(length: int, most: int) -> FeatureSet:
    """What --spectrum stands for: the stats, which hold the mean, and a band for every two rows.

    There are fewer bands where a channel may give only `most` inputs. A window too short for bands has one
    bin, whose energy is the `power` of its stats.
    """
    bands = length // 2 if length >= LEAST_BAND_ROWS else 0
    return FeatureSet(stats=True, bands=min(bands, max(most - FeatureSet(stats=True).inputs(length, 1), 1)))


def feature_set(
    options: "TableOptions", window: Window | None, most: int, *, detects: bool
) -> FeatureSet | None:
    """The features that --features or --spectrum asks of this window. `most` inputs are left to a channel.

    Whole takes get the pool, or in a detector its parts, unless a kind of feature is named.
    """
    given, is_whole_take = options.get("features"), isinstance(window, WholeTake)
    if options.get("spectrum"):
        if window is None or is_whole_take:
            raise DataError("--spectrum needs --window; give the rows of one")
        if given is not None:
            raise DataError("--features and --spectrum both say what to make of a window; give one")
        return spectrum_features(window.length, most)
    if given is None and not is_whole_take:
        return None
    items = {kind: count for kind, _, count in (item.partition(":") for item in feature_items(given))}
    if not is_whole_take:
        for kind in filter(items.__contains__, _OF_TAKES):
            raise DataError(f"--features {kind} belongs to whole takes; give --window take")
    if window is None:
        for kind in sorted(items.keys() - {"raw"}):
            raise DataError(f"--features {kind} needs --window; give the rows of one")
        return FeatureSet(raw=True)
    if not items.keys() & {*KINDS, *POOLED}:
        items |= dict.fromkeys(["parts"] if detects else POOLED, "")
    if items.keys() & POOLED:
        items.setdefault("keep", str(_DETECTOR_KEEP if detects else _USUAL_KEEP))
    elif "keep" in items:
        raise DataError("--features keep:N counts parts and kernels; name one of those, or drop it")
    if items.get("stretch") == "1" or int(items.get("stretch", 0)) > MAX_WINDOW:
        raise DataError(f"--features stretch:N takes from 2 to {MAX_WINDOW:,} rows; give another N")
    length = int(items.get("stretch", _USUAL_STRETCH)) if is_whole_take else window.length
    usual: dict[str, Any] = {
        "bands": default_bands(length),
        "mel": USUAL_FRAME_BANDS,
        "frames": USUAL_FRAME_BANDS,
    }
    counts: dict[str, Any] = {kind: int(own) if own else usual.get(kind, True) for kind, own in items.items()}
    features = FeatureSet(**counts)
    if problem := features.problem(features.stretch or MAX_WINDOW if is_whole_take else length):
        raise DataError(problem)
    return features


Kind = Literal["classes", "parts", "samples"]
Column = str | int
Value = str | float
#: A file, a folder, a zip or a built-in set, or several of the first three.
Sources = str | Path | Sequence[str | Path]

#: The built-in data sets, with the paper's number of hidden nodes.
BUILT_IN = {"iris": 5, "digits": 48}
#: The greatest number that can be scaled.
MAX_MAGNITUDE = 1e300

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _is_column(value: Any) -> bool:
    return isinstance(value, str) or is_whole(value)


def _is_value(value: Any) -> bool:
    return isinstance(value, str | Real | np.bool_)


def _may_mark_a_gap(value: Any) -> bool:
    text = str(value).strip().lower()
    return text in MISSING - {""} or re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text) is not None


def _is_rate(value: Any) -> bool:
    return isinstance(value, Real) and not is_flag(value) and 1e-9 <= float(value) <= 1e12


def is_names_pattern(value: Any) -> bool:
    """Whether a value is a pattern for --names."""
    fields = re.findall(r"\{(?:label|group)\}|[{}]", value) if isinstance(value, str) else []
    return (
        bool(fields) and len(set(fields)) == len(fields) and min(map(len, fields)) > 1 and "}{" not in value
    )


def path_word(given: str | Path) -> str:
    """A path as a word of a command, which is taken neither for an option nor for a built-in set."""
    is_doubtful = str(given).startswith("-") or (isinstance(given, Path) and str(given) in BUILT_IN)
    return f"./{given}" if is_doubtful else str(given)


def _is_separator(value: Any) -> bool:
    return isinstance(value, str) and (
        value in _SEPARATOR_NAMES or (len(value) == 1 and not value.isalnum() and value not in '"\r\n\0.+-')
    )


def _is_decimal(value: Any) -> bool:
    return isinstance(value, str) and value in (".", ",")


def _is_encoding(value: Any) -> bool:
    try:
        return bool("a".encode(value)) and bool(io.TextIOWrapper(io.BytesIO(), value))
    except (LookupError, TypeError, ValueError):
        return False


def _spell_ranges(given: Any) -> list[str]:
    return [
        f"{'' if column is None else f'{column}='}{low!r}:{high!r}"
        for column, low, high in ranges_of({"range": given})
    ]


def _spell_factors(given: Any) -> list[str]:
    return [
        repr(factor) if column is None else f"{column}={factor!r}"
        for column, factor in factors_of({"scale": given}).items()
    ]


def _spell_classes(given: Any) -> list[str]:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(classes_of({"classes": given}))
    return [line.getvalue()] if line.getvalue() else []


_COLUMNS = such_that(_is_column, "a name, or a number from 1")
_CELLS = such_that(_is_value, "text or a number")
_usual = partial(Option, group=USUAL)
_form = partial(Option, group="the form of a file (default: as its content suggests)")
_use = partial(Option, group="columns and rows (a COLUMN is a name, or a number from 1)")
_signal = partial(Option, group="a signal")
_later = partial(Option, group="files that a design reads: those of run, and of --test")


class FileOptions(TypedDict, total=False):
    """The form of the files, and their labels. What is left out, or None, is found from the files."""

    label: Annotated[
        Column | Sequence[Column] | None,
        _usual(
            _COLUMNS,
            "COLUMN",
            "the class or the mark of anomalies, or each target (default: by its name, or the last)",
            later_help="the labels, if not in the design's column",
            repeats=True,
        ),
    ]
    normal: Annotated[
        Value | None,
        _use(
            _CELLS,
            "VALUE",
            "anomaly: the label of ordinary rows (default: 0, normal, ...)",
            later_help="anomaly: the label of ordinary rows, if not the design's",
        ),
    ]
    group: Annotated[
        Column | None,
        _usual(
            _COLUMNS,
            "COLUMN",
            "the person, machine or run of each row; whole ones are tested on",
            later_help="the person, machine or run of each row, if not in the design's column",
        ),
    ]
    names: Annotated[
        str | None,
        _usual(
            such_that(is_names_pattern, "a pattern with {label}, {group} or both, once each, and any *"),
            "PATTERN",
            "what the paths of files tell, as '{group}/{label}.wav' or '{group}-{label}-*'",
        ),
    ]
    rate: Annotated[
        float | None,
        _signal(
            such_that(_is_rate, "a number of Hz from 1e-9 to 1e12", float),
            "HZ",
            "resample it to this rate; or for files that tell none, their rate",
            later_help="the design's rate, to resample even a slower file; or that of files that tell none",
        ),
    ]
    files: Annotated[
        Kind | None,
        _form(
            one_of(Kind),
            None,
            "whether each file or subfolder is a class, a part of one table, or each file one sample",
        ),
    ]
    header: Annotated[bool | None, _form(FLAG, None, "whether a row names the columns", negates=True)]
    separator: Annotated[
        str | None,
        _form(
            such_that(_is_separator, "tab, space or one character that is no part of a number"),
            "CHAR",
            "between cells: a character, tab, or space for any run of them",
        ),
    ]
    decimal: Annotated[
        str | None, _form(such_that(_is_decimal, "'.' or ','"), "MARK", "the decimal mark: . or ,")
    ]
    encoding: Annotated[
        str | None,
        _form(
            such_that(_is_encoding, "the name of a text encoding, such as utf-8, cp1252 or gbk"),
            "NAME",
            "of text, such as cp1251 or gbk",
        ),
    ]
    sheet: Annotated[
        str | int | None,
        _form(_COLUMNS, "NAME", "of a workbook, or an array of an npz or MATLAB file; or its number from 1"),
    ]
    missing: Annotated[
        Value | Sequence[Value] | None,
        _form(_CELLS, "TEXT", "marks a missing value, as -999; may be repeated", repeats=True),
    ]
    skip_bad_lines: Annotated[bool, _form(FLAG, None, "skip and list the lines that cannot be used")]
    scale: Annotated[
        Mapping[Column | None, float] | float | str | Sequence[str] | None,
        _later(
            ANY,
            "[COLUMN=]FACTOR",
            "multiply a column, or all features, to get the design's units; may be repeated",
            repeats=True,
            spell=_spell_factors,
        ),
    ]
    as_is: Annotated[bool, _later(FLAG, None, "take values that do not suit the design as the device would")]
    listen: Annotated[
        bool | None,
        _later(
            FLAG,
            None,
            "find the events of each take by the trigger (default: if it is too long for one)",
            negates=True,
        ),
    ]
    by_position: Annotated[bool, _later(FLAG, None, "take the columns in order, whatever their names")]


class TableOptions(FileOptions, total=False):
    """The form of a file, and the use of its columns and rows in a new design."""

    ignore: Annotated[
        Column | Sequence[Column] | None,
        _use(_COLUMNS, "COLUMN", "a column to leave out; may be repeated", repeats=True),
    ]
    categorical: Annotated[
        Column | Sequence[Column] | None,
        _use(
            _COLUMNS, "COLUMN", "a column whose values are names, even numbers; may be repeated", repeats=True
        ),
    ]
    range: Annotated[
        Mapping[Column | None, tuple[float, float]] | tuple[float, float] | str | Sequence[str] | None,
        _use(
            ANY,
            "[COLUMN=]LOW:HIGH",
            "scale a column, or all features, by this range; may be repeated",
            repeats=True,
            spell=_spell_ranges,
        ),
    ]
    not_missing: Annotated[
        Value | Sequence[Value] | None,
        _use(
            such_that(
                _may_mark_a_gap, "a number, or one of ?, NA, N/A, #N/A, NaN and null, spelt as in the file"
            ),
            "TEXT",
            "a name such as NA, or a number such as -999, that is no missing value; may be repeated",
            repeats=True,
        ),
    ]
    test: Annotated[
        Sources | None,
        _usual(
            such_that(lambda path: isinstance(path, str | os.PathLike), "a file, a folder or a zip"),
            "DATA",
            "the test rows, so that all of the other data trains; may be repeated",
            repeats=True,
            spell=lambda given: [*map(path_word, several(given))],
        ),
    ]
    keep_order: Annotated[bool, _use(FLAG, None, "split the rows in their order, as anomaly always does")]
    plain_split: Annotated[
        bool, _use(FLAG, None, "hold out by no column of groups, clock or repeats that the tool finds itself")
    ]
    classes: Annotated[
        str | Sequence[Value] | None,
        _use(
            such_that(lambda names: all(map(_is_value, several(names))), "names, with commas between them"),
            "A,B,C",
            "reserve classes that only later data have",
            spell=_spell_classes,
        ),
    ]
    window: Annotated[
        int | Literal["auto", "take"] | None,
        _usual(
            whole_numbers(2, MAX_WINDOW, words=("auto", "take")),
            "N",
            "cut it into samples of N rows; or take for whole takes, or auto to choose",
        ),
    ]
    hop: Annotated[
        int | None,
        _signal(
            whole_numbers(1, MAX_HOP),
            "M",
            "rows from one window's or frame's start to the next (default: N / 4)",
        ),
    ]
    features: Annotated[
        str | Sequence[str] | None,
        _signal(
            such_that(is_feature_list, f"a list of {_ITEM_NAMES}, with commas between them"),
            "LIST",
            f"of each sample, in integers: {_ITEM_NAMES} (default: chosen)",
            spell=lambda given: [",".join(feature_items(given))],
        ),
    ]
    spectrum: Annotated[
        bool, _signal(FLAG, None, "short for --features stats,bands:N, with a band for every two rows")
    ]


def separator_of(options: FileOptions) -> str | None:
    """The character that --separator stands for."""
    given = options.get("separator")
    return None if given is None else _SEPARATOR_NAMES.get(given, given)


def factors_of(options: FileOptions) -> dict[Column | None, float]:
    """Each column of --scale, with its factor. None stands for every feature that has none of its own."""
    given: Any = options.get("scale")
    factors: dict[Column | None, float] = {}
    for item in given.items() if isinstance(given, Mapping) else several(given):
        column, text = item if isinstance(given, Mapping) else (None, item)
        if isinstance(item, str) and "=" in item:
            column, _, text = item.rpartition("=")
        above, stroke, below = str(text).partition("/")
        try:
            factor = float(above) / float(below) if stroke else float(above)
        except (ValueError, ZeroDivisionError):
            factor = 0.0
        if not (column is None or _is_column(column)) or not 0 < abs(factor) <= MAX_MAGNITUDE:
            raise DataError(
                f"--scale must be COLUMN=FACTOR or FACTOR, such as 1000 or 1/9.81 and not 0, not {item!r}"
            )
        factors[column] = factor
    return factors


def ranges_of(options: TableOptions) -> list[tuple[Column | None, float, float]]:
    """Each column of --range, with its ends. None stands for every feature that has no range of its own."""
    given: Any = options.get("range")
    items = list(given.items()) if isinstance(given, Mapping) else several(given)
    if len(items) == 2 and all(isinstance(end, Real) for end in items):
        items = [(None, items)]
    ranges: list[tuple[Column | None, float, float]] = []
    for item in items:
        try:
            if isinstance(item, str):
                name, sign, text = item.rpartition("=")
                column, ends = name if sign else None, text.split(":")
            else:
                column, ends = item
            low, high = map(float, several(ends))
        except (TypeError, ValueError, OverflowError):
            column = ""
        is_named = column is None or (_is_column(column) and column != "")
        if not is_named or not -MAX_MAGNITUDE <= low < high <= MAX_MAGNITUDE:
            raise DataError(
                f"--range must be COLUMN=LOW:HIGH or LOW:HIGH, finite and with LOW below HIGH, not {item!r}"
            )
        ranges.append((column, low, high))
    return ranges


def classes_of(options: TableOptions) -> list[str]:
    """The names in --classes. One text is a line of CSV, so quotes keep a comma in a name."""
    given = options.get("classes")
    if not isinstance(given, str):
        return list(map(str, several(given)))
    try:
        return next(csv.reader([given], skipinitialspace=True, strict=True))
    except csv.Error:
        raise DataError(f"--classes must be names, with commas between them, not {given!r}") from None


def window_of(options: TableOptions) -> Window | None:
    """The window that the options ask for. By default a quarter of it lies between two starts."""
    length, hop = options.get("window"), options.get("hop")
    assert length != "auto"  # which a search has settled
    if length is None:
        if hop is not None:
            raise DataError("--hop needs --window; give the rows of one")
        return None
    if length == "take":  # its frames follow from the takes
        return WholeTake(1, 1, True)
    return Window(int(length), int(hop or max(length // 4, 1)))


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse a value that no file could make sense of. `ranges_of` and `factors_of` check their own."""
    check_values(
        TableOptions, {name: value for name, value in options.items() if value is not None}, DataError
    )
