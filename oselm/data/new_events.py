"""The frames and the trigger of a new event design, from its training takes. docs/events.md has the rules."""

import math
from dataclasses import replace

import numpy as np

from oselm.data.table import Numbers
from oselm.host.inputs.windows import MAX_WINDOW, WholeTake, Window
from oselm.host.program.events import Events
from oselm.host.program.features import LEAST_BAND_ROWS, FeatureSet
from oselm.host.program.operations import transform_size
from oselm.host.program.stages import Stages
from oselm.model.features.front_end import MOST_INERTIA, MOST_WEIGHT
from oselm.model.numbers import Floats, Ints
from oselm.support.errors import DataError

#: From this rate on a signal is taken for sound, whose frames last about so many seconds.
SOUND_RATE, _FRAME_SECONDS = 2000, 0.032
#: The usual take has at most so many slow rows: means, or frames of bands.
MOST_MEANS, _MOST_FRAMES = 256, 128
#: A window has at least so many rows of means; and of frames, from the first count to the second.
_LEAST_ROWS, _FRAME_ROWS = 16, (32, 64)
_LEAST_FRAME = 16
#: The mel scale is linear up to about this frequency. A signal of no known rate counts as having this one.
_MEL_KNEE, _ASSUMED_RATE = 700, 8000
#: In units of 3 dB: the rise of an event; and how far below its peak it pauses, is trimmed, and stops.
_RISE, _PAUSE, _TRIM, _DEPTH = 2, 7, 10, 16
#: A level counts as silence this far below the peaks of the quiet training takes.
_SILENCE = 14
#: A click makes two frames loud, and an event at least so many.
_LEAST_LOUD = 3
#: A motion sums at least so many distances, over at most so many rows.
_LEAST_DISTANCES, _MOST_BLOCK = 8, 16


def framing(wanted: FeatureSet, hop: int | None, rate: float | None, lengths: Numbers) -> WholeTake:
    """The frames for takes of so many rows. A frame of bands is two hops long, and one of means is one."""
    usual, overlap = float(np.median(lengths)), 2 if wanted.frame_bands else 1
    if hop is None and wanted.frame_bands:
        frame = min(_FRAME_SECONDS * rate if rate and rate >= SOUND_RATE else math.inf, usual / 8)
        frame = max(frame, 2 * usual / _MOST_FRAMES, _LEAST_FRAME, 2 * wanted.frame_bands)
        hop = 1 << round(math.log2(frame / 2))
    elif hop is None:
        hop = transform_size(math.ceil(usual / max(wanted.stretch, MOST_MEANS)))
    if overlap * hop > MAX_WINDOW or 2 * np.quantile(lengths, 0.9) > hop * MAX_WINDOW:
        raise DataError(
            f"takes of {usual:,.0f} rows cannot be events with a hop of {hop:,}, as a frame has at most "
            f"{MAX_WINDOW:,} rows and a take {MAX_WINDOW // 2:,} frames; give another --hop, or --window N"
        )
    if wanted.frame_bands and (2 * hop < LEAST_BAND_ROWS or wanted.frame_bands > transform_size(hop)):
        raise DataError(
            f"a frame of {2 * hop:,} rows is too short for {wanted.frame_bands} bands; give a longer --hop"
        )
    return WholeTake(overlap * hop, hop, True)


def draft_events(
    wanted: FeatureSet,
    window: Window,
    rate: float | None,
    lengths: Numbers,
    log_bits: int,
    *,
    is_relative: bool,
) -> Events:
    """Its frames and its room, and as yet no trigger. With `is_relative`, bands are deaf to the gain."""
    events = Events(window.length, window.hop, 0, rise=_RISE << log_bits)
    counts = events.frames_in(lengths)
    long = float(np.quantile(counts, 0.9))
    events = replace(
        events,
        longest=int(np.clip(np.clip(1.5 * counts.max(), 2 * long, 4 * long), 2 * _MOST_BLOCK, MAX_WINDOW)),
    )
    if not wanted.frame_bands:
        return events
    edges = _edges(wanted, transform_size(window.length) // 2, rate or _ASSUMED_RATE)
    return replace(
        events, edges=edges, trim=_TRIM << log_bits, depth=_DEPTH << log_bits if is_relative else 0
    )


def _edges(wanted: FeatureSet, bins: int, rate: float) -> tuple[int, ...]:
    """The last bin of each band. Each has one at least."""
    count, numbers = wanted.frame_bands, np.arange(1, wanted.frame_bands + 1)
    shares = numbers / count
    if wanted.mel:
        top = rate / 2 / _MEL_KNEE
        shares = ((1 + top) ** shares - 1) / top
    spare = np.maximum.accumulate(np.rint(shares * bins) - numbers).clip(0, bins - count)
    return tuple((spare + numbers).astype(int).tolist())


def with_motion(events: Events, deviations: Floats, lengths: Numbers) -> Events:
    """With a level in which all channels count alike, by the `deviations` of their words in a take."""
    usual = float(np.median(events.frames_in(lengths)))
    block = min(max(usual // 16, min(_LEAST_DISTANCES / len(deviations), usual // 4), 1), _MOST_BLOCK)
    deviations = deviations.clip(max(deviations.max() * 8 / MOST_WEIGHT, 1))
    weights = np.rint(8 * deviations.max() / deviations).astype(int)
    return replace(events, block=math.ceil(block), weights=tuple(weights.tolist()))


def with_trigger(draft: Stages, slow: Ints, ends: Numbers, counts: Numbers) -> tuple[Events, int]:
    """The events with a trigger that suits takes of these slow rows, and the rows to stretch them to."""
    assert draft.hearing and draft.events
    events, unit, firsts = draft.events, 1 << draft.fraction_bits["log"], ends - counts
    now = np.arange(len(slow))
    levels, found = draft.hearing.levels(slow, now, now - np.repeat(firsts, counts)), []
    for own in np.split(levels, firsts[1:]):
        loud = np.flatnonzero(own > own.max() - _PAUSE * unit)
        found.append((own.max(), len(loud), loud[-1] - loud[0] + 1, np.diff(loud).max(initial=1) - 1))
    peaks, louds, spans, pauses = np.transpose(found)
    hang, lead = int(np.quantile(pauses, 0.95) + np.median(spans) / 3) + 2, max(events.block, 2)
    events = replace(
        events,
        longest=min(events.longest + hang + 2 * lead, MAX_WINDOW),
        silence=max(int(np.quantile(peaks, 0.1)) - _SILENCE * unit, 0),
        hang=hang,
        lead=lead,
        inertia=int(np.clip(int(np.median(spans)).bit_length() + 1, events.inertia, MOST_INERTIA)),
        least=max(int(np.quantile(louds, 0.05)) // 6, min(int(np.median(louds)), _LEAST_LOUD)),
    )
    if not events.edges:
        return events, max(int(np.median(counts)), _LEAST_ROWS)
    kept = draft.hearing.spans(slow, ends, counts)
    return events, int(np.clip(np.median(kept["oldest"] - kept["newest"]) + 1, *_FRAME_ROWS))
