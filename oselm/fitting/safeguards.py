"""The constants of a design's rules of the field, from its training rows alone. See docs/field.md."""

import math
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from oselm.data.new_front_end import NewFrontEnd
from oselm.data.new_samples import Timing
from oselm.fitting.layer import Options
from oselm.fitting.scoring import threshold_rows, train_rows
from oselm.host.program.safeguards import (
    LEAST_WATCHED_ROWS,
    MOST_COUNT,
    MOST_DELAY,
    MOST_STREAK,
    RANGES,
    ROOM_BITS,
    Safeguards,
    Watch,
    untrained_classes,
)
from oselm.host.program.stages import Stages
from oselm.host.program.supervisor import Supervisor
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import fast_model
from oselm.model.engines.floating import FloatArithmetic
from oselm.model.numbers import Floats, Ints, quantise
from oselm.model.program.sensor import own_margin, rules_of
from oselm.model.tasks.samples import Samples, Split


class Guarded(TypedDict, total=False):
    """What a `proven` design's rules of the field have found."""

    allowance: int
    """The samples by which a class or a range may get ahead; or all that a detector learns uncommissioned."""
    watched: list[str]
    """The columns in which one failed sensor is told."""
    watches_rows: bool
    """Whether it is told when all of them stand still."""


def safeguarded(
    design: Design,
    options: Options,
    split: Split,
    timing: Timing,
    signal: NewFrontEnd | None = None,
) -> Design:
    """A design that has a trained state, with its safeguards."""
    guards = _safeguards(design, split.training().take(timing.order), signal, options.memory is not None)
    design = design.with_fields(safeguards=guards)
    return _with_delay(design, split.online, timing, options.delay) if design.detects else design


