"""A bit-true model under the rules of the field, as `run` and the estimators use it."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.data.later import Watched
from oselm.host.inputs.windows import changes
from oselm.host.program.supervisor import Stream, Supervisor
from oselm.host.states.state_file import NO_MEMORY, RuleMemory
from oselm.model.algorithms.updates import State
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import CHUNK, fast_model
from oselm.model.numbers import Floats, Ints
from oselm.model.program.sensor import Learning, Sensor, raw_score, rules_of

_Marks = NDArray[np.bool_]
#: Python's integers take much memory, so the engine gets so many samples at a time.
_PIECE = 16 * CHUNK


class Answers(NamedTuple):
    """The outputs of some samples, in which of them the sensor has `failed`, and a detector's `alarms`."""

    outputs: Floats
    failed: _Marks
    alarms: _Marks

    @staticmethod
    def joined(parts: "list[Answers]") -> "Answers":
        """One after the other. There must be some."""
        return Answers(*map(np.concatenate, zip(*parts, strict=True)))


class GuardedModel:
    """Learning and answering each follow their own stream of samples. `learned` counts those of the first.

    A detector takes any `threshold` in place of its state's. Any `supervisor` is that of an earlier one.
    """

    def __init__(
        self,
        design: Design,
        state: State,
        memory: RuleMemory = NO_MEMORY,
        threshold: float | None = None,
        supervisor: Supervisor | None = None,
    ) -> None:
        self.design, self.model, self.learned = design, fast_model(design), 0
        self.model.load(state)
        self.supervisor = supervisor or Supervisor(rules_of(design), memory.counts)
        self._answering = self.supervisor.beside()
        self._site, self._given = (
            memory.threshold,
            None if threshold is None else raw_score(design, threshold),
        )

    @property
    def memory(self) -> RuleMemory:
        """What is saved with its state."""
        return RuleMemory(self._site, self.supervisor.counts)

    @property
    def _threshold(self) -> int:
        if self._given is not None or not self.design.detects:
            return self._given or 0
        return Sensor(self.design, self.memory).threshold

    def _streams(self, supervisor: Supervisor, rows: Watched, *, has_targets: bool) -> list[Stream]:
        """Clamped first, so that a sample counts once however often it is predicted."""
        model, found = self.model, []
        for first in range(0, len(rows.x), _PIECE):
            x, t, failed, begins, _ = rows.part(slice(first, first + _PIECE))
            raw = model.clamp("t", model.words("t", t)) if has_targets and not self.design.detects else None
            found.append(supervisor.stream(model.clamp("x", model.words("x", x)), raw, failed, begins))
        return found

    def _answers(self, supervisor: Supervisor, stream: Stream, raw: Ints) -> Answers:
        alarms = supervisor.alarms(raw, stream, self._threshold) if self.design.detects else stream.failed
        return Answers(self.model.real(raw), stream.failed, alarms)

    def no_answers(self) -> Answers:
        """Those to no samples."""
        columns = 1 if self.design.detects else self.design.size.outputs
        return Answers(np.empty((0, columns)), np.zeros(0, bool), np.zeros(0, bool))

    def answer(self, rows: Watched) -> Answers:
        """Without learning."""
        streams = self._streams(self._answering, rows, has_targets=False)
        return Answers.joined(
            [
                self.no_answers(),
                *(self._answers(self._answering, own, self.model.predict(own.x)) for own in streams),
            ]
        )

    def learn(self, rows: Watched, learning: Learning) -> Answers:
        """Offer the samples in turn, but for a safe learner none that is marked as a fault.

        The outputs are those from just before.
        """
        found, marks = [self.no_answers()], rows.anomalous if learning.learn == "safe" else None
        edges = [0, *([] if marks is None else changes(marks).tolist()), len(rows.x)]
        for first, end in pairwise(edges):
            for stream in self._streams(self.supervisor, rows.part(slice(first, end)), has_targets=True):
                if marks is not None and marks[first]:
                    found.append(self._answers(self.supervisor, stream, self.model.predict(stream.x)))
                else:
                    found.append(self._offered(stream, learning))
        return Answers.joined(found)

    def _offered(self, stream: Stream, learning: Learning) -> Answers:
        model, margin, is_safe = self.model, learning.raw_margin(self.design), learning.learn == "safe"
        if margin or (is_safe and self.design.detects):
            offered = self.supervisor.learn(
                model.predict, model.train, stream, margin, self._threshold, is_safe=is_safe
            )
            self.learned += offered.learned
            return Answers(
                model.real(offered.outputs),
                stream.failed,
                offered.alarms if self.design.detects else stream.failed,
            )
        usual = model.threshold
        model.threshold = usual if self._given is None else self._given
        raw = model.train(stream.x, stream.t, answer=True)
        self.learned += int((raw <= model.threshold).sum()) if self.design.detects else len(raw)
        model.threshold = usual
        return self._answers(self.supervisor, stream, raw)

    def commission(self, blocks: Iterable[Watched]) -> Supervisor:
        """Take a site's normal samples. Returns the rules as those left them."""
        site = self.supervisor.beside()
        for rows in blocks:
            for stream in self._streams(site, rows, has_targets=False):
                site.commission(self.model.predict, self.model.train, stream)
        if site.state["is_of_site"]:
            self._site = site.state["threshold"]
            self.supervisor.restart()
        return site
