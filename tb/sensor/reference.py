"""A sensor around the golden model: what each row, pin and packet must do, in whatever order they come."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from oselm.host.protocol.packets import (
    COUNTER_BITS,
    SENSOR_COUNTERS,
    SET_COUNT_FIELDS,
    WORD_BITS,
    WORD_MASK,
    Request,
    SensorRequest,
    Status,
    frame_word,
    split_frame_word,
    unpacked,
)
from oselm.model.features.golden import GoldenEvents, GoldenFrontEnd
from oselm.model.numbers import Ints
from oselm.model.program.sensor import Sensor
from oselm.rtl.sensor.ports import COMMISSIONING, LEARNED, SensorPorts
from oselm.tb.field import GoldenRules, Verdict
from oselm.tb.reference import ReferenceCore

MOST_COUNTED = (1 << COUNTER_BITS) - 1
#: The request that the core gets for each of a detector's own.
_PASSED_AS: dict[int, Request] = {
    SensorRequest.SET_ALARM: Request.SET_THRESHOLD,
    SensorRequest.LOAD_WITH_ALARM: Request.LOAD_STATE,
}
_LONE_HEADERS = SensorRequest.READ_SENSOR, SensorRequest.READ_COUNTS, SensorRequest.SET_COUNT


class WholeWindow(NamedTuple):
    """Its words, what came with its last row, and whether `commission` `rose` since the window before.

    It `begins` a take if none has come since a TLAST or a lost row.
    """

    rows: list[list[int]]
    label: int
    learn: bool
    commission: bool
    rose: bool
    begins: bool


class Decision(NamedTuple):
    """The values of its fields, and its TUSER."""

    fields: list[int]
    marks: int


class _GoldenWindows:
    """Cuts rows into windows. A change of a classifier's TUSER begins a take."""

    def __init__(self, sensor: Sensor) -> None:
        self._window, self._has_classes = sensor.window, sensor.design.task == "classify"
        self._rows = deque[list[int]](maxlen=self._window.length)
        self._label, self._needed = 0, self._window.length

    def completes(self, label: int) -> bool:
        return self._needs(label) == 1

    def _needs(self, label: int) -> int:
        return self._window.length if self._has_classes and label != self._label else self._needed

    def lose(self, last: bool) -> None:
        self._needed = self._window.length

    def take(self, row: list[int], label: int, last: bool, listen: bool) -> list[list[list[int]]]:
        self._rows.append(row)
        self._needed, self._label = self._needs(label) - 1, label
        windows = [] if self._needed else [list(self._rows)]
        self._needed = self._window.length if last else self._needed or self._window.hop
        return windows


class _GoldenTakes:
    """Gives the windows of events. A take by hand that has lost a row gives none."""

    def __init__(self, sensor: Sensor, front_end: GoldenFrontEnd) -> None:
        self._events, self._has_hole = GoldenEvents(sensor.front_end, front_end), False

    def completes(self, label: int) -> bool:
        return self._events.completes_a_frame

    def lose(self, last: bool) -> None:
        self._events.forget()
        self._has_hole = not last

    def take(self, row: list[int], label: int, last: bool, listen: bool) -> list[list[list[int]]]:
        windows = [self._events.feed(row, listen)]
        if last:
            if self._has_hole and not listen:
                self._events.forget()
            windows.append(self._events.end_take(listen))
            self._has_hole = False
        return [each.tolist() for each in windows if each is not None]


