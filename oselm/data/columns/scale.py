"""Bring later values to a design's scale where that is certain, and tell those that do not suit it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.data.columns.features import Feature
from oselm.data.columns.reader import Names
from oselm.data.table import Table, listed
from oselm.host.inputs.rows import matches, unit_factor, with_unit
from oselm.host.inputs.scaling import LEAST_ROWS, Reach
from oselm.model.design.encoding import Encoding
from oselm.options.reading import FileOptions, factors_of
from oselm.support.errors import DataError

_CURE = (
    "give --scale [COLUMN=]FACTOR if its units differ, design again with a wider --range, "
    "or give --as-is to take the values as the device would"
)
#: Classes that are all this many times larger or smaller than they were are in other units. A front end has
#: room for four times.
_OTHER_UNITS = 5
#: One class, or rows with no labels, may be of a quiet machine. They must be this many times smaller.
_FAR_TOO_SMALL = 100
_MOST_ROWS = 4096

_Labels = NDArray[Any] | None


def column_factors(
    table: Table, encoding: Encoding, places: Mapping[str, int], options: FileOptions
) -> dict[str, float]:
    """The factor of each column of numbers: by --scale, or else between the units in its two names."""
    features = [name for name in encoding.features if name not in encoding.categories]
    targets = [name for name in encoding.labels if name in places and encoding.task == "regress"]
    numbers, given = [*features, *targets], factors_of(options)
    factors = dict.fromkeys(features, given.pop(None)) if None in given else {}
    for column, factor in given.items():
        found = matches([table.columns[places[name]] for name in numbers], [str(column)])
        own = [numbers[at] for at in found.get(str(column), ())]
        if len(own) != 1:
            own = [name for name in numbers if name == column or places[name] == table.find(column or "")]
        if not own:
            raise DataError(f"--scale names {column!r}; give one of the design's {listed(numbers)}")
        factors[own[0]] = factor
    own_units = encoding.recorded.units or {}
    for name in numbers:
        if name not in factors and table.has_header and encoding.has_header:
            title = table.columns[places[name]]
            stated = with_unit(title, table.units.get(title)), with_unit(name, own_units.get(name))
            converts = unit_factor(*stated)
            if converts is None and not options.get("as_is"):
                raise DataError(
                    f"{table.source} has {stated[0]!r} where the design has {stated[1]!r}, and no factor "
                    f"between those units is known; convert it, or give --scale {f'{title}=FACTOR'!r}"
                )
            if converts and converts != 1:
                factors[name] = converts
    return factors


def at_scale(
    table: Table,
    encoding: Encoding,
    features: Mapping[str, Feature],
    factors: Mapping[str, float],
    options: FileOptions,
) -> tuple[dict[str, Feature], dict[str, float]]:
    """The features in the design's units, and the factor of each that had others in any file.

    A converter's counts are whole. So fractions from -1 to 1, for a design made from counts, are shares of
    the full scale.
    """
    full_scale = encoding.recorded.full_scale
    scaled, used = dict(features), dict(factors)
    numbers = {name: values for name, values in features.items() if not isinstance(values, Names)}
    for name in numbers.keys() & factors.keys():
        with np.errstate(over="ignore"):
            scaled[name] = np.nan_to_num(numbers.pop(name) * np.float64(factors[name]), nan=np.nan)
    if options.get("as_is"):
        return scaled, used
    ends, states_scale = np.cumsum(table.file_lengths()), table.states_scale()
    for at, (source, rows) in enumerate(zip(table.file_names(), table.file_lengths(), strict=True)):
        if not (numbers and rows) or states_scale[at] == bool(full_scale):
            continue
        part = slice(ends[at] - rows, ends[at])
        values = np.nan_to_num(np.column_stack([each[part] for each in numbers.values()]).astype(float))
        is_whole, is_small = not (values % 1).any(), np.abs(values).max() <= 1
        if full_scale and full_scale > 1 and is_small and not is_whole:
            for name in numbers:
                if name not in used:
                    scaled[name] = numbers[name] = numbers[name].astype(np.float64)
                    used[name] = full_scale
                numbers[name][part] *= full_scale
        else:
            own_scale = table.full_scale if states_scale[at] else None
            _check_counts(source, encoding, own_scale, is_whole and not is_small)
    return scaled, used


def _check_counts(source: str, encoding: Encoding, own_scale: float | None, has_counts: bool) -> None:
    """Where only one side is WAV, refuse counts against fractions. No fault turns one into the other."""
    sizes = [size for each in _stored_sizes(encoding).values() for size in each if size]
    had_fractions = encoding.recorded.full_scale == 1 if own_scale is None else 0 < max(sizes, default=0) < 1
    if has_counts and had_fractions:
        raise DataError(
            f"{source} holds a converter's counts, and the design was made from fractions; give the factor, "
            f"such as --scale 1/{own_scale or 32768:.0f} for a full scale of 1, or give --as-is"
        )
    if own_scale == 1 and sizes and min(sizes) >= _OTHER_UNITS:
        raise DataError(
            f"{source} has a full scale of 1, and the design was made from larger numbers; give the factor, "
            "such as --scale 32768 for counts of 16 bits, or give --as-is"
        )


def _typical_sizes(
    encoding: Encoding, features: Sequence[Feature], labels: _Labels, rows: NDArray[np.bool_] | None = None
) -> dict[str, tuple[float, ...]]:
    """Each column's median magnitude in each class, among any marked `rows`. Zeros and gaps do not count.

    `labels` are classes, or scaled targets, whose lower and upper half then stand for two classes. With none,
    all rows are one class. A class with too few values has the size 0.
    """
    numbers = {
        name: values
        for name, values in zip(encoding.features, features, strict=True)
        if not isinstance(values, Names)
    }
    if not numbers:
        return {}
    chosen = np.arange(len(next(iter(numbers.values())))) if rows is None else np.flatnonzero(rows)
    if len(chosen) > _MOST_ROWS:  # an even step could fall in time with a tone
        chosen = np.random.default_rng(0).choice(chosen, _MOST_ROWS, replace=False)
    values = np.abs(np.column_stack([each[chosen].astype(float) for each in numbers.values()]))
    if labels is None or encoding.task == "anomaly":
        parts = [values]
    else:
        kinds = labels[chosen] if encoding.classes else labels[chosen, 0] > 0.5
        parts = [values[kinds == kind] for kind in range(len(encoding.classes) or 2)]
    sizes = np.zeros((len(numbers), len(parts)))
    for kind, part in enumerate(parts):
        if len(part):
            counts, ordered = (part > 0).sum(axis=0), np.sort(np.where(part > 0, part, np.inf), axis=0)
            middles = ordered[counts // 2, np.arange(len(counts))].clip(max=1e300)
            sizes[:, kind] = np.where(2 * counts >= LEAST_ROWS, middles, 0)
    return {
        name: tuple(float(f"{size:.2g}") for size in row) for name, row in zip(numbers, sizes, strict=True)
    }


def with_sizes(
    encoding: Encoding,
    features: Sequence[Feature],
    labels: _Labels,
    training: NDArray[np.bool_] | None = None,
    ranged: Collection[str] = (),
) -> Encoding:
    """A new encoding that records the typical sizes of its `training` rows. Targets are scaled.

    The columns that the user has `ranged` may have any size.
    """
    found = _typical_sizes(encoding, features, labels, training)
    sizes = {name: each for name, each in found.items() if name not in ranged and any(each)}
    recorded = encoding.recorded.model_copy(update={"sizes": sizes or None})
    return encoding.model_copy(update={"recorded": recorded})


def _stored_sizes(encoding: Encoding) -> dict[str, tuple[float, ...]]:
    sizes = encoding.recorded.sizes or {}
    return {name: each for name, each in sizes.items() if name in encoding.features}


def _size_misfit(
    encoding: Encoding, features: Sequence[Feature], labels: _Labels, rows: NDArray[np.bool_] | None = None
) -> str | None:
    """Why the sizes of these rows tell of other units, if they do so in half the columns or more."""
    if not (stored := _stored_sizes(encoding)):
        return None
    found = _typical_sizes(encoding, features, labels, rows)
    own, later = (np.array([sizes[name] for name in stored]) for sizes in (stored, found))
    with np.errstate(all="ignore"):
        ratios = np.where((own > 0) & (later > 0), later / own, np.nan)
    least, most = np.fmin.reduce(ratios, axis=1), np.fmax.reduce(ratios, axis=1)
    is_told = (np.count_nonzero(~np.isnan(ratios), axis=1) > 1) & (later.shape[1] > 1)
    smaller = most < 1 / np.where(is_told, _OTHER_UNITS, _FAR_TOO_SMALL)
    larger = is_told & (least > _OTHER_UNITS)
    for odd, nearest in ((smaller, most), (larger, least)):
        if 2 * odd.sum() >= len(stored):
            at = int(odd.argmax())
            cause = f"the values of {[*stored][at][:60]!r} are about {nearest[at]:.2g} times the design's"
            return (
                cause if odd.sum() == 1 else f"{cause}, and {odd.sum() - 1:,} more of the columns are like it"
            )
    return None


def _input_reach(encoding: Encoding) -> Reach:
    """The reach of a design's channels."""
    stages = encoding.front_end.stages if encoding.front_end else None
    ends = encoding.low, encoding.high
    return Reach.of_inputs(encoding.channels(), [*encoding.categories], ends, encoding.window, stages)


