"""The core's requests, on raw integers."""

from __future__ import annotations

from collections import Counter
from enum import IntEnum
from typing import Any

import numpy as np

from ..errors import BoardError
from ..links.link import Link
from ..protocol.packets import Request, Status, frame_word, split_frame_word
from ..protocol.words import WORD, pack, unpack
from .description import Description
from .interrupts import Uninterrupted

#: About the most cycles that one packet takes, so that one timeout suits a batch of any length.
PACKET_CYCLES = 1 << 21


class Port:
    """Each call is one packet, which an interrupt waits for. The caller holds any lock."""

    def __init__(self, design: Description, link: Link) -> None:
        self._design, self._layout, self.link = design, design.layout, link
        self._outputs = self._layout.size(self._layout.output)
        self._threshold: int | None = None
        self._site: int | None = None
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

    def read_state(self) -> tuple[Any, Any, int | None]:
        """P, beta, and the `site` that goes with them."""
        layout = self._layout
        parts = np.split(self._ask(Request.READ_STATE), [layout.span(("P",))])
        P, beta = (
            unpack(part, layout.words[name]).astype(object).reshape(layout.hidden, -1)
            for name, part in zip(("P", "beta"), parts)
        )
        return P, beta, self._site

    def load_state(self, P: Any, beta: Any, site: int | None = None) -> None:
        """With no check."""
        with Uninterrupted():
            self._ask(Request.LOAD_STATE, self._state_words(P, beta))
            self._site = site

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

    def _ask(self, request: IntEnum, payload: Any = (), count: int = 0, length: int = 0) -> Any:
        """The payload of a good response. Its `length` is the layout's, unless it is given."""
        packet = np.empty(len(payload) + 1, WORD)
        packet[0], packet[1:] = frame_word(request, count), payload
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
