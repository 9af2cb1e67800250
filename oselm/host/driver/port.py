"""The requests of a core and of a sensor core, on raw integers."""

from __future__ import annotations

import threading
from collections import Counter
from enum import IntEnum
from importlib import import_module
from typing import Any, Mapping, Sequence

import numpy as np

from ..errors import BoardError
from ..links.link import Link
from ..links.serial import SerialLink
from ..protocol.frames import ROW_FLAGS, row_value
from ..protocol.packets import (
    MARK_BITS,
    SENSOR_COUNTERS,
    SET_COUNT_FIELDS,
    THRESHOLDS,
    WORD,
    Field,
    Request,
    SensorRequest,
    Status,
    frame_word,
    pack,
    packed,
    split_frame_word,
    unpack,
    unpacked,
    width_of,
    words_for,
)
from ..states.state_file import RuleMemory
from .description import Description

# What `signal` wraps. The wrapper tries to make an enum of each handler, which takes longer than a row does.
signal: Any = import_module("_signal")


class Uninterrupted:
    """Signals that arrive inside this block are raised at its end."""

    def __enter__(self) -> None:
        self._held: dict[int, None] = {}
        self._handlers: dict[int, Any] = {}
        if threading.get_ident() == threading.main_thread().ident:
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(signal.getsignal(number)):
                    self._handlers[number] = signal.signal(number, self._hold)

    def _hold(self, number: int, _: object) -> None:
        self._held[number] = None

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        for number in self._held:
            signal.raise_signal(number)


#: About the most cycles that one packet takes, so that one timeout suits a batch of any length.
PACKET_CYCLES = 1 << 21


class Port:
    """Each call is one packet, which an interrupt waits for. The caller holds any lock."""

    def __init__(self, design: Description, link: Link) -> None:
        self._design, self._layout, self.link = design, design.layout, link
        self._outputs = self._layout.size(self._layout.output)
        self._threshold: int | None = None
        self._site: int | None = None
        self._counts: Sequence[int] = ()
        #: What the host clamped in the core's place.
        self.own_counts: Counter[str] = Counter()

    def samples(self, request: Request, x: Any, t: Any = None) -> Any:
        """Train or predict. Returns each sample's raw outputs, if the request has any."""
        layout, count = self._layout, len(x)
        words = pack(x, layout.words["x"])
        if t is not None:
            words = np.concatenate((words, pack(t, layout.words["t"])), axis=1)
        answer = self._ask(request, words.ravel(), count) if count else words.ravel()
        if not layout.answers(request):
            return None
        return unpack(answer, layout.words[layout.output]).reshape(count, self._outputs)

    def clamped(self, name: str, raw: Any) -> Any:
        """As the core would take them. A sample that is sent several times then counts once."""
        held = np.minimum(np.maximum(raw, 0), self._design.limits[name][1])
        self.own_counts[f"{name}.clamped"] += int((held != raw).sum())
        return held

    def counters(self, clear: bool) -> dict[str, int]:
        """The core's and the host's together."""
        with Uninterrupted():
            counts = dict(zip(self._layout.counters, self._ask(Request.READ_COUNTERS).tolist()))
            for name, count in self.own_counts.items():
                counts[name] = counts.get(name, 0) + count
            if clear:
                self._ask(Request.CLEAR_COUNTERS)
                self.own_counts = Counter(dict.fromkeys(self.own_counts, 0))
        return counts

    def features(self, words: Any, starts: Any, length: int) -> Any:
        """The raw x of the windows of sensor words that start at some rows; None if the host must make it."""
        return None

    def has_state(self) -> bool:
        """Whether the core holds one. A batch of no samples asks that."""
        with Uninterrupted():
            return bool(self.link.exchange([frame_word(Request.PREDICT)], 1)[-1] == Status.OK)

    def site(self) -> int | None:
        """A detector's raw threshold, if it is not the design's."""
        return self._site

    def set_site(self, raw: int) -> None:
        """Replace that."""
        self._site = raw

    def counts(self) -> Sequence[int]:
        """Those of the rules of the field, or none if all are 0."""
        return self._counts

    def set_counts(self, counts: Sequence[int]) -> None:
        """Replace those."""
        self._counts = counts

    def read_state(self) -> tuple[Any, Any, RuleMemory]:
        """P, beta, and the `site` and the `counts` that go with them."""
        layout = self._layout
        parts = np.split(self._ask(Request.READ_STATE), [layout.span(("P",))])
        P, beta = (
            unpack(part, layout.words[name]).astype(object).reshape(layout.hidden, -1)
            for name, part in zip(("P", "beta"), parts)
        )
        return P, beta, RuleMemory(self._site, self.counts())

    def load_state(self, P: Any, beta: Any, memory: RuleMemory) -> None:
        """Load a state, with no check."""
        with Uninterrupted():
            self.set_counts(memory.counts)
            self._ask(Request.LOAD_STATE, self._state_words(P, beta))
            self._site = memory.threshold

    def _state_words(self, P: Any, beta: Any) -> Any:
        return np.concatenate(
            [pack(raw, self._layout.words[name]).ravel() for name, raw in (("P", P), ("beta", beta))]
        )

    def skip_above(self, raw: int) -> None:
        """Set the score above which a detector does not learn."""
        if raw != self._threshold:
            with Uninterrupted():
                self._ask(Request.SET_THRESHOLD, np.array(self._layout.pack("threshold", [raw]), WORD))
                self._threshold = raw

    def _ask(
        self, request: IntEnum, payload: Any = (), count: int = 0, length: int = 0, header: int = 0
    ) -> Any:
        """The payload of a good response. Its `length` is the layout's, unless it is given.

        A request with no samples may have other bits in the place of their count in its `header`.
        """
        packet = np.empty(len(payload) + 1, WORD)
        packet[0], packet[1:] = frame_word(request, count or header), payload
        length = length or self._layout.response_words(request, count)
        with Uninterrupted():
            response = self.link.exchange(packet, length)
        status, applied = split_frame_word(int(response[-1])) if len(response) else (-1, 0)
        if (status, applied, len(response)) == (Status.OK, count, length):
            return response[:-1]
        said = {int(code): code.name for code in Status}.get(status, "no status")
        problem = (
            f"it answered {request.name} with {said}, {applied} of {count} samples applied and "
            f"{len(response)} of {length} words"
        )
        self.link.close(problem)
        raise BoardError(f"the core failed: {problem}; was the FPGA reset or programmed again?")