class ReferenceSensor:
    """A sensor that has restored its state after power-up. `counts` are its own counters.

    `verdict` is what the `rules` made of the last window.
    """

    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self.ports, self._design = sensor, SensorPorts(sensor), sensor.design
        self.core = ReferenceCore(sensor.design)
        self.front_end = GoldenFrontEnd(sensor.front_end, sensor.design.formats["x"].fraction_bits)
        self._stages = sensor.front_end.stages
        self.counts = Counter[str]()
        self.reset()
        self.restore()

    def reset(self) -> None:
        """Forget all. It has no state until `restore`."""
        self.core.reset()
        self.counts.clear()
        sensor, self._rose, self._begins = self.sensor, False, True
        self._intake = _GoldenTakes(sensor, self.front_end) if self._stages.events else _GoldenWindows(sensor)
        self.rules, self.verdict = GoldenRules(sensor), Verdict(failed=False)
        self._threshold_as_read = self.rules.threshold

    def restore(self) -> None:
        """Go back to the state, the threshold and the counts that were shipped."""
        self.core.model.load(self.sensor.state)
        self.core.loaded = True
        self.rules.load(self.sensor.memory)

    def commission_rises(self) -> None:
        """The next window begins a commissioning."""
        self._rose = True

    def completes(self, label: int) -> bool:
        """Whether the next row would end a window or a frame, if it has this TUSER."""
        return self._intake.completes(label)

    def lose_row(self, last: bool) -> None:
        """That ends the take. `last` is the row's TLAST."""
        self.counts["rows.lost"] += 1
        self._intake.lose(last)
        self._begins = True

    def take_row(
        self, data: int, label: int, last: bool, learn: bool, commission: bool, listen: bool = False
    ) -> list[WholeWindow]:
        """From the TDATA, TUSER and TLAST of a row, and three pins. Gives the windows that it completes."""
        top, windows = 1 << self.sensor.front_end.word_bits - 1, []
        row = [(word + top) % (2 * top) - top for word in unpacked(self.ports.row, data)]
        for rows in self._intake.take(row, label, last, listen):
            windows.append(WholeWindow(rows, label, learn, commission, self._rose, self._begins))
            self._rose = self._begins = False
        self._begins |= last
        return windows

    def features(self, windows: object) -> Ints:
        """The x of windows, as the front end hands it to the core: rounded, and from -2 to just under 2."""
        shape = -1, self._stages.length, self._stages.columns
        x = self.front_end.unclamped(np.array(windows, dtype=object).reshape(shape))
        limit = 2 << self._design.formats["x"].fraction_bits
        return np.asarray(np.minimum(np.maximum(x, -limit), limit - 1))

    def decide(self, window: WholeWindow) -> Decision:
        """Predict, and then learn if the window is to be learned."""
        model, unclamped = self.core.model, self.features(window.rows)
        x = np.minimum(np.maximum(unclamped, 0), self._design.port_range("x")[1])
        y, pins = model.predict(unclamped)[0].tolist(), {"commission": window.commission, "rose": window.rose}
        self.verdict = verdict = self.rules.decide(
            x[0].tolist(), y, window.rows, begins=window.begins, **pins
        )
        t = self._targets(window.label)
        learns = verdict.settles or (window.learn and t is not None and self.rules.admit(t))
        if learns:
            limit = model.threshold
            model.threshold = self._design.port_range("threshold")[1] if self._design.detects else limit
            model.train(x, np.array([t], dtype=object) if t else None)
            model.threshold = limit
        self.counts.update({"windows.decided": 1, "windows.learned": learns})
        told = {"classify": [verdict.label, verdict.lead], "regress": y, "anomaly": [verdict.alarm, *y]}
        is_watched = self._design.safeguards is not None and self._design.safeguards.watch is not None
        fields = [*map(int, told[self._design.task] + [verdict.failed] * is_watched)]
        return Decision(fields, LEARNED * learns | COMMISSIONING * verdict.commissioning)

    def _targets(self, tuser: int) -> list[int] | None:
        """The clamped raw t of a TUSER, or None if it has no label. A detector needs none."""
        if self._design.detects:
            return []
        (is_labelled, *label), one = unpacked(self.ports.label, tuser), self._design.port_range("t")[1]
        if self._design.task == "regress":
            return [min(value, one) for value in label] if is_labelled else None
        t = [one * (number == label[0]) for number in range(self._design.size.outputs)]
        return t if is_labelled and any(t) else None

    def respond(self, words: Sequence[int], keeps: Mapping[int, int]) -> list[int]:
        """The response to a host's packet. If that leaves the core with no state, a `restore` must follow."""
        code, count = split_frame_word(words[0])
        if 0 in keeps or (count and code not in (SensorRequest.FEATURES, SensorRequest.SET_COUNT)):
            return self.core.respond(words, keeps)
        if code == SensorRequest.FEATURES:
            return self._features_of(count, words[1:], min(keeps, default=len(words)))
        if code in _LONE_HEADERS:
            if words[1:]:
                return [frame_word(Status.LATE_LAST)]
            return [*self._obeyed(code, count), frame_word(Status.OK)]
        passed = _PASSED_AS.get(code, code) if self._design.detects else code
        response = self.core.respond([passed, *words[1:]], keeps)
        if response[-1] == frame_word(Status.OK):
            if passed == Request.LOAD_STATE:
                self.rules.forget()
            if passed != code:
                self.rules.threshold = self.core.model.threshold
            if code == Request.READ_STATE:
                self._threshold_as_read = self.rules.threshold
        return response

    def _obeyed(self, code: int, argument: int) -> list[int]:
        """The payload that answers a lone header. Of the counts only the lean, which is last, has a sign."""
        counts = self.rules.counts
        if code == SensorRequest.READ_SENSOR:
            return self._report()
        if code == SensorRequest.READ_COUNTS:
            return [each & WORD_MASK for each in counts]
        value, position = unpacked(SET_COUNT_FIELDS, argument)
        if position < len(counts):
            has_sign = position + 1 == len(counts) and not self._design.detects
            counts[position] = value if has_sign else max(value, 0)
        return []

    def _report(self) -> list[int]:
        counts, thresholds = (
            [min(self.counts[name], MOST_COUNTED) for name in SENSOR_COUNTERS],
            [self.rules.threshold, self._threshold_as_read],
        )
        return counts + (self.core.layout.pack("threshold", thresholds) if self._design.detects else [])

    def _features_of(self, count: int, payload: Sequence[int], partial: int) -> list[int]:
        size, (low, high) = self._stages.length * self._stages.columns, self._stages.window.word.span
        if partial <= min(len(payload), count * size):
            status, payload = Status.PARTIAL_WORD, payload[: partial - 1]
        elif len(payload) != count * size:
            status = Status.EARLY_LAST if len(payload) < count * size else Status.LATE_LAST
        else:
            status = Status.OK
        whole = min(len(payload) // size, count)
        words = [
            min(max(word - (word >> WORD_BITS - 1 << WORD_BITS), low), high)
            for word in payload[: whole * size]
        ]
        return [
            *(self.core.layout.pack("x", self.features(words)) if whole else []),
            frame_word(status, whole),
        ]
