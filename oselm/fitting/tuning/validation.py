"""Compare candidates, in floats, on training rows that are set aside. Nothing here reads a test row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.data.clips import Change, faulty, small_change
from oselm.data.new_samples import Prepared
from oselm.fitting.builder import generators, with_copies
from oselm.fitting.layer import Layer, Options, at_most, least_squares_outputs, make_layer
from oselm.fitting.tuning.evidence import Evidence
from oselm.model.design.encoding import Encoding
from oselm.model.engines.floating import RIDGES
from oselm.model.numbers import Floats
from oselm.model.tasks.metrics import Quality
from oselm.model.tasks.samples import Samples, Takes
from oselm.model.tasks.tasks import task_of

#: Each fold is validated on one fifth of the training rows, so they must be at least this many.
LEAST_ROWS = 10
_PARTS = 5
#: In time order a fold learns only from the parts before its own, and from at least two.
_MOST_FOLDS_IN_ORDER = 3
#: A made-up anomaly is a normal row plus noise: each input's deviation times a power of 2 between these.
_NOISE_EXPONENTS = -4, 1


class Fold(NamedTuple):
    """Rows to fit beta and the layer to, and others to be scored on.

    A signal's are also `changed` a little.
    """

    fitted: Samples
    for_layer: Samples
    scored: Samples
    anomalous: NDArray[np.bool_]
    changed: Floats | None
    #: The places among the training rows of those that are scored.
    numbers: NDArray[np.intp]


@dataclass(frozen=True)
class Validation:
    """The folds of a table. `initial` counts the rows that will fit a design's initial state.

    With `whole`, a fold is scored on whole groups or files. `takes` are those of all training rows, of which
    any that are too short for a window count against every score. The `encoding` is the last fold's.
    """

    encoding: Encoding
    folds: list[Fold]
    initial: int
    in_order: bool
    made_up: bool
    whole: bool
    takes: Takes | None
    evidence: Evidence

    @property
    def tries_memory(self) -> bool:
        """A detector is left out: to forget would be to take a lasting fault for normal."""
        return self.in_order and self.encoding.task != "anomaly"

    def quality(self, outputs: list[Floats]) -> Quality:
        """The quality of all folds' outputs, taken together."""
        t = np.vstack([fold.scored.t for fold in self.folds])
        anomalous = np.hstack([fold.anomalous for fold in self.folds])
        return task_of(self.encoding).quality(np.vstack(outputs), t, anomalous, self.takes)

    def by_votes(self, quality: Quality) -> float:
        """The merit; or if that is more, the share of takes in which most windows name the right class."""
        if self.takes is None or quality.metric != "accuracy":
            return quality.merit
        takes = np.unique(
            self.takes.of[np.hstack([fold.numbers for fold in self.folds])], return_inverse=True
        )[1]
        is_right = 2 * np.bincount(takes, quality.influence > 0) > np.bincount(takes)
        return max(quality.merit, float(is_right.mean()) * self.takes.share())


