"""What a stream of rows did to a model: its predictions, its score, what it forgot, and what was clamped."""

import csv
import io
from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import TypedDict

import numpy as np

from oselm.data.later import LaterSamples, Places
from oselm.data.table import is_number, listed
from oselm.field.guarded import Answers
from oselm.fitting.scoring import Score, judged_outputs
from oselm.model.algorithms.updates import State
from oselm.model.design.encoding import Encoding
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import fast_model
from oselm.model.numbers import Floats
from oselm.model.tasks.samples import Samples
from oselm.model.tasks.tasks import task_of
from oselm.support.errors import DataError

_MOST_NAMED = 8


def clamped_columns(design: Design, name: str, scaled: Floats) -> Counter[str]:
    """For each column, how many of its values among those of x, or of a regression's t, are out of range."""
    encoding, unit = design.encoding, 2.0 ** -design.formats[name].fraction_bits
    low, high = design.port_range(name)
    counts = ((scaled < (low - 0.5) * unit) | ((scaled > high * unit) & (scaled >= (high + 0.5) * unit))).sum(
        axis=0
    )
    columns, found = encoding.column_of() if name == "x" else encoding.labels, Counter[str]()
    for at in np.flatnonzero(counts):
        found[columns[at]] += int(counts[at])
    return found


def clamping_note(counts: Counter[str], cure: str) -> list[str]:
    """A note on the clamped columns, if there are any. It names the worst first."""
    worst = [f"{count:,} in {name[:60]!r}" for name, count in counts.most_common(_MOST_NAMED)]
    if not worst:
        return []
    more = f" and some in {len(counts) - len(worst)} more columns" if len(counts) > len(worst) else ""
    return [
        f"values outside the design's ranges were clamped: {', '.join(worst)}{more}; if they matter, {cure}"
    ]


#: A class is erased if its recall has fallen by this much.
_FALL = 0.25
_MOST_ROWS = 2000


def absent_classes(t: Floats) -> list[int]:
    """The classes with no row in the later half of a stream."""
    return [*map(int, np.flatnonzero(~t[len(t) // 2 :].any(axis=0)))]


def erasure_note(
    design: Design, before: State, after: State, absent: list[int], learned: int, known: Samples | None
) -> list[str]:
    """A note on any classes that a stream has erased.

    That is judged by the recall of the absent classes on `known` rows, or else by the steps that the core
    remembers.
    """
    names, trained = design.encoding.classes, design.trained
    if known is None:
        lost = absent if trained and trained.remembers and learned > trained.remembers else []
    else:
        rows = np.flatnonzero(known.t[:, absent].any(axis=1))
        x, t = known.take(rows[:: len(rows) // _MOST_ROWS + 1])
        model, hits = fast_model(design), []
        for state in (before, after) if len(x) else ():
            model.load(state)
            hits.append(t[model.outputs(x).argmax(axis=1) == t.argmax(axis=1)].sum(axis=0))
        lost = [at for at in absent if hits and hits[0][at] - hits[1][at] > _FALL * t[:, at].sum()]
    if not lost:
        return []
    cure = "leave out --learn all" if design.safeguards else "learn only what is new with --margin"
    return [
        f"this stream has likely erased {listed([names[at] for at in lost])}, of which its later half has no "
        f"row; mix the classes, or {cure}"
    ]


class FileScore(TypedDict):
    """The online score on one file. A detector's values are None unless it has rows of both kinds."""

    file: str
    """The file's name. Files of one sample each count as one."""
    rows: int
    """The number of its samples."""
    fixed: float | None
    """The metric's value for the model that learns."""
    frozen: float | None
    """The metric's value for the model as it was at the start."""


class OnlineScore(Score):
    """The score of a model while it learns: each training row is scored just before it is learned."""

    frozen: float
    """The metric's value on the same rows for the model as it was at the start."""
    repeating: float | None
    """The value of always giving the label of the row before, which is high where labels come in runs."""
    by_file: list[FileScore]
    """The score on each file, in the order of training."""


def online_score(encoding: Encoding, rows: LaterSamples, learning: Floats, frozen: Floats) -> OnlineScore:
    """The online score, from the outputs of the learning and the frozen model on labelled rows."""
    t, marks = rows.targets, rows.anomalous
    assert t is not None
    score, _ = judged_outputs(encoding, learning, t, marks, rows.takes)

    def value(outputs: Floats, part: slice) -> float | None:
        if part.start == part.stop:
            return None
        found = task_of(encoding).quality(outputs[part], t[part], None if marks is None else marks[part])
        return found.value if found.metric == score["metric"] else None

    by_file = []
    for (name, count), end in zip(rows.files, np.cumsum([count for _, count in rows.files]), strict=True):
        part = slice(end - count, end)
        by_file.append(
            FileScore(file=name, rows=count, fixed=value(learning, part), frozen=value(frozen, part))
        )
    repeating = (
        None if encoding.task == "anomaly" or len(t) < 2 else task_of(encoding).quality(t[:-1], t[1:]).value
    )
    return OnlineScore(
        **score,
        frozen=task_of(encoding).quality(frozen, t, marks, rows.takes).value,
        repeating=repeating,
        by_file=by_file,
    )


#: How such a file begins, for each task. A regression's first name may need quotes.
_SIGNATURES = (b"prediction,y[", b"y[", b'"y[', b"anomaly_score")


def check_predictions_file(path: Path) -> None:
    """Refuse to write over a file that holds anything but predictions."""
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if not file.read(max(map(len, _SIGNATURES))).startswith(_SIGNATURES):
                raise DataError(
                    f"writing {path} would replace a file that holds no predictions; give another name"
                )


def encode_predictions(
    encoding: Encoding, answers: Answers, shows_alarms: bool, places: Places | None
) -> bytes:
    """One row per sample: the class and each output, the targets, or the score; and then any place.

    If the sensor has failed in some, a last column says in which.
    """
    alarms = answers.alarms if shows_alarms else None
    heading, rows = task_of(encoding).answers(answers.outputs, answers.failed, alarms)
    more = dict(zip(("file", "start", "end"), places or (), strict=False))
    if answers.failed.any():
        more["failed"] = answers.failed.astype(int)
    if more:
        heading = [*heading, *more]
        rows = (
            [*row, *own] for row, *own in zip(rows, *(each.tolist() for each in more.values()), strict=True)
        )
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(heading)
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


@lru_cache(maxsize=4096)
def _inert(name: str) -> str:
    """A spreadsheet would run a name such as `=1+1` as a formula, unless an apostrophe leads."""
    return f"'{name}" if name.startswith(tuple("=+-@\t\r")) and not is_number(name) else name
