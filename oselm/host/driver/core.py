"""The core on a board, in the user's own units and class names."""

from __future__ import annotations

import math
import os
import threading
import warnings
from fractions import Fraction
from numbers import Real
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ..errors import BoardError
from ..frontend.fast import sensor_words
from ..inputs.coder import Coder
from ..inputs.windows import WindowCutter
from ..protocol.packets import Request, Status, frame_word, split_frame_word
from ..protocol.words import WORD, pack, raw_to_floats, unit_to_raw, unpack
from ..states import state_file
from .connecting import TIMEOUT, connect
from .interrupts import Uninterrupted

#: About the most cycles that one packet takes, so that one timeout suits a batch of any length.
PACKET_CYCLES = 1 << 21


class Core:
    """Programs the FPGA, checks that it holds this design, and loads the design's trained state.

    With `state="initial"`, or if the bundle has no trained state, it loads the one from before the online
    rows. It warns if the core is not proven.

    `folder` is an exported bundle, by default the one that holds this driver, and `bitstream` is by
    default its `oselm.bit`. With `virtual` its Verilog is simulated instead. `timeout` is in seconds
    per packet, and a packet is about 20 ms of work at 100 MHz.

    Rows are a list of lists, an array, a list of dictionaries or a DataFrame. Bad input is a
    ValueError and changes nothing. After a BoardError, open a new Core.

    A design with windows takes the raw rows of its signal, in pieces of any length, and answers for each
    window that a piece completes. Learning and answering each keep their own place in the signal.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None = None,
        *,
        bitstream: str | os.PathLike[str] | None = None,
        virtual: bool = False,
        timeout: float = TIMEOUT,
        state: str | None = None,
    ) -> None:
        self._design, self._link = connect(folder, bitstream, virtual, timeout, state)
        self._layout, self._columns = self._design.layout, self._design.columns
        self._coder, self._lock = Coder(self._columns), threading.RLock()
        self._steps = {request: self._step(request) for request in (Request.TRAIN, Request.PREDICT)}
        self._class_words = (
            self._words("t", np.eye(self._layout.outputs)) if self._columns.classes else np.empty(0)
        )
        self._outputs = self._layout.size(self._layout.output)
        window = self._coder.window
        self._streams = {
            request: WindowCutter(window, self._coder.samples) for request in self._steps if window
        }
        self._clipped = 0
        self._trained = 0
        self._threshold: int | None = None
        self._load(*self._design.state(state))

    @property
    def features(self) -> tuple[str, ...]:
        """The columns of a row, in order."""
        return tuple(self._columns.features)

    @property
    def classes(self) -> Any:
        """A classifier's classes: integers if they all are, and otherwise text."""
        return self._coder.classes.copy()

    @property
    def trained(self) -> int:
        """The rows that `partial_fit` has passed through this Core. It tells where an interrupt came."""
        return self._trained

    def partial_fit(self, X: Any, y: Any = None, *, threshold: float | None = None) -> Any:
        """Learn from each row in turn.

        An anomaly detector takes no `y`, and returns each row's score from just before it was
        learned. It does not learn a row whose score is above `threshold`.
        """
        detects = self._layout.detects
        if detects != (y is None):
            raise ValueError("an anomaly detector takes no y" if detects else "give y, one label per row")
        if threshold is not None and not detects:
            raise ValueError("only an anomaly detector takes a threshold")
        with self._lock:
            if detects:
                self._set_threshold(math.inf if threshold is None else threshold)
            outputs = self._batch(Request.TRAIN, X, y)
        return outputs[:, 0] if detects else None

    def predict(self, X: Any) -> Any:
        """Each row's class, or a regression's targets."""
        if self._layout.detects:
            raise ValueError("an anomaly detector has no classes or targets; call anomaly_scores")
        return self._batch(Request.PREDICT, X, finish=self._coder.predictions)

    def decision_function(self, X: Any) -> Any:
        """A classifier's outputs, one column per entry of `classes`. The greatest is the prediction."""
        if not self._columns.classes:
            raise ValueError("only a classifier has an output per class; call predict or anomaly_scores")
        return self._batch(Request.PREDICT, X)

    def anomaly_scores(self, X: Any) -> Any:
        """Each row's sum of squared reconstruction errors, in scaled units. Nothing is learned."""
        if not self._layout.detects:
            raise ValueError("only a design of task anomaly gives scores; call predict")
        return self._batch(Request.PREDICT, X)[:, 0]

    def end_take(self) -> None:
        """Mark a break in the signal, so that no window spans it. Rows that fill no window are dropped."""
        with self._lock:
            for stream in self._streams.values():
                stream.end_take()

    def counters(self, *, clear: bool = False) -> dict[str, int]:
        """Values clamped at the port, and each variable's overflows and underflows."""
        with self._lock, Uninterrupted():
            counts = self._ask(Request.READ_COUNTERS).tolist()
            own = {"word.clamped": self._clipped} if self._coder.stages else {}
            if clear:
                self._ask(Request.CLEAR_COUNTERS)
                self._clipped = 0
        return {**dict(zip(self._layout.counters, counts)), **own}

    def save_state(self, path: str | os.PathLike[str]) -> None:
        """Write what was learned, atomically, as `oselm run --save-state` does."""
        layout, path = self._layout, Path(path)
        state_file.check_replaceable(path, layout)
        with self._lock:
            with Uninterrupted():
                answer = self._ask(Request.READ_STATE)
            parts = np.split(answer, [layout.span(("P",))])
            P, beta = (
                unpack(part, layout.words[name]).astype(object).reshape(layout.hidden, -1)
                for name, part in zip(("P", "beta"), parts)
            )
            cause = self._design.violation(P, beta)
            if cause and not (self._design.proven or self._design.misfit(P, beta)):  # it may well learn that
                problem = f"this core is not proven, and its state cannot be loaded again: {cause}"
                if path.exists():
                    raise state_file.StateError(f"{problem}; {path} was kept, so give a new name")
                warnings.warn(problem, RuntimeWarning, stacklevel=2)
            elif cause:
                self._link.close(f"its state went bad: {cause}")
                raise BoardError(
                    f"the core holds a state that it cannot have learned ({cause}), so {path} was not "
                    "written; check the bitstream's timing with the self-test"
                )
            state_file.save_state(path, layout, P, beta)

    def load_state(self, path: str | os.PathLike[str]) -> None:
        """Go on from a saved state. It is checked first, exactly, against any certificate's invariants."""
        P, beta, notes = state_file.load_state(Path(path), self._layout)
        cause = self._design.violation(P, beta)
        if cause:
            raise state_file.StateError(f"{path} is no state that this design can learn: {cause}")
        for note in notes:
            warnings.warn(note, stacklevel=2)
        self._load(P, beta)

    def close(self) -> None:
        """Free the link to the board, or stop the virtual board. What was not saved is lost."""
        with self._lock:
            self._link.close("close() was called")

    def __enter__(self) -> Core:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _load(self, P: Any, beta: Any) -> None:
        words = self._layout.words
        payload = [pack(raw, words[name]).ravel() for name, raw in (("P", P), ("beta", beta))]
        with self._lock, Uninterrupted():
            self._ask(Request.LOAD_STATE, np.concatenate(payload))

    def _set_threshold(self, threshold: Any) -> None:
        if isinstance(threshold, bool) or not isinstance(threshold, Real) or not float(threshold) >= 0:
            raise ValueError(f"threshold must be a number of 0 or more, not {threshold!r}")
        unit = 1 << self._design.fraction_bits["score"]
        raw = math.floor(Fraction(min(float(threshold), 1e300)) * unit)
        raw = min(raw, self._design.limits["score"][1])
        if raw != self._threshold:
            with Uninterrupted():
                self._ask(Request.SET_THRESHOLD, np.array(self._layout.pack("threshold", [raw]), WORD))
                self._threshold = raw

    def _step(self, request: Request) -> int:
        """The samples of a full packet."""
        layout = self._layout
        widest = max(layout.span(layout.record(request)), layout.span((layout.output,)))
        return max(1, min((self._link.room - 1) // widest, PACKET_CYCLES // self._design.cycles))

    def _batch(
        self, request: Request, X: Any, y: Any = None, finish: Callable[[Any], Any] = np.asarray
    ) -> Any:
        """Pass rows through the core, a packet at a time. Returns any outputs, through `finish`."""
        coder, step, stream = self._coder, self._steps[request], self._streams.get(request)
        if stream:  # so many rows complete no more windows than a packet takes
            step *= min(stream.window.hop, stream.window.length)
        features, labels = coder.feature_rows(X), None if y is None else coder.label_rows(y)
        if labels is not None and len(features) != len(labels):
            raise ValueError(f"X has {len(features)} rows, and y has {len(labels)}")

        def read(start: int) -> tuple[Any, Any]:
            x = coder.inputs(features.cells(start, step), start)
            return x, None if labels is None else coder.targets(labels, start, step)

        # A bad row must be found before any is sent. To keep them all instead would take the batch's memory.
        starts, first = range(0, len(features), step), read(0)
        for start in starts[1:]:
            read(start)
        with self._lock:
            if stream:
                parts = [self._feed(request, stream, *read(start), finish) for start in starts or [0]]
                return None if parts[0] is None else np.concatenate(parts)
            outputs = self._feed(request, None, *first, finish)
            if len(starts) < 2:
                return outputs
            every = None if outputs is None else np.empty((len(features), *outputs.shape[1:]), outputs.dtype)
            for start in starts:
                if start:
                    outputs = self._feed(request, None, *read(start), finish)
                if every is not None:
                    every[start : start + step] = outputs
        return every

    def _feed(
        self, request: Request, stream: WindowCutter | None, rows: Any, t: Any, finish: Callable[[Any], Any]
    ) -> Any:
        """The same as `_send`, for rows in the user's units, or for the windows that they complete."""
        if self._coder.stages:
            self._clipped += int(sensor_words(self._coder.stages, rows)[1].sum())
        if stream is None:
            return self._send(request, self._coder.samples(rows), t, finish)
        with Uninterrupted():
            x, last = stream.feed(rows, t if self._columns.classes else None)
            outputs = self._send(request, x, None if t is None else t[last], finish)
            self._trained += len(rows) - len(x) if request == Request.TRAIN else 0
        return outputs

    def _send(self, request: Request, x: Any, t: Any, finish: Callable[[Any], Any]) -> Any:
        """One packet of samples. Returns their outputs, if the request has any."""
        layout, bits, count = self._layout, self._design.fraction_bits, len(x)
        words = self._words("x", x)
        if t is not None:
            is_class = self._columns.classes
            targets = (
                self._class_words.take(t, 0)
                if is_class
                else self._words("t", self._coder.target_scaling.scale(t))
            )
            words = np.concatenate((words, targets), axis=1)
        answer = words.ravel()
        if count:
            with Uninterrupted():
                answer = self._ask(request, answer, count)
                self._trained += count if request == Request.TRAIN else 0
        if not layout.answers(request):
            return None
        name = layout.output
        values = raw_to_floats(unpack(answer, layout.words[name]), bits[name])
        return finish(values.reshape(count, self._outputs))

    def _words(self, name: str, scaled: Any) -> Any:
        return pack(unit_to_raw(scaled, self._design.fraction_bits[name]), self._layout.words[name])

    def _ask(self, request: Request, payload: Any = (), count: int = 0) -> Any:
        """The payload of a good response. Call it with the lock held, and uninterrupted."""
        packet = np.empty(len(payload) + 1, WORD)
        packet[0], packet[1:] = frame_word(request, count), payload
        length = self._layout.response_words(request, count)
        response = self._link.exchange(packet, length)
        status, applied = split_frame_word(int(response[-1])) if len(response) else (-1, 0)
        if (status, applied, len(response)) == (Status.OK, count, length):
            return response[:-1]
        said = {int(code): code.name for code in Status}.get(status, "no status")
        problem = (
            f"it answered {request.name} with {said}, {applied} of {count} samples applied and "
            f"{len(response)} of {length} words"
        )
        self._link.close(problem)
        raise BoardError(f"the core failed: {problem}; was the FPGA reset or programmed again?")
