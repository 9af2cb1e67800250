"""The window and the features that `design` and `tune` take. docs/features.md describes the rules."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from oselm.costs import front_end_bits
from oselm.data.files.kinds import Data
from oselm.data.new_events import MOST_MEANS, SOUND_RATE
from oselm.fitting.builder import hidden_nodes, read
from oselm.fitting.layer import Options, most_rows
from oselm.fitting.tuning.evidence import Evidence
from oselm.fitting.tuning.search import Limits
from oselm.fitting.tuning.validation import try_out, validation_of
from oselm.host.program.features import LEAST_BAND_ROWS, POOLED, default_bands
from oselm.model.tasks.metrics import Quality
from oselm.options.reading import USUAL_FRAME_BANDS, TableOptions, feature_items, window_of
from oselm.store.results import InputFields, WindowFields
from oselm.support.errors import DataError
from oselm.support.workers import bar, in_parallel

_LENGTHS = tuple(1 << bits for bits in range(2, 11))
_MOST_INPUTS, _MOST_HIDDEN, _LEAST_WINDOWS = 1024, 32, 20
#: A trial fits so many rows at most, and is cut from about so many windows.
_MOST_FITTED, _ENOUGH_WINDOWS = 2000, 6000
#: Raw rows are tried only where they are few, as they win nowhere else and are slow to learn.
_MOST_RAW_INPUTS = 256
_WEIGHT_BITS = 8
_CROWDED = "its windows would leave the model too little of the RAM"
_REFINED_LENGTHS, _BAND_COUNTS = 2, (2, 4, 8, 16, 32, 64, 128)

#: The pool is tried on windows of so many rows, of a signal under this rate. It takes too long on others.
_POOLED_LENGTHS, _MOST_POOLED_RATE = range(16, 257), 500
_POOL, _MOST_CORRELATED = ",".join(POOLED), 12
#: Frames of bands are tried on takes of so many rows or more. All channels together get about so many bands.
_LEAST_FRAMED_ROWS, _MOST_FRAME_BANDS = 512, 32
#: Means lose what is fast, so takes of up to so many words are also tried row by row.
_MOST_UNFRAMED_WORDS = 2048
#: Whole takes replace windows if they leave this share of the error, and gain this much accuracy or AUC.
_ERROR_OF_TAKES, _GAIN_OF_TAKES = 2 / 3, 0.05

#: A window's length or "take", and --features unless --spectrum is given.
Place = tuple[int | Literal["take"], str | None]
_BY_ROWS = Evidence()


@dataclass(frozen=True)
class _Tried:
    quality: Quality
    changed: Quality
    inputs: int
    #: The bits of the front end's memories and of the weights of a trial's layer.
    bits: int
    is_pooled: bool = False
    #: The merit, were the windows of each take to vote.
    voted: float = -math.inf
    #: The channels of the signal, its rate, and the rows of its usual sample.
    channels: int = 1
    rate: float | None = None
    rows: int = 1
    evidence: Evidence = _BY_ROWS


def input_search(
    data: Data,
    options: Options,
    reading: TableOptions,
    limits: Limits,
    progress: bool,
    *,
    quick: bool = False,
) -> "InputSearch | None":
    """The search that the options call for, if they leave a signal's window or its features open.

    A `quick` one, which is that of `design`, tries fewer candidates.
    """
    table, window = data.table, reading.get("window")
    is_open = not _settles_features(reading)
    is_signal = table.is_measured and any(table.rates) and table.sample_files is None
    if window is None and is_signal and feature_items(reading.get("features")) != ["raw"]:
        window = "auto"
    if window == "auto" or (window is not None and is_open and table.sample_files is None):
        return InputSearch(
            data._replace(test=None), options, {**reading, "window": window}, limits, progress, quick
        )
    return None


def _settles_features(reading: TableOptions) -> bool:
    return reading.get("features") is not None or bool(reading.get("spectrum"))


class InputSearch:
    """The search for a window and its features, by one quick trial of each candidate.

    `reading` holds the choice.
    """

    def __init__(
        self, data: Data, options: Options, reading: TableOptions, limits: Limits, progress: bool, quick: bool
    ) -> None:
        self._given, self._found, self._is_quick = reading, dict[Place, _Tried](), quick
        learned = replace(options, weights="learned", activation=None)
        refusals: list[str] = []
        #: The features of whole takes that were left out for their memory.
        self.crowded: list[str] = []
        with bar("trying windows and features", 0, progress) as shown:
            shown.bar_format = "{desc}: {n} [{elapsed}]"
            for places in self._rounds():
                jobs = [
                    partial(
                        _trial,
                        data,
                        learned,
                        self._at(place),
                        limits,
                        self._first[0],
                        is_optional=not _settles_features(reading),
                        is_last_resort=place == self._first,
                    )
                    for place in places
                ]
                for place, outcome in zip(places, in_parallel(jobs), strict=True):
                    if isinstance(outcome, str):
                        refusals.append(outcome)
                        if outcome == _CROWDED and place[0] == "take" and _POOL in (place[1] or ""):
                            self.crowded.append(str(place[1]))
                    else:
                        self._found[place] = outcome
                    shown.update()
        if not self._found and reading["window"] == "auto":
            raise DataError(refusals[0])
        self._chosen, (window, _) = next(iter(self._ranked()), None), self._first
        # Where the signal is too short for any trial, the given window gets its usual features.
        self.reading = self._at(self._chosen or (window, None if window == "take" else _fullest(window)))

    def _at(self, place: Place) -> TableOptions:
        reading: TableOptions = {**self._given, "window": place[0]}
        return reading if place[1] is None else {**reading, "features": place[1]}

    def _rounds(self) -> Iterator[list[Place]]:
        """Each length with each kind of feature, and whole takes; then what those suggest."""
        window, features = self._given.get("window"), self._given.get("features")
        lengths = () if window == "take" else _LENGTHS[::2] if self._is_quick else _LENGTHS
        if window and not isinstance(window, str):
            lengths = (int(window),)
        given, is_open = ",".join(feature_items(features)) or None, not _settles_features(self._given)
        places: list[Place] = [
            (length, each)
            for length in lengths
            for each in (_kinds(length, self._is_quick) if is_open else [given])
        ]
        if window == "take" or (window == "auto" and not self._given.get("spectrum")):
            places.append(("take", given or "stats"))
        self._first = places[0]
        yield places
        if is_open:
            yield [each for each in self._further() if each not in places]

    def _further(self) -> Iterator[Place]:
        """The features of whole takes; and for the best lengths other bands, correlations and the pool."""
        if takes := self._found.get(("take", "stats")):
            yield from (("take", each) for each in _of_takes(takes, self._is_quick))
        windows = {place: each for place, each in self._found.items() if place[0] != "take"}
        best = [*dict.fromkeys(int(length) for length, _ in _in_order(windows))][:_REFINED_LENGTHS]
        if self._is_quick or not best:
            return
        yield from ((length, each) for length in best for each in _bands(length))
        signal = next(iter(windows.values()))
        if 1 < signal.channels <= _MOST_CORRELATED:
            yield best[0], f"{_fullest(best[0])},correlation"
        if best[0] in _POOLED_LENGTHS and (signal.rate or 0) < _MOST_POOLED_RATE:
            yield best[0], _POOL

    def _ranked(self) -> list[Place]:
        """Whole takes need a trigger or a button, so they come before windows only if they are far better.

        That must not come of their length alone, which a vote among the windows would give too.
        """
        takes, windows = (
            _in_order({place: each for place, each in self._found.items() if (place[0] == "take") == is_take})
            for is_take in (True, False)
        )
        if takes and windows:
            whole = self._found[takes[0]].quality
            cut = max(max(self._found[place].quality.merit, self._found[place].voted) for place in windows)
            gain, least = whole.merit - cut, _GAIN_OF_TAKES if whole.metric in ("accuracy", "auc") else 0
            if whole.error > _ERROR_OF_TAKES * (whole.error + gain) or gain <= max(least, _spread(whole)):
                return windows + takes
        return takes + windows

    def fields(self) -> list[InputFields]:
        """All inputs that were tried, in the order of choice."""
        return [
            {
                "window": place[0],
                "features": place[1],
                "inputs": self._found[place].inputs,
                "score": self._found[place].quality.value,
                "changed": self._found[place].changed.value,
                "bits": self._found[place].bits,
                "chosen": place == self._chosen,
            }
            for place in self._ranked()
        ]

    def windows(self) -> list[WindowFields]:
        """The best of each length, if they were searched."""
        best = {
            each["window"]: each for each in reversed(self.fields()) if self._given.get("window") == "auto"
        }
        return [
            {"window": length, "score": best[length]["score"], "chosen": best[length]["chosen"]}
            for length in sorted(best, key=lambda each: math.inf if each == "take" else each)
        ]


def _kinds(length: int, quick: bool) -> list[str]:
    if quick:
        return [_fullest(length), "raw"]
    if length < 2 * LEAST_BAND_ROWS:
        return ["stats", "raw"]
    return ["stats", "raw", f"bands:{default_bands(length)}", _fullest(length)]


def _fullest(length: int) -> str:
    return f"stats,bands:{default_bands(length)}" if length >= 2 * LEAST_BAND_ROWS else "stats"


def _bands(length: int) -> list[str]:
    usual = default_bands(length)
    counts = [count for count in _BAND_COUNTS if usual / 4 <= count <= min(2 * usual, length // 2)]
    return [
        f"{more}bands:{count}" for count in counts for more in ("", "stats,") if length >= 2 * LEAST_BAND_ROWS
    ]


def _of_takes(signal: _Tried, quick: bool) -> list[str]:
    """The usual features come first: the pool, and for sound that over mel frames."""
    bands, pools = min(max(_MOST_FRAME_BANDS // signal.channels, 4), USUAL_FRAME_BANDS), [_POOL]
    if (signal.rate or 0) >= SOUND_RATE:
        pools = [f"mel:{bands},{_POOL}", f"frames:{bands},{_POOL}", _POOL]
    elif signal.rows >= _LEAST_FRAMED_ROWS:
        pools.append(f"frames:{bands},{_POOL}")
    if signal.rows > MOST_MEANS and signal.rows * signal.channels <= _MOST_UNFRAMED_WORDS:
        pools.append(f"stretch:{signal.rows},{_POOL}")
    return pools[:1] if quick else [*pools, "parts", "stats,bands", "raw"]


def _in_order(found: dict[Place, _Tried]) -> list[Place]:
    """First comes the smallest of those near the best, both as they are and once changed.

    The pool does well on most signals. So beside it, another kind counts only if the validation shows that to
    be better, or to be as good and smaller.
    """
    pools = {place: each for place, each in found.items() if each.is_pooled}
    first = None
    if pools:
        evidence = max(pools.values(), key=lambda each: each.quality.merit).evidence
        first = _near_best({place: each.quality for place, each in pools.items()}, evidence)[0]

    def counts(place: Place) -> bool:
        if first is None or place == first or place[0] != first[0]:
            return True
        own, usual = found[place], found[first]
        if len(own.quality.influence) != len(usual.quality.influence):  # other frames leave out other takes
            return own.quality.merit - usual.quality.merit > _spread(usual.quality)
        is_as_good = own.evidence.matches(own.quality, usual.quality) and not own.changed.trails(
            usual.changed
        )
        return own.evidence.leads(own.quality, usual.quality) or (is_as_good and own.bits < usual.bits)

    ranked = list[Place]()
    for is_counted in (True, False):
        left = {place: each for place, each in found.items() if counts(place) == is_counted}
        while left:
            close = _near_best({place: each.quality for place, each in left.items()})
            close = _near_best({place: left[place].changed for place in close})
            ranked.append(min(close, key=lambda place: (left[place].bits, place[0])))
            del left[ranked[-1]]
    return ranked


def _spread(quality: Quality) -> float:
    """Its own standard error."""
    return float(quality.influence.std() / np.sqrt(len(quality.influence)))


def _near_best(found: dict[Place, Quality], evidence: Evidence = _BY_ROWS) -> list[Place]:
    """Windows of one length are the same samples, so their scores are compared in pairs."""
    top = max(found, key=lambda place: found[place].merit)
    best = found[top]

    def noise(place: Place) -> float:
        if place[0] == top[0] and len(found[place].influence) == len(best.influence):
            return evidence.noise(found[place], best)
        return _spread(best)

    return [place for place, each in found.items() if best.merit - each.merit <= noise(place)]


def _trial(
    data: Data,
    options: Options,
    reading: TableOptions,
    limits: Limits,
    shortest: int | str,
    *,
    is_optional: bool,
    is_last_resort: bool,
) -> _Tried | str:
    """The quality of a small learned layer, or why this candidate has none."""
    most_inputs = min(
        _MOST_INPUTS, limits.most.get("cycles") or _MOST_INPUTS
    )  # an input takes a cycle to arrive
    try:
        window = window_of(reading)
        assert window is not None
        if is_optional and reading.get("features") == "raw":
            most_inputs = min(most_inputs, _MOST_RAW_INPUTS)
        if reading["window"] != "take":
            reading = {**reading, "hop": max(window.hop, len(data.table.rows) // _ENOUGH_WINDOWS)}
        prepared = read(data, options, reading)
        (inputs, _), split = prepared.encoding.shape, prepared.split
        if inputs > most_inputs and not is_last_resort:
            return "too many inputs"
        front = prepared.encoding.front_end
        if front and limits.crowds_out_a_model(front) and not is_last_resort:
            return _CROWDED
        if len(split.initial.x) + len(split.online.x) < _LEAST_WINDOWS:
            cure = "give --window a number, or a shorter --hop"
            return f"{data.table.source} is too short to compare windows and features; {cure}"
        if prepared.uncut and reading["window"] != shortest:
            return "a class has no window"
        validation = validation_of(prepared, options.seed, min(most_rows(inputs), _MOST_FITTED), _MOST_FITTED)
    except DataError as error:
        return str(error)
    if validation.made_up and reading["window"] == "take" and shortest != "take":
        return "made-up faults cannot tell whether a signal has events"
    hidden = min(hidden_nodes(options, inputs, len(split.initial.x)), _MOST_HIDDEN, len(split.initial.x))
    trial = try_out(validation, replace(options, hidden=hidden))
    bits = inputs * _MOST_HIDDEN * _WEIGHT_BITS + (front_end_bits(front) if front else 0)
    is_pooled = bool(prepared.signal and prepared.signal.reads_targets)
    rows = int(np.median(prepared.signal.clips.lengths)) if prepared.signal else window.length
    signal = len(prepared.encoding.fill), prepared.encoding.recorded.rate, rows
    voted = validation.by_votes(trial.quality)
    return _Tried(trial.quality, trial.changed, inputs, bits, is_pooled, voted, *signal, validation.evidence)
