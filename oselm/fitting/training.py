"""Pass scaled rows through a design's models."""

import math
from fractions import Fraction

import numpy as np

from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import CHUNK, BitTrueModel, fast_model
from oselm.model.engines.python import EngineArithmetic
from oselm.model.evaluation.samples import Samples
from oselm.model.numbers.exact import Floats
from oselm.support.progress import track

Model = BitTrueModel[EngineArithmetic]


def train_rows(
    model: Model, rows: Samples, progress: bool = False, *, answer: bool = False
) -> tuple[Floats, int]:
    """Train a bit-true model on rows, in order.

    Returns a detector's scores, or with `answer` any model's outputs, from just before each row was learned;
    and how many rows a detector skipped.
    """
    starts, scores, skipped = range(0, len(rows.x), CHUNK), [], 0
    for start in track(starts, "training", len(starts), progress):
        x, t = (values[start : start + CHUNK] for values in rows)
        raw = model.train(model.words("x", x), model.words("t", t), answer=answer)
        scores.append(model.real(raw))
        skipped += int((raw > model.threshold).sum()) if model.design.detects else 0
    return np.vstack(scores), skipped


def trained_model(design: Design, rows: Samples, progress: bool = False) -> Model:
    """A design's bit-true model, trained on rows from its initial state."""
    model = fast_model(design)
    train_rows(model, rows, progress)
    return model


def set_threshold(model: Model, threshold: float) -> None:
    """Have a detector skip the samples whose score is above a number, which may be infinite."""
    fmt = model.design.formats["score"]
    raw = fmt.maximum if threshold == math.inf else math.floor(Fraction(threshold) * 2**fmt.fraction_bits)
    model.set_threshold(min(raw, fmt.maximum))
