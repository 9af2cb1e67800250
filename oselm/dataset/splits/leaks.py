"""Notes on the ways in which test rows may tell less than they seem to."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.clocks import Clock, motion_of, sample_rows
from oselm.dataset.columns.times import is_clock_name
from oselm.dataset.tables.table import Table, listed, words
from oselm.model.evaluation.samples import Split
from oselm.model.numbers.exact import Floats

#: Real tables repeat some rows. More than this share of the test rows, or half of a class's, is a fault.
_MOST_REPEATS, _LEAST_COUNT = 1 / 8, 3


def repeated_rows(split: Split, classes: Sequence[str]) -> list[str]:
    """On test rows whose inputs are those of a training row, more often than by chance.

    Chance is how often that happens once each input is shuffled on its own, as it does with few coarse
    inputs.
    """
    seen = {hash(row.tobytes()) for part in (split.initial, split.online) for row in part.x}

    def are_seen(x: Floats) -> NDArray[np.bool_]:
        return np.array([hash(row.tobytes()) in seen for row in x], dtype=bool)

    x, t = split.test
    if (repeats := are_seen(x)).sum() < _LEAST_COUNT:
        return []
    chance = are_seen(np.random.default_rng(0).permuted(x, axis=0)).mean()
    counts = zip(classes, t[repeats].sum(axis=0), t.sum(axis=0), strict=False)
    worst = [
        name for name, count, total in counts if count >= _LEAST_COUNT and count / total - chance > 1 / 2
    ]
    return [
        f"{repeats.sum():,} of the {len(repeats):,} test rows repeat training rows"
        + f", as do most of {listed(worst)}" * bool(worst)
        + ", so the score flatters the model; remove the copies, or give test rows of their own with --test"
    ] * bool(worst or repeats.mean() - chance > _MOST_REPEATS)


def shuffled_time(table: Table, clock: Clock | None) -> list[str]:
    """On rows that were shuffled, though a clock runs through them."""
    if clock is None or not (clock.unit or is_clock_name(words(clock.name))):
        return []
    return [
        f"the rows are shuffled, though {clock.name!r} puts them in time, so each test row has its "
        "neighbours "
        "among the training rows; for a score that holds on later rows, give --keep-order"
    ] * (motion_of(clock.values, sample_rows(table, None)).one_way or _is_sorted(clock.values))


def _is_sorted(values: NDArray[np.float64]) -> bool:
    """As a clock that seldom ticks is, such as a date."""
    moves = np.diff(values[~np.isnan(values)])
    return bool((moves >= 0).all() or (moves <= 0).all())
