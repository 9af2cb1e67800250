"""The length of window that `--window auto` takes."""

from dataclasses import replace
from functools import partial

import numpy as np

from oselm.dataset.files.kinds import Data
from oselm.fitting.builder import hidden_nodes, read
from oselm.fitting.layer import most_rows
from oselm.fitting.options import Options
from oselm.fitting.tuning.limits import Limits
from oselm.fitting.tuning.results import WindowFields
from oselm.fitting.tuning.trials import try_out
from oselm.fitting.tuning.validation import validation_of
from oselm.model.evaluation.metrics import Quality
from oselm.options.reading import TableOptions
from oselm.support.errors import DataError
from oselm.support.progress import track
from oselm.support.workers import in_parallel

_LENGTHS = tuple(1 << bits for bits in range(2, 11))
_MOST_INPUTS, _MOST_HIDDEN, _LEAST_WINDOWS = 1024, 32, 20


def try_lengths(
    data: Data, options: Options, reading: TableOptions, limits: Limits, progress: bool
) -> list[WindowFields]:
    """One quick trial of each. The shortest that is within one standard error of the best is chosen."""
    learned = replace(options, weights="learned", activation=None)
    most = min(_MOST_INPUTS, limits.cycles or _MOST_INPUTS)  # an input takes a cycle to arrive
    jobs = [partial(_trial, data, learned, {**reading, "window": length}, most) for length in _LENGTHS]
    found = dict(zip(_LENGTHS, track(in_parallel(jobs), "trying windows", len(jobs), progress), strict=True))
    if isinstance(refusal := found[_LENGTHS[0]], str):
        raise DataError(refusal)
    scored = {length: each for length, each in found.items() if isinstance(each, Quality)}
    best = max(scored.values(), key=lambda each: each.merit)
    chosen = min(length for length, each in scored.items() if best.merit - each.merit <= _error(best))
    return [
        {"window": length, "score": each.value, "chosen": length == chosen} for length, each in scored.items()
    ]


def _error(quality: Quality) -> float:
    return float(quality.influence.std() / np.sqrt(len(quality.influence)))


def _trial(data: Data, options: Options, reading: TableOptions, most_inputs: int) -> Quality | str:
    """The quality of a small learned layer, or why this length has none."""
    try:
        prepared = read(data, options, reading)
        (inputs, _), split = prepared.encoding.shape, prepared.split
        if reading["window"] != _LENGTHS[0] and inputs > most_inputs:
            return "too many inputs"
        if len(split.initial.x) + len(split.online.x) < _LEAST_WINDOWS:
            cure = "give --window a number, or a shorter --hop"
            return f"{data.table.source} is too short to compare windows; {cure}"
        if reading["window"] != _LENGTHS[0] and prepared.uncut:
            return "a class has no window"
        validation = validation_of(prepared, options.seed, most_rows(inputs))
    except DataError as error:
        return str(error)
    hidden = min(hidden_nodes(options, inputs, len(split.initial.x)), _MOST_HIDDEN, len(split.initial.x))
    return try_out(validation, replace(options, hidden=hidden)).quality
