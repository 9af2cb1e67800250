"""How well a design does on rows that it has not learned."""

from typing import NotRequired, TypedDict

import numpy as np

from oselm.dataset.split import Split
from oselm.flow.results import Counts, count_fields
from oselm.flow.training import Model
from oselm.model.floating import float_outputs
from oselm.model.metrics import Quality, quality, rms

#: A detector's suggested threshold has this share of the training rows at or below it.
THRESHOLD_QUANTILE = 0.99


class Score(TypedDict):
    """The quality of a model's outputs."""

    metric: str
    """`accuracy`, `rmse`, `auc`, or for a detector without rows of both kinds `mean_score`."""
    fixed: float
    """Its value for the bit-true model."""
    by_target: NotRequired[dict[str, dict[str, float]]]
    """A regression's `fixed` and any `float` for each target, in its own units."""


class Comparison(Score):
    """A score beside that of OS-ELM in float64."""

    rms_difference: float
    """Between the two models' outputs, in the core's scaled units."""
    float: float
    """The metric's value for the float64 model."""


class Detection(TypedDict, total=False):
    """What only a detector has."""

    threshold: float
    """The score that 99% of the training rows do not pass."""


class Scored(Counts, Detection):
    """The outcome of training on the online rows, and then predicting the test rows."""

    score: Comparison
    """On the test rows."""


def score_fields(fixed: Quality, floating: Quality | None = None) -> Score:
    """That of the bit-true model. A regression's targets have `floating` beside it."""
    score = Score(metric=fixed.metric, fixed=fixed.value)
    if fixed.by_target:
        score["by_target"] = {
            name: ({"float": floating.by_target[name]} if floating else {}) | {"fixed": value}
            for name, value in fixed.by_target.items()
        }
    return score


def score(model: Model, split: Split) -> Scored:
    """Compare, on the test rows, a model that has trained on the online rows with float64."""
    design = model.design
    outputs = model.outputs(split.test.x), float_outputs(design, split, split.test.x)
    fixed, floating = (quality(design.encoding, y, split.test.t, split.anomalous) for y in outputs)
    difference = rms(outputs[0] - outputs[1])
    compared = Comparison(**score_fields(fixed, floating), float=floating.value, rms_difference=difference)
    detection = Detection()
    if design.detects:
        training = np.vstack([split.initial.x, split.online.x])
        detection["threshold"] = float(np.quantile(model.outputs(training), THRESHOLD_QUANTILE))
    return {"score": compared, **count_fields(model.counts), **detection}
