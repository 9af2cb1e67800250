"""How well a design does on rows that it has not learned, and the threshold or margin that follows.

Both are suggested from the outputs that the online rows had before they were learned.
"""

import math
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from oselm.data.table import listed
from oselm.model.design.encoding import Encoding
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import CHUNK, BitTrueModel, fast_model
from oselm.model.engines.floating import float_outputs, remembered_steps, steady_outputs
from oselm.model.engines.python import EngineArithmetic
from oselm.model.numbers import Floats
from oselm.model.tasks.metrics import rms, takes_right
from oselm.model.tasks.samples import Samples, Split, Takes
from oselm.model.tasks.tasks import task_of
from oselm.store.results import Counts, count_fields
from oselm.support.workers import track

# The threshold and the margin

#: The share of unseen normal rows that should lie above it.
FALSE_ALARMS = 0.01
#: With so many rows for each hidden node, a row scores within a few percent before and after it is learned.
_ROWS_OF_A_NODE = 100


def threshold_rows(online: int) -> int:
    """How many of the last online rows decide it. Earlier ones met a model that had learned too little.

    A learned layer must not see them.
    """
    return -(-online // 3)


def suggested_threshold(online_scores: Floats) -> float:
    """The threshold that a new normal row passes with a probability of about `FALSE_ALARMS`."""
    return _threshold_of(online_scores[-threshold_rows(len(online_scores)) :])


def fitted_threshold(online_scores: Floats, final_scores: Floats, hidden: int) -> float:
    """The threshold to suggest where all rows, once learned, are known to have these `final_scores`.

    Those take the place of too few online rows, if the model is too small to have memorised any.
    """
    is_short = threshold_rows(len(online_scores)) + 1 < 1 / FALSE_ALARMS
    if is_short and len(final_scores) >= _ROWS_OF_A_NODE * hidden:
        return _threshold_of(final_scores)
    return suggested_threshold(online_scores)


def _threshold_of(given: Floats) -> float:
    scores, count = np.sort(given.ravel()), len(given)
    rank = math.ceil((count + 1) * (1 - FALSE_ALARMS))
    if rank <= count or count == 1:
        return float(scores[min(rank, count) - 1])
    # Too few rows to reach that far into the tail. The cube root of a sum of squares is nearly normal.
    from scipy.special import stdtrit  # slow to import

    roots = np.cbrt(scores)
    reach = stdtrit(count - 1, 1 - FALSE_ALARMS) * math.sqrt(1 + 1 / count)
    return float(max((roots.mean() + reach * roots.std(ddof=1)) ** 3, scores[-1]))


# Scaled rows through a design's models

Model = BitTrueModel[EngineArithmetic]


def train_rows(model: Model, rows: Samples, progress: bool = False, *, answer: bool = False) -> Floats:
    """Train a bit-true model on all of some rows, in order.

    Returns a detector's scores, or with `answer` any model's outputs, from just before each row was learned.
    """
    starts, scores = range(0, len(rows.x), CHUNK), []
    for start in track(starts, "training", len(starts), progress):
        x, t = (values[start : start + CHUNK] for values in rows)
        scores.append(model.real(model.train(model.words("x", x), model.words("t", t), answer=answer)))
    return np.vstack(scores)


def trained_model(design: Design, rows: Samples, progress: bool = False) -> Model:
    """A design's bit-true model, trained on rows from its initial state."""
    model = fast_model(design)
    train_rows(model, rows, progress)
    return model


# Scores


class TakeScore(TypedDict):
    """How the labelled takes of a signal fare."""

    count: int
    """The number of labelled takes."""
    undecided: int
    """The takes that are shorter than a window, or in which no event is found. They count as wrong."""
    right: NotRequired[float]
    """For classes: the share of all takes in which most windows name the right one."""


class Score(TypedDict):
    """The quality of a model's outputs."""

    metric: str
    """`accuracy`, `rmse`, `auc`, or for a detector without rows of both kinds `mean_score`."""
    fixed: float
    """The metric's value for the bit-true model."""
    baseline: float | None
    """The value of the best constant answer: the rows' majority class, their mean, or an AUC of 0.5."""
    recall: NotRequired[dict[str, float | None]]
    """For each class, the share of its rows that were found; None if it has none."""
    by_target: NotRequired[dict[str, dict[str, float]]]
    """A regression's `fixed` and any `float` for each target, in its own units."""
    takes: NotRequired[TakeScore]
    """How the takes of a labelled signal fare."""


class Comparison(Score):
    """A score beside that of OS-ELM in float64."""

    lifetime: float | None
    """`proven` only: the value predicted after learning for ever from the online rows, drawn at random."""
    by_group: NotRequired[dict[str, float | None]]
    """With groups: the value for each when it is left out, in floats; None if the metric does not apply."""
    rms_difference: float
    """Between the two models' outputs, in the core's scaled units."""
    float: float
    """The metric's value for the float64 model."""


class Lifelong(TypedDict, total=False):
    """What bears on learning in the field."""

    margin: float
    """For classes and targets: the margin within which a row is learned in the field."""
    remembers: int
    """`proven`: about how many steps the core remembers. What stays away for longer is forgotten."""


class Scored(Counts, Lifelong):
    """The outcome of training on the online rows, and then predicting the test rows."""

    score: Comparison
    """The score on the test rows."""


class Tested(NamedTuple):
    """A trained model, how it did, what must be said of that, and its outputs on the `online` rows."""

    model: Model
    scored: Scored
    notes: list[str]
    online: Floats


def judged_outputs(
    encoding: Encoding, outputs: Floats, t: Floats, anomalous: NDArray[np.bool_] | None, takes: Takes | None
) -> tuple[Score, list[str]]:
    """The score of a model's outputs, and a note on each way in which it could mislead."""
    task = task_of(encoding)
    fixed = task.quality(outputs, t, anomalous, takes)
    score, notes = Score(metric=fixed.metric, fixed=fixed.value, baseline=None), []
    if takes:
        score["takes"] = TakeScore(count=len(takes.t), undecided=int((~takes.decided).sum()))
    if fixed.metric != "mean_score":
        baseline = task.constant_quality(t)
        score["baseline"], lead = baseline.value, fixed.merit - baseline.merit
        # Where the constant is flawless, as on one row or one class, no model can lead.
        if lead <= fixed.noise(baseline) and baseline.merit < (fixed.metric != "rmse") and len(t) > 1:
            notes.append(
                f"this model is no better than {task.baseline}"
                f"{', within noise' if lead > 0 else ''}: "
                f"{fixed.metric} {fixed.value:.4g} against {baseline.value:.4g}"
            )
    if fixed.by_target:
        score["by_target"] = {name: {"fixed": value} for name, value in fixed.by_target.items()}
    if encoding.task == "classify":
        true, given = t.argmax(axis=1), outputs.argmax(axis=1)
        rows, found, named = (
            np.bincount(of, minlength=t.shape[1]) for of in (true, true[true == given], given)
        )
        score["recall"] = {
            name: float(found[at] / rows[at]) if rows[at] else None
            for at, name in enumerate(encoding.classes)
        }
        if takes:
            if len(takes.of) > takes.decided.sum() or not encoding.has_events:
                score["takes"]["right"] = takes_right(outputs, takes)
            for name, own in zip(encoding.classes, takes.t.T > 0, strict=True):
                if own.any():
                    score["recall"][name] = (score["recall"][name] or 0.0) * takes.share(own)
        if missed := [name for at, name in enumerate(encoding.classes) if rows[at] and not named[at]]:
            notes.append(
                f"this model never predicts {listed(missed)}, the class of {rows[named == 0].sum():,} of the "
                f"{len(t):,} rows that were scored"
            )
    return score, notes


def lifelong(design: Design, online: Samples, outputs: Floats, *, follows: bool) -> Lifelong:
    """From the online rows, and the outputs that they had before they were learned.

    A regression that `follows` drift rests on its last few rows, which must not be only the noisiest.
    """
    found, last = Lifelong(), slice(-threshold_rows(len(outputs)), None)  # they decide, as for a threshold
    if (margin := task_of(design.encoding).margin(outputs[last], online.t[last].clip(0, 1))) is not None:
        found["margin"] = float(f"{margin / 2 if follows and design.task == 'regress' else margin:.2g}")
    if design.method == "proven":
        found["remembers"] = remembered_steps(design, online)
    return found


def train_and_score(design: Design, split: Split, progress: bool = False, *, follows: bool = False) -> Tested:
    """Train the bit-true model on the online rows, and compare it with float64 on the test rows."""
    model, (x, t), task = fast_model(design), split.test, task_of(design.encoding)
    online_scores = train_rows(model, split.online, progress, answer=True)
    outputs, floats = model.outputs(x), float_outputs(design, split, x)
    score, notes = judged_outputs(design.encoding, outputs, t, split.anomalous, split.takes)
    floating = task.quality(floats, t, split.anomalous, split.takes)
    for name, value in floating.by_target.items():
        score["by_target"][name]["float"] = value
    if unseen := [name for name, recall in score.get("recall", {}).items() if recall is None]:
        notes.append(f"no test row has the class {listed(unseen)}, so the score says nothing of it")
    lifetime, field = None, lifelong(design, split.online, online_scores, follows=follows)
    if design.method == "proven":
        later = steady_outputs(design, split.online, x)
        lifetime = float(np.mean([task.quality(y, t, split.anomalous, split.takes).value for y in later]))
    compared = Comparison(
        **score,  # type: ignore[typeddict-item]  # mypy takes the absent `by_group` for an error
        lifetime=lifetime,
        float=floating.value,
        rms_difference=rms(outputs - floats),
    )
    return Tested(model, {"score": compared, **count_fields(model.counts), **field}, notes, online_scores)