def validation_of(table: Prepared, seed: int, most_rows: int, enough: int = 4000) -> Validation:
    """The last fifths of the training rows in turn, as many as hold no more than `enough` rows.

    Where the table has groups, or files that are takes, each part is of whole ones instead.
    A fold's rows are sampled down to `most_rows`.
    """
    rows, rng = table.split.training(), np.random.default_rng(seed)
    count, units = len(rows.x), _parts_of_units(table, rows)
    in_order = not table.reading["shuffled"] and not units
    parts, folds = units or np.array_split(np.arange(count), _PARTS), []
    # Groups differ far more than their rows do, so each is validated on, however many rows that makes.
    wanted = len(units) or min(max(_PARTS * enough // count, 1), _MOST_FOLDS_IN_ORDER if in_order else _PARTS)

    def sample(numbers: NDArray[np.intp], most: int, *, last: bool = False) -> NDArray[np.intp]:
        if in_order and table.encoding.task == "regress":  # these are learned in turn, so none may be missing
            return numbers[-most:] if last else numbers[:most]
        return numbers[at_most(len(numbers), most, rng)]

    def inputs(numbers: NDArray[np.intp], change: Change | None = None) -> Floats:
        """Of some training samples of a signal, by this fold's front end."""
        assert signal and encoding.front_end
        return np.asarray(
            encoding.front_end.stages.of_windows(signal.windows(numbers, change, rng)).clip(0, 1)
        )

    signal, encoding = table.signal, table.encoding
    for at in range(len(parts) - wanted, len(parts)):
        others = np.hstack(parts[:at] if in_order else parts[:at] + parts[at + 1 :])
        others = sample(np.sort(others) if units else _apart(table, others, parts[at]), most_rows, last=True)
        if signal and signal.reads_targets:  # the features are picked anew, without the rows that are scored
            encoding = table.encoding.model_copy(update={"front_end": signal.fitted(others)})
            rows = rows._replace(x=inputs(np.arange(count)))
        fitted, copied = (
            rows.take(others),
            signal and with_copies(signal, encoding, rows, others, most_rows, rng),
        )
        numbers = sample(parts[at], min(most_rows, enough) if units else most_rows)
        scored = rows.take(numbers)
        # A regression's target would change with the signal.
        moved = None
        if signal and encoding.front_end and not encoding.target_low:
            moved = inputs(numbers, small_change(encoding.front_end.stages))
        if table.encoding.task == "anomaly":
            if table.withheld:
                faults = _real(table, parts[at], by_units=bool(units))
            elif signal:  # so that all features are tried on the same faults
                faults = inputs(numbers, faulty)
            else:
                faults = _made_up(scored.x, fitted.x, rng)
            faults = faults[at_most(len(faults), most_rows, rng)].clip(0, 1)
            x = np.vstack([scored.x, faults])
            scored, moved = Samples(x, x), None if moved is None else np.vstack([moved, faults])
        folds.append(
            Fold(fitted, copied or fitted, scored, np.arange(len(scored.x)) >= len(numbers), moved, numbers)
        )
    made_up = table.encoding.task == "anomaly" and table.withheld is None
    evidence = _evidence(table, folds) if units else Evidence()
    return Validation(
        encoding, folds, len(table.split.initial.x), in_order, made_up, bool(units), table.takes, evidence
    )


def _evidence(table: Prepared, folds: list[Fold]) -> Evidence:
    """Of folds that leave out whole units. A detector's faults belong to none, so it goes by rows."""
    if table.units is None or not table.reading.get("groups") or table.encoding.task == "anomaly":
        return Evidence()
    numbers = np.hstack([fold.numbers for fold in folds])
    return Evidence((table.units[numbers], *([table.takes.of[numbers]] if table.takes else [])))


def _parts_of_units(table: Prepared, rows: Samples) -> list[NDArray[np.intp]]:
    """Up to five parts of whole groups or files, dealt out class by class. None if there are not two such."""
    if table.units is None:
        return []
    units, firsts, places = np.unique(table.units, return_index=True, return_inverse=True)
    classes = rows.t[firsts].argmax(axis=1) if table.encoding.classes else np.zeros(len(units))
    if len(units) < 2 or (table.encoding.classes and _are_classes(places, rows.t.argmax(axis=1))):
        return []
    dealt = np.argsort(np.argsort(classes, kind="stable")) % _PARTS
    return [np.flatnonzero(dealt[places] == part) for part in range(min(len(units), _PARTS))]


def _apart(table: Prepared, others: NDArray[np.intp], part: NDArray[np.intp]) -> NDArray[np.intp]:
    """The other windows that share no row of the signal with this part, unless too few are left."""
    if table.starts is None or table.encoding.window is None:
        return others
    own, starts, length = np.sort(table.starts[part]), table.starts[others], table.encoding.window.length
    clear = own.searchsorted(starts - length, "right") == own.searchsorted(starts + length)
    return others[clear] if clear.sum() >= _PARTS else others


def _are_classes(units: NDArray[np.intp], classes: NDArray[np.intp]) -> bool:
    """Whether no class has two units, so that to leave one out would be to leave out its class."""
    return len(np.unique(np.column_stack([units, classes]), axis=0)) == len(np.unique(classes))


def _real(table: Prepared, part: NDArray[np.intp], *, by_units: bool) -> Floats:
    """The anomalies of the same groups or period as these training rows; if there are none, all."""
    withheld = table.withheld
    assert withheld is not None
    if by_units and withheld.units is not None and table.units is not None:
        during = np.isin(withheld.units, table.units[part])
    else:
        during = (withheld.after > part[0]) & (withheld.after <= part[-1] + 1)
    return withheld.x[during] if during.any() else withheld.x


def _made_up(normal: Floats, fitted: Floats, rng: np.random.Generator) -> Floats:
    sizes = 2 ** rng.uniform(*_NOISE_EXPONENTS, (len(normal), 1))
    noisy: Floats = normal + sizes * fitted.std(axis=0) * rng.normal(size=normal.shape)
    return noisy


class LayerTrial(NamedTuple):
    """The ridge that suits some options, their quality with it, and each fold's layer.

    `changed` is the quality once a signal is a little louder or faster. Any other data stays as it is.
    """

    ridge: float
    quality: Quality
    changed: Quality
    layers: list[Layer]


def try_out(validation: Validation, options: Options) -> LayerTrial:
    """The ridge, unless given, is the largest that costs at most half the noise, as words then shorten."""
    assert options.hidden is not None
    ridges, layers = RIDGES if options.ridge is None else [max(options.ridge, RIDGES[0])], []
    by_fold = []
    for fold in validation.folds:
        layers.append(make_layer(options, fold.for_layer, options.hidden, generators(options.seed)[1]))
        by_fold.append(least_squares_outputs(fold.fitted, fold.scored, layers[-1], options, list(ridges)))
    found = dict(zip(ridges, map(validation.quality, map(list, zip(*by_fold, strict=True))), strict=True))
    best = max(found.values(), key=lambda each: each.merit)
    noise = validation.evidence.noise
    ridge = max(ridge for ridge, each in found.items() if best.merit - each.merit <= noise(each, best) / 2)
    moved = [
        least_squares_outputs(fold.fitted, fold.scored._replace(x=fold.changed), layer, options, [ridge])[0]
        for fold, layer in zip(validation.folds, layers, strict=True)
        if fold.changed is not None
    ]
    return LayerTrial(ridge, found[ridge], validation.quality(moved) if moved else found[ridge], layers)