def open_port(design: Description, link: Link) -> Port:
    """A sensor core's port if one answers. A bitstream may hold the core of its bundle alone."""
    if design.sensor and link.exchange([SensorRequest.READ_SENSOR], _report_words(design))[-1] == Status.OK:
        return SensorPort(design, link)
    return Port(design, link)


def _report_words(design: Description) -> int:
    return len(SENSOR_COUNTERS) + THRESHOLDS * design.layout.words.get("threshold", 0) + 1


class SensorPort(Port):
    """The FPGA computes the features, and holds the rules' counts and threshold, which pins may change."""

    def __init__(self, design: Description, link: Link) -> None:
        super().__init__(design, link)
        assert design.sensor
        self._cleared, self._held = [0] * len(SENSOR_COUNTERS), design.sensor.get("counts", 0)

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

    def counts(self) -> Sequence[int]:
        if not self._held:
            return super().counts()
        found = self._read_counts()
        return tuple(found) if any(found) else ()

    def set_counts(self, counts: Sequence[int]) -> None:
        """A packet for each that differs."""
        if not self._held:
            return super().set_counts(counts)
        with Uninterrupted():
            for position, (old, new) in enumerate(zip(self._read_counts(), counts or [0] * self._held)):
                if old != new:
                    self._ask(
                        SensorRequest.SET_COUNT, length=1, header=packed(SET_COUNT_FIELDS, [new, position])
                    )
        return None

    def _read_counts(self) -> list[int]:
        found: list[int] = unpack(self._ask(SensorRequest.READ_COUNTS, length=self._held + 1), 1).tolist()
        return found

    def read_state(self) -> tuple[Any, Any, RuleMemory]:
        with Uninterrupted():
            P, beta, memory = super().read_state()
            return P, beta, memory._replace(threshold=self._thresholds()[1])

    def load_state(self, P: Any, beta: Any, memory: RuleMemory) -> None:
        """No window meets the new state with the old threshold."""
        if not self._layout.detects:
            return super().load_state(P, beta, memory)
        with Uninterrupted():
            site = memory.threshold
            self.set_counts(memory.counts)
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


class Sensing:
    """A sensor core's own rows and decisions, as words of the serial link. `sensor` is a `Description`'s."""

    def __init__(self, sensor: Mapping[str, Any]) -> None:
        self._row, self._label, self._decision = (
            [Field(*each) for each in sensor[name]] for name in ("row", "label", "decision")
        )
        self._flags = sensor.get("flags", ROW_FLAGS)

    def rows(self, words: Any, labels: Any, *, last: bool, **pins: bool) -> list[int]:
        """From sensor words, and any raw labels, by row. With `last` the final row ends a take."""
        values, low = [packed(self._row, row) for row in words.tolist()], width_of(self._row)
        if labels is not None:
            values = [
                value | packed(self._label, [1, *row]) << low for value, row in zip(values, labels.tolist())
            ]
        return [
            row_value(value, self._flags, last=last and number == len(values), **pins)
            for number, value in enumerate(values, 1)
        ]

    def play(self, link: SerialLink, rows: Sequence[int]) -> list[int]:
        """Send such rows, and return the bits of each decision."""
        size = words_for(len(self._flags) + width_of(self._row) + width_of(self._label))
        content = b"".join(row.to_bytes(size * WORD.itemsize, "little") for row in rows)
        words = link.play(np.frombuffer(content, WORD).reshape(len(rows), size))
        step = words_for(MARK_BITS + width_of(self._decision))
        return [int.from_bytes(each.tobytes(), "little") for each in words.reshape(-1, step)]

    def fields(self, decisions: Sequence[int]) -> tuple[Any, Any]:
        """The fields of each decision, as Python integers; and apart from those, whether it has failed."""
        values = [unpacked(self._decision, bits >> MARK_BITS) for bits in decisions]
        fields = np.array(values, dtype=object).reshape(len(values), len(self._decision))
        is_flag = np.array([each.name == "failed" for each in self._decision])
        return fields[:, ~is_flag], fields[:, is_flag].astype(bool).any(axis=1)
