"""The requests that a sensor core adds, on raw integers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..links.link import Link
from ..protocol.packets import Status
from ..protocol.sensor import SENSOR_COUNTERS, THRESHOLDS, SensorRequest
from ..protocol.words import WORD, pack, unpack
from .description import Description
from .interrupts import Uninterrupted
from .port import PACKET_CYCLES, Port


def open_port(design: Description, link: Link) -> Port:
    """That of a sensor core if one answers. A bitstream may hold the core of its bundle alone."""
    if design.sensor and link.exchange([SensorRequest.READ_SENSOR], _report_words(design))[-1] == Status.OK:
        return SensorPort(design, link)
    return Port(design, link)


def _report_words(design: Description) -> int:
    return len(SENSOR_COUNTERS) + THRESHOLDS * design.layout.words.get("threshold", 0) + 1


class SensorPort(Port):
    """The FPGA computes the features, and holds a detector's threshold, which its pins may change."""

    def __init__(self, design: Description, link: Link) -> None:
        super().__init__(design, link)
        self._cleared = [0] * len(SENSOR_COUNTERS)

    def features(self, words: Any, starts: Any, length: int) -> Any:
        layout, size = self._layout, length * words.shape[1]
        assert self._design.sensor
        most = (self.link.room - 1) // max(size, layout.span(("x",)))
        if not most or self._design.serial:  # no packet holds a window, or the rows would take too long
            return None
        step, parts = max(min(most, PACKET_CYCLES // self._design.sensor["cycles"]), 1), [np.empty(0, WORD)]
        for first in range(0, len(starts), step):
            some = starts[first : first + step]
            payload = pack(words[some[:, None] + np.arange(length)].reshape(len(some), size), 1).ravel()
            parts.append(
                self._ask(SensorRequest.FEATURES, payload, len(some), len(some) * layout.span(("x",)) + 1)
            )
        return unpack(np.concatenate(parts), layout.words["x"]).reshape(len(starts), layout.inputs)

    def counters(self, clear: bool) -> dict[str, int]:
        with Uninterrupted():
            counts, own = super().counters(clear), self._report()[: len(SENSOR_COUNTERS)].tolist()
            counts.update(zip(SENSOR_COUNTERS, (now - then for now, then in zip(own, self._cleared))))
            self._cleared = own if clear else self._cleared
        return counts

    def site(self) -> int | None:
        return self._thresholds()[0]

    def set_site(self, raw: int) -> None:
        with Uninterrupted():
            self._ask(
                SensorRequest.SET_ALARM, np.array(self._layout.pack("threshold", [raw]), WORD), length=1
            )
            self._threshold = raw

    def read_state(self) -> tuple[Any, Any, int | None]:
        with Uninterrupted():
            return (*super().read_state()[:2], self._thresholds()[1])

    def load_state(self, P: Any, beta: Any, site: int | None = None) -> None:
        """No window meets the new state with the old threshold."""
        if not self._layout.detects:
            return super().load_state(P, beta, site)
        with Uninterrupted():
            self.skip_above(self._shipped() if site is None else min(site, self._design.limits["score"][1]))
            self._ask(SensorRequest.LOAD_WITH_ALARM, self._state_words(P, beta), length=1)
        return None

    def _shipped(self) -> int:
        """The design's threshold, or else one that raises no alarm."""
        return self._design.limits["score"][1] if self._design.threshold is None else self._design.threshold

    def _thresholds(self) -> list[int | None]:
        """As it is, and as it was when the state was last read. None stands for the design's."""
        if not self._layout.detects:
            return [None] * THRESHOLDS
        found = self._layout.unpack("threshold", self._report()[len(SENSOR_COUNTERS) :].tolist())
        return [None if raw == self._shipped() else raw for raw in found]

    def _report(self) -> Any:
        return self._ask(SensorRequest.READ_SENSOR, length=_report_words(self._design))