def _far_values(
    reach: Reach, columns: Mapping[str, Feature], rows: NDArray[np.bool_] | None
) -> dict[int, NDArray[np.intp]]:
    """The rows, among any marked `rows`, in which each column of numbers is far; by its place in `reach`."""
    found = {}
    for at, name in enumerate(reach.names):
        if not isinstance(values := columns[name], Names):
            far = reach.far(values, at)
            found[at] = np.flatnonzero(far if rows is None else far & rows)
    return found


def misfit(
    table: Table,
    encoding: Encoding,
    features: Mapping[str, Feature],
    labels: _Labels,
    *,
    to_train: bool,
    has_rests: bool,
) -> str | None:
    """Why a table, or one of its files, does not suit the design's scale.

    `labels` are classes, targets in the design's units, or the marks of anomalies. Beside normal rows, marked
    ones may hold anything. The usual size of a signal that `has_rests` is only that of its noise.
    """
    rows = ~labels if labels is not None and encoding.task == "anomaly" and not labels.all() else None
    lengths = table.file_lengths()
    ends = np.append(0, np.cumsum(lengths))
    if rows is not None:
        lengths = np.diff(np.flatnonzero(rows).searchsorted(ends))
    judged: list[tuple[Reach, Mapping[str, Feature]]] = [(_input_reach(encoding), features)]
    if to_train and labels is not None and encoding.task == "regress":
        for name, low, high, values in zip(
            encoding.labels,
            encoding.target_low,
            encoding.target_high,
            labels.T,
            strict=True,
        ):
            judged.append((Reach([name], [low], [high]), {name: values}))
    for reach, columns in judged:
        counts = np.zeros((len(lengths), len(reach.names)), dtype=np.intp)
        for at, far in _far_values(reach, columns, rows).items():
            counts[:, at] = np.diff(far.searchsorted(ends))
        parts = [(table.source, counts.sum(axis=0), lengths.sum())]
        if not table.sample_files:
            each_file = zip(table.file_names(), counts, lengths, strict=True)
            parts = [*(part for part in each_file if part[2] >= LEAST_ROWS), *parts]
        for source, far_counts, length in parts:
            if cause := reach.misfit(far_counts, length):
                return f"{source}: {cause}; {_CURE}"
    if labels is not None and encoding.task == "regress":
        labels = encoding.scale_targets(labels)
    is_certain = encoding.recorded.full_scale and all(table.states_scale())
    if not (is_certain or has_rests) and (
        cause := _size_misfit(encoding, [*features.values()], labels, rows)
    ):
        return f"{table.source}: {cause}; {_CURE}"
    return None


def check_array(encoding: Encoding, X: NDArray[np.float64], t: NDArray[np.float64] | None = None) -> None:
    """Refuse an estimator's rows if they do not suit its scale. `t` is as the core takes it."""
    if len(X) < LEAST_ROWS:
        return
    reach = _input_reach(encoding)
    labels = t.argmax(axis=1) if t is not None and encoding.classes else t
    if cause := reach.misfit(reach.far(X).sum(axis=0), len(X)) or _size_misfit(encoding, [*X.T], labels):
        raise ValueError(
            f"X: {cause}; convert them to its units, fit again with a wider feature_range, or set as_is=True"
        )


def far_row(table: Table, encoding: Encoding, features: Mapping[str, Feature]) -> str | None:
    """The first row that a regression cannot answer: it would give the number for the end of the range."""
    reach = _input_reach(encoding)
    far = {at: rows for at, rows in _far_values(reach, features, None).items() if len(rows)}
    if not far:
        return None
    at = min(far, key=lambda at: far[at][0])
    return (
        f"{table.source}: {len(far[at]):,} of the values of {reach.about(at)}, first in "
        f"{table.line(int(far[at][0]))}, and the core would answer for the end of that range; {_CURE}"
    )
