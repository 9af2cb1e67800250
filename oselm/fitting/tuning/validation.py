"""Training rows set aside to compare candidates on. Nothing here reads a test row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.new_samples import Prepared
from oselm.dataset.splits.parts import Withheld
from oselm.fitting.layer import at_most
from oselm.model.design.encoding import Encoding
from oselm.model.evaluation.metrics import Quality, quality
from oselm.model.evaluation.samples import Samples
from oselm.model.numbers.exact import Floats

#: Each fold is validated on one fifth of the training rows, so they must be at least this many.
LEAST_ROWS = 10
_PARTS = 5
#: In time order a fold learns only from the parts before its own, and from at least two.
_MOST_FOLDS_IN_ORDER = 3
#: A made-up anomaly is a normal row plus noise: each input's deviation times a power of 2 between these.
_NOISE_EXPONENTS = -4, 1


class Fold(NamedTuple):
    """Rows to fit, and others to be scored on."""

    fitted: Samples
    scored: Samples
    anomalous: NDArray[np.bool_]


@dataclass(frozen=True)
class Validation:
    """The folds of a table. `initial` counts the rows that will fit a design's initial state."""

    encoding: Encoding
    folds: list[Fold]
    initial: int
    in_order: bool
    made_up: bool

    def quality(self, outputs: list[Floats]) -> Quality:
        """That of each fold's outputs, taken together."""
        t = np.vstack([fold.scored.t for fold in self.folds])
        return quality(
            self.encoding, np.vstack(outputs), t, np.hstack([fold.anomalous for fold in self.folds])
        )


def validation_of(table: Prepared, seed: int, most_rows: int, enough: int = 4000) -> Validation:
    """The last fifths of the training rows in turn, as many as hold no more than `enough` rows.

    A fold's rows are sampled down to `most_rows`.
    """
    rows, rng = table.split.training(), np.random.default_rng(seed)
    count, in_order = len(rows.x), not table.reading["shuffled"]
    wanted = min(max(_PARTS * enough // count, 1), _MOST_FOLDS_IN_ORDER if in_order else _PARTS)

    def sample(numbers: NDArray[np.intp]) -> Samples:
        return rows.take(numbers[at_most(len(numbers), most_rows, rng)])

    parts, folds = np.array_split(np.arange(count), _PARTS), []
    for at in range(_PARTS - wanted, _PARTS):
        others = np.hstack(parts[:at] + parts[at + 1 :] * (not in_order))
        fitted, scored = sample(_apart(table, others, parts[at])), sample(parts[at])
        normal = len(scored.x)
        if table.encoding.task == "anomaly":
            faults = _real(table.withheld, parts[at]) if table.withheld else _made_up(scored.x, fitted.x, rng)
            x = np.vstack([scored.x, faults[at_most(len(faults), most_rows, rng)].clip(0, 1)])
            scored = Samples(x, x)
        folds.append(Fold(fitted, scored, np.arange(len(scored.x)) >= normal))
    made_up = table.encoding.task == "anomaly" and table.withheld is None
    return Validation(table.encoding, folds, len(table.split.initial.x), in_order, made_up)


def _apart(table: Prepared, others: NDArray[np.intp], part: NDArray[np.intp]) -> NDArray[np.intp]:
    """Those of the other windows that share no row of the signal with this part, unless too few are left."""
    if table.starts is None or table.encoding.window is None:
        return others
    own, starts, length = np.sort(table.starts[part]), table.starts[others], table.encoding.window.length
    clear = own.searchsorted(starts - length, "right") == own.searchsorted(starts + length)
    return others[clear] if clear.sum() >= _PARTS else others


def _real(withheld: Withheld, part: NDArray[np.intp]) -> Floats:
    """The anomalies of the same period as these training rows; if it has none, all."""
    during = (withheld.after > part[0]) & (withheld.after <= part[-1] + 1)
    return withheld.x[during] if during.any() else withheld.x


def _made_up(normal: Floats, fitted: Floats, rng: np.random.Generator) -> Floats:
    sizes = 2 ** rng.uniform(*_NOISE_EXPONENTS, (len(normal), 1))
    noisy: Floats = normal + sizes * fitted.std(axis=0) * rng.normal(size=normal.shape)
    return noisy
