"""How good a model's outputs are, in the user's terms."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.encoding import Encoding
from oselm.model.exact import Floats


class Quality(NamedTuple):
    """`by_target` has each of a regression's RMSEs, whose mean is the `value`."""

    metric: str
    value: float
    by_target: dict[str, float]


def accuracy(y: Any, t: Floats) -> float:
    """The share of rows whose largest output is the labelled class."""
    return float(np.mean(np.argmax(y, axis=1) == np.argmax(t, axis=1)))


def rms(values: Floats) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(values**2)))


def quality(encoding: Encoding, outputs: Floats, t: Floats, anomalous: NDArray[np.bool_] | None) -> Quality:
    """Accuracy, RMSE, or the area under the ROC curve; without rows of both kinds, the mean score."""
    if encoding.task == "classify":
        return Quality("accuracy", accuracy(outputs, t), {})
    if encoding.task == "regress":
        errors = encoding.unscale_targets(outputs) - encoding.unscale_targets(t)
        each = np.hypot.reduce(np.abs(errors) / np.sqrt(len(errors)), axis=0)  # squares could overflow
        return Quality("rmse", float(each.mean()), dict(zip(encoding.labels, each.tolist(), strict=True)))
    if anomalous is None or anomalous.all() or not anomalous.any():
        return Quality("mean_score", float(outputs.mean()), {})
    from sklearn.metrics import roc_auc_score  # slow to import, and needed only here

    return Quality("auc", float(roc_auc_score(anomalous, outputs[:, 0])), {})