def guard_fields(design: Design) -> Guarded:
    """Those for JSON."""
    if (guards := design.safeguards) is None:
        return {}
    encoding, watch = design.encoding, guards.watch or Watch()
    bands = encoding.front_end.features.frame_bands if encoding.front_end else 0
    names = [encoding.channels()[at // (bands or 1)] for at in watch.columns]
    names += [name for name, limit in zip(encoding.column_of(), watch.stuck, strict=False) if limit]
    return {
        "allowance": min(guards.allowances),
        "watched": [*dict.fromkeys(names)],
        "watches_rows": bool(watch.columns or watch.frozen),
    }


# The allowances

_LEAST_OF_CLASS, _LEAST_OF_OTHERS = 4, 16
#: A long run of one class may cost this much accuracy. So many classes are tried, on so many rows.
_MOST_LOSS, _TRIED_CLASSES, _MOST_TRIED = 0.01, 6, 3000
#: The accuracy is smoothed over leads of about this size, so that few rows can measure it.
_SOFTNESS = 0.05


def _safeguards(design: Design, rows: Samples, signal: NewFrontEnd | None, follows: bool) -> Safeguards:
    """From the clamped training rows, in the order of their files. A detector's have no delay yet."""
    assert design.trained
    kinds, found = np.zeros(len(rows.x), np.intp), Safeguards(follows=follows)
    if design.detects:
        found = replace(found, allowances=(min(max(len(rows.x) // 2, _LEAST_OF_OTHERS), MOST_COUNT),))
    elif design.task == "classify":
        kinds = rows.t.argmax(axis=1)
        untrained = untrained_classes(np.array(design.trained.beta, dtype=object))
        usual = min(max(len(kinds) // len(np.unique(kinds)), _LEAST_OF_CLASS), MOST_COUNT)
        with threadpool_limits(1):  # the last bits of a BLAS result depend on the number of threads
            borne = _borne(design, rows, usual)
        allowances = tuple(usual if at in untrained else borne for at in range(design.size.outputs))
        found = replace(found, allowances=allowances, untrained=untrained)
    else:
        found, kinds = _with_ranges(found, design, quantise(rows.t, design.formats["t"].fraction_bits))
    # A signal that is flat in some windows may still move from one to the next.
    front = design.encoding.front_end
    if front and signal and front.length >= LEAST_WATCHED_ROWS:
        watch = _window_watch(front.stages, signal)
        if watch.columns or front.events:
            return replace(found, watch=watch)
    return replace(found, watch=_input_watch(design, rows.x, kinds))


def _borne(design: Design, rows: Samples, most: int) -> int:
    """How many close rows of any one class the shipped state can learn, before the others suffer.

    It is tried in floats, on outputs that are corrected as if each row had been left out of training.
    """
    state, margin = design.trained_state(), own_margin(design)
    assert state and margin is not None
    P, beta = design.in_floats(state)
    x, t = rows.take(np.random.default_rng(0).permutation(len(rows.x))[:_MOST_TRIED])
    h, classes = design.algorithm(FloatArithmetic()).hidden(x), t.argmax(axis=1)
    gram = h.T @ h * len(rows.x) / len(x) + max(design.ridge, 1e-6) * np.eye(len(P))
    leverage = (h * np.linalg.solve(gram, h.T).T).sum(axis=1, keepdims=True).clip(0, 0.9)
    unseen = t - (t - h @ beta) / (1 - leverage)

    def leads(change: Floats) -> Floats:
        y = unseen + h @ change
        return np.asarray((y * t).sum(axis=1) - np.where(t > 0, -np.inf, y).max(axis=1))

    def accuracy(found: Floats) -> float:
        return float(np.tanh(found / (2 * _SOFTNESS)).mean() / 2)

    first = leads(np.zeros_like(beta))
    for own in np.argsort(-np.bincount(classes, first < margin), kind="stable")[:_TRIED_CLASSES]:
        members, now = np.flatnonzero(classes == own), first
        done, change, spread = 0, np.zeros_like(beta), P
        while done < most and len(members):
            count = max(done // 2, _LEAST_OF_CLASS)
            close = members[np.argsort(now[members], kind="stable")[: max((now[members] < margin).sum(), 3)]]
            weighed = h[close].T * count / len(close)
            spread = np.linalg.solve(np.eye(len(P)) + spread @ weighed @ h[close], spread)
            change = change + spread @ weighed @ (t[close] - h[close] @ (beta + change))
            if accuracy(first) - accuracy(now := leads(change)) > _MOST_LOSS:
                most = max(done, _LEAST_OF_CLASS)
                break
            done += count
    return most


def _with_ranges(guards: Safeguards, design: Design, t: Ints) -> tuple[Safeguards, NDArray[np.intp]]:
    """The ranges share out the rows of the target that they part most evenly. Also gives that of each row."""
    assert design.trained
    edges = np.sort(t, axis=0)[[len(t) * at // RANGES for at in range(1, RANGES)]]
    edges = np.maximum(edges, t.min(axis=0) + 1)  # most rows may have the least value
    kinds = (t >= edges[:, None]).sum(axis=0)
    counts = np.array([np.bincount(own, minlength=RANGES) for own in kinds.T])
    target = int(counts.max(axis=1).argmin())
    most = min(len(t) // (2 * RANGES), (design.trained.remembers or MOST_COUNT) // 8, MOST_COUNT)
    found = replace(
        guards,
        allowances=(max(most, _LEAST_OF_OTHERS),) * RANGES,
        untrained=tuple(np.flatnonzero(counts[target] == 0).tolist()),
        target=target,
        edges=tuple(map(int, edges[:, target])),
    )
    return found, kinds[:, target]


# What tells a failed sensor

_WATCHED_WORDS = 1 << 20
#: A column is watched if it spans so many of its steps in every training window, and for rails the second.
_LEAST_STEPS, _STEPS_FOR_RAILS = 3, 16
#: It is flat if it is so many times narrower than in any of those.
_FLATNESS = 64
#: An input is watched if it has so many values, none of which a class takes in over this share of its rows.
_LEAST_VALUES, _MOST_ALIKE = 32, 0.25
#: A streak must be this unlikely, so many times any in training, and at least as long as these say.
_CHANCE, _BEYOND_SEEN, _LEAST_FROZEN, _LEAST_STUCK = 1e-9, 4, 8, 32
_MOST_WATCHED_ROWS, _MOST_WATCHED_BITS = 20_000, 52
#: A row of fills tells an empty one, if a real row is so unlikely to equal it.
_CHANCE_OF_BLANK = 1e-6


def _window_watch(stages: Stages, signal: NewFrontEnd) -> Watch:
    """Of a channel's bands only the liveliest is watched, as a sound may well lack any other."""
    count, length = len(signal.clips), stages.length
    extents, at_ends, steps = [], [], []
    for some in np.array_split(
        np.arange(count), min(count * length * stages.channels // _WATCHED_WORDS + 1, count)
    ):
        words = signal.windows(some)[..., : stages.channels].astype(np.int64)
        low, high = words.min(axis=1, keepdims=True), words.max(axis=1, keepdims=True)
        extents.append((high - low).min(axis=(0, 1)))
        at_ends.append(((words == low) | (words == high)).sum(axis=1).max(axis=0))
        gaps = np.diff(np.sort(words[:: len(some) // 64 + 1].reshape(-1, stages.channels), axis=0), axis=0)
        steps.append(np.where(gaps > 0, gaps, 1 << 32).min(axis=0))
    extent, step = np.min(extents, axis=0), np.min(steps, axis=0)
    railed = np.maximum(2 * np.max(at_ends, axis=0) + 2, length // 2)
    bands = stages.features.frame_bands
    railed[(railed > length) | (extent < _STEPS_FOR_RAILS * step) | bool(bands)] = 0
    liveliest = extent.reshape(-1, bands or 1).argmax(axis=1) + np.arange(0, len(extent), bands or 1)
    own = liveliest[extent[liveliest] >= _LEAST_STEPS * step[liveliest]]
    flat = np.maximum(extent[own] // _FLATNESS, 1)
    return Watch(tuple(own.tolist()), tuple(flat.tolist()), tuple(railed[own].tolist()))


def _input_watch(design: Design, scaled: Floats, kinds: NDArray[np.intp]) -> Watch:
    """The rows as a whole are watched like one more input, which has a value for each distinct row."""
    point = min(design.formats["x"].fraction_bits, _MOST_WATCHED_BITS)
    x, kinds = quantise(scaled[-_MOST_WATCHED_ROWS:], point), kinds[-_MOST_WATCHED_ROWS:]
    _, rows = np.unique([hash(row.tobytes()) for row in x], return_inverse=True)
    values, by_kind = np.column_stack([x, rows]), np.argsort(kinds, kind="stable")
    parts = np.split(values[by_kind], np.flatnonzero(np.diff(kinds[by_kind])) + 1)
    alike = np.max([_longest_streaks(np.sort(part, axis=0)) / len(part) for part in parts], axis=0)
    by_chance = np.ceil(math.log(_CHANCE) / np.log(alike.clip(_CHANCE, _MOST_ALIKE)))
    limits = np.maximum(by_chance, _BEYOND_SEEN * (_longest_streaks(values) + 1)).astype(int)
    distinct = 1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)
    is_watched = (alike <= _MOST_ALIKE) & (limits <= MOST_STREAK) & (distinct >= _LEAST_VALUES)
    if not is_watched[-1] or 2 * distinct[-1] < len(x):
        return Watch()
    stuck = np.where(is_watched, np.maximum(limits, _LEAST_STUCK), 0)[:-1]
    return Watch(
        stuck=tuple(stuck.tolist()) if stuck.any() else (),
        frozen=max(int(limits[-1]), _LEAST_FROZEN),
        blank=_blank(design, x, point),
    )


def _blank(design: Design, x: Ints, point: int) -> tuple[int, ...]:
    """The raw x of a row with no values, unless training had one, or by chance might have."""
    encoding = design.encoding
    if encoding.window or not encoding.fill:
        return ()
    scaled = encoding.inputs(np.array([encoding.fill]), np.zeros(1, np.intp)).clip(0, 1)
    is_alike = x == quantise(scaled, point)
    if is_alike.all(axis=1).any() or np.prod((is_alike.sum(axis=0) + 1) / len(x)) > _CHANCE_OF_BLANK:
        return ()
    return tuple(map(int, quantise(scaled[0], design.formats["x"].fraction_bits)))


def _longest_streaks(values: NDArray[Any]) -> NDArray[np.intp]:
    """For each column, the most rows in a row that repeat the one before."""
    numbers = np.arange(1, len(values))[:, None]
    changed = np.maximum.accumulate(np.where(values[1:] != values[:-1], numbers, 0), axis=0)
    return np.asarray((numbers - changed).max(axis=0, initial=0))


# A detector's delay

#: The shortest delay spans so many windows that share no row, so that one knock is a small part of it.
_LEAST_APART = 8
#: The rows that set the threshold must span a longer one so often.
_SPANS, _MOST_SCORES = 8, 16_384
#: A delay is long enough if no longer one lowers the threshold by over this factor.
_WORTH = 1.25
#: A mean over time does not shrink what differs from one machine or day to the next.
_LEAST_EXCESSES = 3
#: A normal score of over so many thresholds is a spike. Those of another day may be as much higher again.
_SPIKE = 4
#: A threshold is searched to within 2**-5 of it, over whole takes if there are so many.
_FINENESS, _LEAST_TAKES = 5, 5


def _with_delay(design: Design, online: Samples, timing: Timing, given: int | None) -> Design:
    """A detector with safeguards, and the delay and the threshold that suit its last online rows.

    Those are scored by a model that has stopped learning before them, as one that goes on hides what lasts.
    Only windows that are cut from takes get a delay, unless one is `given`.
    """
    guards, trained, window = design.safeguards, design.trained, design.encoding.window
    assert guards and trained and trained.threshold is not None
    count = threshold_rows(len(online.x))
    last = slice(-min(count, _MOST_SCORES), None)
    overlap, thinning = 1, 1
    if window and design.encoding.is_cut_from_takes:
        overlap, thinning = -(-window.length // timing.step), _power_above(timing.step / window.hop)
        guards = replace(guards, steady=guards.steady * min(_power_above(window.length / window.hop), 2))
    if given:
        delays = [max(_power_above(given) // thinning, 1)]
    elif design.encoding.is_cut_from_takes:
        least = _power_above(_LEAST_APART * overlap)
        most = min(
            max(least, min(count, _MOST_SCORES) // _SPANS), MOST_DELAY // thinning, timing.longest_delay()
        )
        delays = [1 << bits for bits in range(max(most, 1).bit_length()) if 2 << bits > min(least, most)]
    else:
        delays = [1]
    if delays == [1]:
        return design.with_fields(safeguards=guards)

    model, point = fast_model(design), design.formats["score"].fraction_bits
    if count < len(online.x):
        train_rows(model, online.take(slice(-count)))
    scores, begins = model.predict(model.words("x", online.x[last])), timing.begins[last]
    usual = guards
    found = [_calibrated(design, replace(guards, delay=delay), scores, begins, overlap) for delay in delays]
    guards, threshold = next(each for each in found if each[1] <= _WORTH * min(own for _, own in found))
    if not given and 2 * guards.delay <= min(MOST_DELAY // thinning, timing.longest_delay()):
        # Twice the delay and the weight bear the same knock, and find a fault that knocks half as often.
        guards, threshold = _calibrated(
            design, replace(usual, delay=2 * guards.delay, heaviest=2), scores, begins, overlap
        )
    return design.with_fields(
        safeguards=replace(guards, delay=min(guards.delay * thinning, MOST_DELAY)),
        trained=trained.model_copy(update={"threshold": math.ldexp(threshold, -point)}),
    )


def _calibrated(
    design: Design, guards: Safeguards, scores: Ints, begins: NDArray[np.bool_], overlap: int
) -> tuple[Safeguards, int]:
    """The raw threshold is a quarter further above the mean than the least at which no score alarms.

    One odd take or stretch among the normal ones may no more than double that.
    """
    excesses = _two_bits(max(guards.excesses / math.sqrt(max(guards.delay / overlap, 1)), _LEAST_EXCESSES))
    guards = replace(guards, excesses=excesses, burst=MOST_STREAK)
    supervisor = Supervisor(replace(rules_of(design), guards=replace(guards, watch=None)))
    stream = supervisor.stream(scores, begins=begins)
    stretches = (
        begins.cumsum() if begins.sum() >= _LEAST_TAKES else np.arange(len(scores)) * _SPANS // len(scores)
    )

    def alarmed(threshold: int) -> NDArray[np.intp]:
        supervisor.restart()
        return np.unique(stretches[supervisor.alarms(scores, stream, threshold)])

    def least(low: int, high: int, spared: int) -> int:
        """Between two thresholds, the least at which no more than so many stretches have an alarm."""
        while high > low + (low >> _FINENESS) + 1:
            middle = max(math.isqrt(low * high), low + 1)
            low, high = (middle, high) if len(alarmed(middle)) > spared else (low, middle)
        return high

    usual = least(max(int(scores.min()), 1), max(int(scores.max()), 1), 1)
    high = least(usual - 1, 2 * usual, 0)
    mean, plain = supervisor.survey(scores[~np.isin(stretches, alarmed(high))])
    threshold = max(high + max(high - mean, 0) // 4, plain, 1)
    peak = int(scores.max()) / threshold
    burst = min(max(_power_above(peak * max(peak / _SPIKE, 1)).bit_length() - 1, 1), MOST_STREAK)
    room = _two_bits(min(max(threshold / max(mean, 1) - 1, 1 / 4) * 2**ROOM_BITS, MOST_COUNT // 2))
    return replace(guards, burst=burst, room=room), threshold


def _power_above(value: float) -> int:
    """The least power of two that is no less, and at least 1."""
    return 1 << max(math.ceil(value) - 1, 0).bit_length()


def _two_bits(value: float) -> int:
    """The least sum of two powers of two that is no less. A device needs no multiplier for it."""
    whole = math.ceil(value)
    top = 1 << whole.bit_length() - 1
    return top + _power_above(whole - top) if whole > top else top
