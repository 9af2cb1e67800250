"""The rules of the field at work on a host, for `run`, the estimators and the driver."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Callable, NamedTuple, Sequence

import numpy as np

from .alarms import GUARD_BITS, LEAST_SAMPLES
from .rules import Rules
from .safeguards import Margin
from .scans import Scan, Settling, cleared

#: The outputs of so many samples are asked for together, at most.
_MOST_AHEAD = 1024
#: So many values of x are watched sooner in Python than in NumPy, which takes so many at a time.
_FEW_VALUES, _WATCHED_VALUES = 512, 1 << 17
#: A commissioning is refused if the sensor has failed in over this share of its samples.
_MOST_FAILED = 0.1


class Stream(NamedTuple):
    """Samples in their order: the clamped raw x and any t, which have `failed`, and which `begin` a take."""

    x: Any
    t: Any
    failed: Any
    begins: Any

    def part(self, rows: Any) -> Stream:
        """Some of them."""
        return Stream(*(None if each is None else each[rows] for each in self))


class Offered(NamedTuple):
    """The raw outputs that some samples had at their turn, a detector's alarms, and how many were learned."""

    outputs: Any
    alarms: Any
    learned: int


class Supervisor:
    """Keeps the registers of some `rules` for one stream of samples. It starts from a state's `counts`."""

    def __init__(self, rules: Rules, counts: Sequence[int] = ()) -> None:
        self.rules, self.state = rules, cleared(rules.states)
        self._scans: dict[tuple[Any, ...], Scan] = {}
        self.counts = counts
        #: In how many of the samples so far the sensor has failed.
        self.failures = 0

    def beside(self) -> Supervisor:
        """One for another stream, with no counts."""
        other = Supervisor(self.rules)
        other._scans = self._scans
        return other

    def restart(self, counts: Sequence[int] = ()) -> None:
        """Forget the stream so far, as a device does when it loads a state with these counts."""
        self.state.update(cleared(self.rules.states))
        self.counts = counts

    @property
    def counts(self) -> Sequence[int]:
        """As a state saves them: none if all are 0."""
        found = [own for each in self.rules.counts for own in np.ravel(self.state[each.name]).tolist()]
        return tuple(found) if any(found) else ()

    @counts.setter
    def counts(self, counts: Sequence[int]) -> None:
        self.state.update(self.rules.counted(counts))

    def awaited(self) -> list[int]:
        """The classes or ranges whose absence keeps another from being learned."""
        waiting = self.rules.waiting
        if waiting is None:
            return []
        given = {each.name: np.array(self.state[each.name])[:, None] for each in waiting.states}
        return [*map(int, np.flatnonzero(waiting.run(given, (1,))["awaited"]))]

    @property
    def is_spent(self) -> bool:
        """Whether a detector has learned all that it may until it is commissioned."""
        guards = self.rules.guards
        is_limited = self.rules.task == "anomaly" and bool(guards.allowances) and not guards.follows
        return is_limited and self.state["spent"] >= guards.allowances[0]

    def stream(self, x: Any, t: Any = None, failed: Any = None, begins: Any = None) -> Stream:
        """The next samples. Those have `failed` that the caller's watch of the windows says, or that of x."""
        none = np.zeros(len(x), bool)
        failed = (none if failed is None else failed) | self.watched(x)
        self.failures += int(np.count_nonzero(failed))
        return Stream(x, t, failed, none if begins is None else begins)

    def watched(self, x: Any, output: str = "failed") -> Any:
        """An output of any watch of x, for the next samples."""
        watch, found = self.rules.watch, np.zeros(len(x), bool)
        if watch is None or self.rules.window_watch:
            return found
        if x.size <= _FEW_VALUES:
            if (key := ("watch", output)) not in self._scans:
                self._scans[key] = Scan([watch], ["x"], [output])
            return np.array(self._scans[key].run({"x": x.tolist()}, self.state), bool).reshape(len(x))
        for first in range(0, len(x), step := max(_WATCHED_VALUES // x.shape[1], 1)):
            some = x[first : first + step]
            found[first : first + step] = self._settling.run({"x": some.T}, len(some), self.state)[output]
        return found

    @cached_property
    def _settling(self) -> Settling:
        assert self.rules.watch
        return Settling(self.rules.watch)

    def alarms(self, scores: Any, stream: Stream, threshold: int) -> Any:
        """A detector's, from a column of raw scores. Nothing is learned."""
        self.state["threshold"] = threshold
        told = self._scan("alarms").run(self._given(scores, stream), self.state)
        return np.array(told, bool).reshape(len(told))

    def learn(
        self,
        predict: Callable[[Any], Any],
        train: Callable[[Any, Any], Any],
        stream: Stream,
        margin: Margin | None = None,
        threshold: int = 0,
        *,
        is_safe: bool = True,
    ) -> Offered:
        """Offer each sample in turn. A detector has a raw `threshold`, and any other model any `margin`."""
        self.state["threshold"] = threshold
        return self._offer(self._scan("learn", margin, is_safe), predict, train, stream)

    def commission(
        self, predict: Callable[[Any], Any], train: Callable[[Any, Any], Any], stream: Stream
    ) -> None:
        """Take a site's samples with the pin held. The first call begins the commissioning."""
        self.state.update(commission=True, commission_rose=False)
        self._offer(self._scan("commission"), predict, train, stream)

    def survey(self, scores: Any) -> tuple[int, int]:
        """The mean and the threshold that a commissioning would find in a column of raw scores."""
        state = {**cleared(self.rules.states), "commission": True, "commission_rose": False}
        Scan([self.rules.decide], ["score", "failed", "begins"], ["settles"]).run(
            self._given(scores, self.stream(scores)), state
        )
        return state["site_mean"] >> GUARD_BITS, state["threshold"]

    def _offer(
        self, scan: Scan, predict: Callable[[Any], Any], train: Callable[[Any, Any], Any], stream: Stream
    ) -> Offered:
        """Outputs change only when a sample is learned, so those up to the next are asked for together."""
        count, detects = len(stream.x), self.rules.task == "anomaly"
        outputs, alarms = np.empty((count, 1 if detects else self.rules.outputs), object), []
        done, ahead, learned = 0, 1, 0
        while done < count:
            part = stream.part(slice(done, done + ahead))
            y = predict(part.x)
            told = scan.run(self._given(y, part), self.state)
            outputs[done : done + len(told)], done = y[: len(told)], done + len(told)
            if detects:
                alarms += [alarm for _, alarm in told]
            if told[-1][0]:
                train(*stream.part(slice(done - 1, done))[:2])
                learned += 1
            ahead = min(2 * len(told), _MOST_AHEAD)
        return Offered(outputs, np.array(alarms, bool), learned)

    def _given(self, outputs: Any, stream: Stream) -> dict[str, Any]:
        given = {"failed": stream.failed.tolist(), "begins": stream.begins.tolist()}
        if self.rules.task == "anomaly":
            return {"score": outputs[:, 0].tolist(), **given}
        if self.rules.task == "classify":
            return {"y": outputs.tolist(), "label": stream.t.argmax(axis=1).tolist(), **given}
        return {"y": outputs.tolist(), "t": stream.t.tolist(), **given}

    def _scan(self, purpose: str, margin: Margin | None = None, is_safe: bool = True) -> Scan:
        if (key := (purpose, margin, is_safe)) not in self._scans:
            rules = replace(self.rules, margin=margin, is_safe=is_safe, commissions=purpose == "commission")
            own = {"anomaly": ["score"], "classify": ["y", "label"], "regress": ["y", "t"]}[rules.task]
            routines, until = (
                ([rules.decide, rules.admit], "wanted") if purpose == "learn" else ([rules.decide], "settles")
            )
            told = [until, "alarm"] if rules.task == "anomaly" else [until]
            told = told[1:] if purpose == "alarms" else told
            self._scans[key] = Scan(routines, [*own, "failed", "begins"], told, until)
        return self._scans[key]


def unfit_site(count: int, failed: int = 0) -> str | None:
    """Why so many samples, in some of which the sensor has failed, cannot commission a detector; or None."""
    if failed > _MOST_FAILED * count:
        return (
            f"the sensor has failed in {failed:,} of the {count:,} samples, as a channel is flat, railed or "
            "missing; mend it, and record the site again"
        )
    if count - failed < LEAST_SAMPLES:
        return (
            f"commissioning takes {LEAST_SAMPLES} normal samples or more, and here are {count - failed}; "
            "record for longer"
        )
    return None


def unsteady_note(supervisor: Supervisor) -> list[str]:
    """A note on a commissioning that a device would have gone on with."""
    if supervisor.state["is_steady"]:
        return []
    count, least = supervisor.state["commissioned"], supervisor.rules.guards.steady
    return [
        f"after {count:,} samples the threshold was not yet steady, so it is likely too high; "
        f"commission on {max(least, 2 ** math.ceil(math.log2(count + 1))):,} or more to find smaller faults"
    ]


def mostly_skipped(skipped: int, count: int, cure: str) -> list[str]:
    """A note on a detector that its threshold keeps from learning."""
    if count < LEAST_SAMPLES or 2 * skipped <= count:
        return []
    return [
        f"{skipped:,} of the {count:,} samples were above the threshold, and so were not learned; "
        f"if they are normal, as on another machine, commission the detector on them with {cure}"
    ]


def spent_note(supervisor: Supervisor, cure: str) -> list[str]:
    """A note on a detector that has stopped learning."""
    if not supervisor.is_spent:
        return []
    return [
        f"the detector has learned its {supervisor.rules.guards.allowances[0]:,} samples, and learns no "
        f"more, so that no growing fault becomes normal; while all is well, {cure} renews that"
    ]


def awaited_names(
    supervisor: Supervisor,
    classes: Sequence[Any],
    labels: Sequence[str],
    low: Sequence[float],
    high: Sequence[float],
) -> list[Any]:
    """The classes that learning waits for; or such ranges of a target, in words and in the user's units."""
    rules, awaited = supervisor.rules, supervisor.awaited()
    if rules.task != "regress":
        return [classes[at] for at in awaited]
    own, one = rules.guards.target, rules.limits["t"][1]
    ends = [low[own] + (high[own] - low[own]) * min(edge / one, 1) for edge in (0, *rules.guards.edges, one)]
    return [f"{labels[own]} from {ends[at]:.4g} to {ends[at + 1]:.4g}" for at in awaited]


def failure_note(failed: int, count: int) -> list[str]:
    """A note on any samples in which the sensor has failed."""
    if not failed:
        return []
    return [
        f"the sensor has failed in {failed:,} of the {count:,} samples: a channel is flat, railed or "
        "missing, as none was in training"
    ]
