"""How good a hidden layer would be, in floats, on validation rows."""

from typing import NamedTuple

import numpy as np

from oselm.fitting.builder import generators
from oselm.fitting.layer import Layer, make_layer
from oselm.fitting.options import Options
from oselm.fitting.tuning.validation import Fold, Validation
from oselm.model.engines.floating import RIDGES
from oselm.model.evaluation.metrics import Quality
from oselm.model.numbers.exact import Floats


class LayerTrial(NamedTuple):
    """The ridge that suits some options, their quality with it, and the last fold's layer."""

    ridge: float
    quality: Quality
    layer: Layer


def try_out(validation: Validation, options: Options) -> LayerTrial:
    """The ridge, unless given, is the largest that costs at most half the noise, as words then shorten."""
    assert options.hidden is not None
    ridges, by_fold = RIDGES if options.ridge is None else [max(options.ridge, RIDGES[0])], []
    for fold in validation.folds:
        layer = make_layer(options, fold.fitted, options.hidden, generators(options.seed)[1])
        by_fold.append(_outputs(fold, layer, options, list(ridges)))
    found = dict(zip(ridges, map(validation.quality, map(list, zip(*by_fold, strict=True))), strict=True))
    best = max(found.values(), key=lambda each: each.merit)
    ridge = max(ridge for ridge, each in found.items() if best.merit - each.merit <= each.noise(best) / 2)
    return LayerTrial(ridge, found[ridge], layer)


def _outputs(fold: Fold, layer: Layer, options: Options, ridges: list[float]) -> list[Floats]:
    """For each ridge, those of the least-squares beta, which is where OS-ELM ends."""
    fitted, scored = (
        options.function.floats(x @ layer.alpha + layer.b) for x in (fold.fitted.x, fold.scored.x)
    )
    energies, axes = np.linalg.eigh(fitted.T @ fitted)
    along, moments = scored @ axes, axes.T @ (fitted.T @ fold.fitted.t)
    outputs = (along / (energies.clip(0) + ridge) @ moments for ridge in ridges)
    if options.task == "anomaly":
        return [np.square(y - fold.scored.x).sum(axis=1, keepdims=True) for y in outputs]
    return list(outputs)
