"""How often a detector raises its alarm: by sample, by take and by hour."""

import math
from typing import NotRequired, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from oselm.data.later import LaterSamples
from oselm.field.guarded import GuardedModel
from oselm.model.algorithms.updates import State
from oselm.model.design.schema import Design
from oselm.model.tasks.samples import Split

_Marks = NDArray[np.bool_]


class Shares(TypedDict):
    """The shares of samples, or of takes, with an alarm. Each is None if there are no such."""

    all: float | None
    """The share among all."""
    normal: float | None
    """The share among those that a label calls normal."""
    anomalous: float | None
    """The share among those that a label calls anomalous."""


class TakeAlarms(Shares):
    """A take counts if any of its windows has an alarm."""

    count: int
    """The number of takes."""


class Alarms(Shares):
    """A detector's alarms, of which a failed sensor raises one too."""

    threshold: float | None
    """The threshold; None if it is infinite."""
    takes: NotRequired[TakeAlarms]
    """For windows that are cut from takes."""
    per_hour: NotRequired[float]
    """With a known rate: how many begin in an hour of the normal windows, or with no labels of all."""
    seconds: NotRequired[float]
    """The time that those windows span."""


class Detection(TypedDict, total=False):
    """What only a detector has."""

    threshold: float
    """The alarm's, by the scores of the last online rows. With no delay about 1% of normal ones exceed it."""
    delay: int
    """The samples that the alarm's running mean spans. A fault must last for up to about so many."""
    delay_seconds: float
    """The same in seconds, where the rate is known."""
    false_alarms: float | None
    """The share of the normal test rows with an alarm; None if there are none."""
    alarms: Alarms
    """The alarms on the test rows."""


def sample_seconds(design: Design) -> float | None:
    """From one window of a signal to the next, if that is known."""
    encoding = design.encoding
    if encoding.is_cut_from_takes and encoding.window and encoding.recorded.rate:
        return encoding.window.hop / encoding.recorded.rate
    return None


def _shares(alarms: _Marks, anomalous: _Marks | None) -> Shares:
    normal, faults = (alarms[:0],) * 2 if anomalous is None else (alarms[~anomalous], alarms[anomalous])
    every, false, found = (float(each.mean()) if len(each) else None for each in (alarms, normal, faults))
    return Shares(all=every, normal=false, anomalous=found)


def alarms_of(design: Design, alarms: _Marks, rows: LaterSamples, threshold: float) -> Alarms:
    """A faulty take that is too short for a window is a fault that it missed."""
    anomalous, takes = rows.anomalous, rows.takes
    limit = threshold if math.isfinite(threshold) else None
    found = cast(Alarms, {"threshold": limit, **_shares(alarms, anomalous)})
    if takes and takes.is_fault.any():
        found["anomalous"] = (found["anomalous"] or 0.0) * takes.share(takes.is_fault)
    if rows.begins is None or not len(alarms):
        return found
    is_normal = np.ones(len(alarms), dtype=bool) if anomalous is None else ~anomalous
    firsts = np.flatnonzero(rows.begins | np.diff(is_normal, prepend=~is_normal[0]))
    by_take = _shares(
        np.logical_or.reduceat(alarms, firsts), None if anomalous is None else anomalous[firsts]
    )
    found["takes"] = TakeAlarms(**by_take, count=len(firsts))
    if (seconds := sample_seconds(design)) and is_normal.any():
        rises = alarms & (rows.begins | np.diff(alarms, prepend=False))
        found["per_hour"] = float(rises[is_normal].mean()) * 3600 / seconds
        found["seconds"] = int(is_normal.sum()) * seconds
    return found


def detection_of(design: Design, state: State, split: Split, threshold: float) -> Detection:
    """How a detector with this state does on its test rows."""
    rows, model = (
        LaterSamples.of(split.test, split.anomalous, split.takes, split.begins),
        GuardedModel(design, state, threshold=threshold),
    )
    raised = np.concatenate(
        [np.zeros(0, dtype=bool), *(model.answer(block).alarms for block in rows.blocks())]
    )
    alarms, delay = (
        alarms_of(design, raised, rows, threshold),
        design.safeguards.delay if design.safeguards else 1,
    )
    false = alarms["all" if split.anomalous is None else "normal"]
    found = Detection(threshold=threshold, delay=delay, false_alarms=false, alarms=alarms)
    if seconds := sample_seconds(design):
        found["delay_seconds"] = delay * seconds
    return found
