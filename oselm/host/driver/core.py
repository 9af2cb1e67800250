"""The core on a board, in the user's own units and class names."""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Iterator
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ..errors import BoardError
from ..inputs.coder import Coder
from ..inputs.rows import GivenRows
from ..inputs.takes import PIECE_VALUES, Event, EventCutter, GivenTakes, too_short
from ..inputs.windows import WindowCutter
from ..links.serial import SerialLink
from ..program.safeguards import Learn, Margin, raw_threshold
from ..program.supervisor import (
    Stream,
    Supervisor,
    awaited_names,
    mostly_skipped,
    spent_note,
    unfit_site,
    unsteady_note,
)
from ..protocol.packets import Request, raw_to_floats, unit_to_raw
from ..states import state_file
from .description import DESCRIPTION_FILE, TIMEOUT, Description, connect, home_of
from .port import PACKET_CYCLES, Sensing, Uninterrupted, open_port


class Core:
    """Programs the FPGA, checks that it holds this design, and loads the design's trained state.

    With `state="initial"`, or if the bundle has no trained state, it loads the one from before the online
    rows. It warns if the core is not proven.

    Rows are a list of lists, an array, a list of dictionaries or a DataFrame. Bad input is a
    ValueError and changes nothing. After a BoardError, open a new Core. Rows that seem to be in other units
    are bad input, unless `as_is`; a detector scores any.

    A design with windows takes the raw rows of its signal, in pieces of any length, and answers for each
    window that a piece completes. Learning and answering each keep their own place in the signal.
    With a sensor core the FPGA computes the features, and `threshold` is the one that its alarm uses.

    A design with events takes a list of whole takes in place of rows, with one label and one answer for each.
    The rows of a signal that goes on are for `feed`.

    Parameters
    ----------
    folder : path, optional
        An exported bundle. By default it is the one that holds this driver.
    bitstream : path, optional
        By default the bundle's `oselm.bit`.
    virtual : bool
        Simulate the bundle's Verilog, in place of a board.
    timeout : float
        In seconds for each packet. A packet is about 20 ms of work at 100 MHz.
    state : {"trained", "initial"}, optional
        The state to start from. Without it, a ULX3S keeps any that it holds.
    port : path, optional
        The serial port of a ULX3S, which has its bitstream already.
    as_is : bool
        Take rows that seem to be in other units.
    learn : {"safe", "all"}, optional
        How `partial_fit` learns. By default as the bundle was exported, which is safely.

    Examples
    --------
    >>> with Core("bundle", virtual=True) as core:
    ...     core.partial_fit(X, y)
    ...     classes = core.predict(X)
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None = None,
        *,
        bitstream: str | os.PathLike[str] | None = None,
        virtual: bool = False,
        timeout: float = TIMEOUT,
        state: str | None = None,
        port: str | os.PathLike[str] | None = None,
        as_is: bool = False,
        learn: Learn | None = None,
    ) -> None:
        self._as_is, self._learn = as_is, _checked(learn)
        self._design, self._link = connect(folder, bitstream, virtual, timeout, state, port)
        self._layout, self._columns = self._design.layout, self._design.columns
        self._port, self._coder = open_port(self._design, self._link), Coder(self._columns)
        self._lock = threading.RLock()
        self._steps = {request: self._step(request) for request in (Request.TRAIN, Request.PREDICT)}
        classes = len(self._columns.classes)
        self._class_targets = self._raw("t", np.eye(classes)) if classes else np.empty(0)
        window, stages = self._coder.window, self._coder.stages
        self._hearing = stages.hearing if stages else None
        self._streams: dict[Request, WindowCutter] = {}
        self._cutter: EventCutter | None = None
        self._events: list[Event] = []
        if stages and self._hearing:
            self._cutter = EventCutter(self._hearing, stages.scales)
        elif window:
            self._streams = {request: WindowCutter(window, self._raw_samples) for request in self._steps}
        if stages:
            self._port.own_counts["word.clamped"] = 0
        self._trained = self._skipped = self._learned = 0
        self._learning = Supervisor(self._design.rules(stages))
        self._answering, self._failed = self._learning.beside(), np.zeros(0, bool)
        self._failures: list[Any] = []
        self._margins: dict[float, Margin] = {}
        self._home = home_of(folder).absolute()
        # The fingerprints of the states that the core's was learned from: under None the one that was
        # loaded, and under its path the last that was saved to each file since.
        self._sources: dict[str | None, str] = {}
        if state or not (self._design.serial and self._port.has_state()):
            self._load(*self._design.state(state), self._design.memory(state))

    @property
    def features(self) -> tuple[str, ...]:
        """The columns of a row, in order."""
        return self._coder.features

    @property
    def classes(self) -> Any:
        """A classifier's classes: integers if they all are, and otherwise text."""
        return self._coder.classes.copy()

    @property
    def trained(self) -> int:
        """The rows or takes that `partial_fit` has passed on. It tells where an interrupt came."""
        return self._trained

    @property
    def skipped(self) -> int:
        """The samples among those that the rules kept from being learned."""
        return self._skipped

    @property
    def learned(self) -> int:
        """The samples among those that were learned."""
        return self._learned

    @property
    def waiting_for(self) -> list[Any]:
        """The classes that must come before another is learned again, or such ranges of a target."""
        columns = self._columns
        with self._lock:
            self._learning.counts = self._port.counts()
            return awaited_names(
                self._learning, self.classes.tolist(), columns.labels, columns.target_low, columns.target_high
            )

    @property
    def failed(self) -> Any:
        """For each sample of the last call, whether a channel was flat, railed or missing."""
        return self._failed.copy()

    @property
    def threshold(self) -> float | None:
        """The score above which a detector raises an alarm: its site's, or else its design's."""
        with self._lock:
            raw = self._raw_threshold()
        return None if raw is None else math.ldexp(raw, -self._design.fraction_bits["score"])

    @property
    def events(self) -> list[Event]:
        """Those that the last `feed` or `end_take` decided on. Any method takes them as whole takes.

        Each has its `start` and `end`, in rows from the beginning of its take.
        """
        return list(self._events)

    def partial_fit(
        self,
        X: Any,
        y: Any = None,
        *,
        threshold: float | None = None,
        margin: float | None = None,
        learn: Learn | None = None,
    ) -> Any:
        """Offer each row in turn, and learn those that do no harm. A detector returns their scores.

        Parameters
        ----------
        X : rows
            The rows, in the user's units.
        y : labels, optional
            The class or the targets of each row. A detector takes none.
        threshold : float, optional
            A detector does not learn a row whose score is above it. By default that is its `threshold`.
        margin : float, optional
            Learn only a row whose class is wrong or leads by less, or whose target is missed by more.
            By default that is the design's.
        learn : {"safe", "all"}, optional
            With `all`, only a `threshold` or a `margin` that is given keeps a row from being learned.

        Examples
        --------
        >>> core.partial_fit(X, y)
        """
        detects, bits = self._layout.detects, self._design.fraction_bits
        if detects != (y is None):
            raise ValueError("an anomaly detector takes no y" if detects else "give y, one label per row")
        if threshold is not None and not detects:
            raise ValueError("only an anomaly detector takes a threshold")
        if margin is not None and detects:
            raise ValueError("an anomaly detector takes no margin; give a threshold")
        learn, port = _checked(learn) or self._learn or self._design.learn, self._port
        is_safe, greatest = learn == "safe", self._design.limits[self._layout.output][1]
        if margin is None and (is_safe or learn == self._design.learn):
            margin = self._design.margin
        raw_margin = None if margin is None else self._raw_margin(_size("margin", margin))
        limit = (
            None
            if threshold is None
            else raw_threshold(_size("threshold", threshold), bits["score"], greatest)
        )
        calls, high = (partial(port.samples, Request.PREDICT), partial(port.samples, Request.TRAIN)), [0]

        def offer(given: Stream) -> Any:
            if raw_margin or (detects and is_safe):
                stream = self._watched(self._learning, given, counts=True)
                self._learning.counts = port.counts()
                outputs, alarms, learned = self._learning.learn(
                    *calls, stream, raw_margin, raw, is_safe=is_safe
                )
                port.set_counts(self._learning.counts)
            else:
                self._watched(self._learning, given)
                outputs = port.samples(Request.TRAIN, given.x, given.t)
                alarms = outputs > raw if detects else np.zeros(0, bool)
                learned = len(given.x) - int(alarms.sum())
            high[0] += int(alarms.sum())
            self._learned, self._skipped = self._learned + learned, self._skipped + len(given.x) - learned
            return self._real(outputs)[:, 0] if detects else None

        with self._lock:
            own = self._raw_threshold() if detects and is_safe and limit is None else limit
            raw, was_spent = greatest if own is None else own, self._learning.is_spent
            if detects:
                port.skip_above(greatest if is_safe else raw)
            scores = self._batch(Request.TRAIN, X, y, act=offer, guarded=threshold is not None)
        if detects:
            spent = [] if was_spent else spent_note(self._learning, "commission()")
            for note in (*mostly_skipped(high[0], len(scores), "commission()"), *spent):
                warnings.warn(note, stacklevel=2)
        return scores

    def commission(self, X: Any) -> float | None:
        """Learn a site's normal rows, but for a few wild ones, and set `threshold` by their scores.

        Returns that threshold. With windows, the rows are one take of their own. Too few rows, and those of a
        failed sensor, are a ValueError.

        Parameters
        ----------
        X : rows
            The rows, in the user's units.

        Examples
        --------
        >>> threshold = detector.commission(normal)
        """
        if not self._layout.detects:
            raise ValueError("only an anomaly detector is commissioned; call partial_fit")
        X = list(X) if isinstance(X, Iterator) else X
        port, trial, site = self._port, self._learning.beside(), self._learning.beside()
        calls = partial(port.samples, Request.PREDICT), partial(port.samples, Request.TRAIN)
        with self._lock:
            failed = self._batch(None, X, act=lambda given: self._watched(trial, given).failed, alone=True)
            if problem := unfit_site(len(failed), trial.failures):
                raise ValueError(problem)
            port.skip_above(self._design.limits["score"][1])
            self._batch(
                Request.TRAIN,
                X,
                act=lambda given: site.commission(*calls, self._watched(site, given, counts=True)),
                alone=True,
            )
            with Uninterrupted():
                port.set_site(site.state["threshold"])
                port.set_counts(())
                self._restart()
        for note in unsteady_note(site):
            warnings.warn(note, stacklevel=2)
        return self.threshold

    def alarms(self, X: Any) -> Any:
        """Whether each row raises the alarm: by a score that stays above `threshold`, or a failed sensor.

        Nothing is learned. The rows follow those of the last call.

        Parameters
        ----------
        X : rows
            The rows, in the user's units.

        Examples
        --------
        >>> alarms = detector.alarms(normal)
        """
        if not self._layout.detects:
            raise ValueError("only a design of task anomaly raises alarms; call predict")
        with self._lock:
            raw = self._alarm_threshold()
            return self._answers(X, lambda scores, stream: self._answering.alarms(scores, stream, raw))

    def predict(self, X: Any) -> Any:
        """Each row's class, or a regression's targets. The class of a row that has `failed` is None.

        Parameters
        ----------
        X : rows
            The rows, in the user's units.

        Examples
        --------
        >>> classes = core.predict(X)
        """
        if self._layout.detects:
            raise ValueError("an anomaly detector has no classes or targets; call anomaly_scores")
        found = self._answers(X, lambda y, _: self._coder.predictions(self._real(y)))
        return _without(found, self._failed) if self._columns.classes else found

    def decision_function(self, X: Any) -> Any:
        """A classifier's outputs, one column per entry of `classes`. The greatest is the prediction.

        Parameters
        ----------
        X : rows
            The rows, in the user's units.

        Examples
        --------
        >>> outputs = core.decision_function(X)
        """
        if not self._columns.classes:
            raise ValueError("only a classifier has an output per class; call predict or anomaly_scores")
        return self._answers(X, lambda y, _: self._real(y))

    def anomaly_scores(self, X: Any) -> Any:
        """Each row's sum of squared reconstruction errors, in scaled units. Nothing is learned.

        Parameters
        ----------
        X : rows
            The rows, in the user's units.

        Examples
        --------
        >>> scores = detector.anomaly_scores(normal)
        """
        if not self._layout.detects:
            raise ValueError("only a design of task anomaly gives scores; call predict")
        return self._answers(X, lambda scores, _: self._real(scores)[:, 0])

    def sense(
        self,
        X: Any,
        y: Any = None,
        *,
        learn: bool = False,
        commission: bool = False,
        last: bool = False,
        listen: bool = False,
    ) -> Any:
        """Feed rows to a sensor core's own input, over a serial link. Returns its decision on each window.

        That is a class, the targets, or an alarm.

        Parameters
        ----------
        X : rows
            The rows, in the user's units.
        y : labels, optional
            The class or the targets of each row.
        learn, commission : bool
            The levels of its pins, which stay until the next call.
        last : bool
            Whether the final row ends the take.
        listen : bool
            Let an event design's trigger find the events in these rows. Without it, `last` marks each.

        Examples
        --------
        >>> decisions = sensor.sense(signal, last=True)  # doctest: +SKIP
        """
        coder, link, sensor = self._coder, self._link, self._design.sensor
        if not (sensor and coder.stages and isinstance(link, SerialLink)):
            raise ValueError("only a design with --features, exported for a ULX3S, can be fed its rows")
        if self._layout.detects and y is not None:
            raise ValueError("an anomaly detector takes no y")
        if not self._layout.detects and (commission or (learn and y is None)):
            raise ValueError(
                "only an anomaly detector is commissioned" if commission else "give y, to learn from"
            )
        if listen and not coder.stages.events:
            raise ValueError("this design has no events to listen for")
        features, labels, sensing = coder.feature_rows(X), None, Sensing(sensor)
        words, beyond = coder.stages.words(coder.inputs(features.cells(0, len(features))))
        if y is not None:
            if len(given := coder.label_rows(y)) != len(words):
                raise ValueError(f"X has {len(words)} rows, and y has {len(given)}")
            labels = coder.targets(given, 0, len(given))
            if not self._columns.classes:
                labels = self._port.clamped("t", self._raw("t", coder.target_scaling.scale(labels)))
            labels = labels.reshape(len(words), -1)
        pins = {"learn": learn, "commission": commission, "listen": listen}
        rows, found = sensing.rows(words, labels, last=last, **pins), []
        with self._lock:
            self._port.own_counts["word.clamped"] += int(beyond.sum())
            for start in range(0, len(rows), link.room):
                with Uninterrupted():
                    found += sensing.play(link, rows[start : start + link.room])
        fields, self._failed = sensing.fields(found)
        if self._layout.detects:
            return fields[:, 0].astype(bool)
        if self._columns.classes:
            return _without(coder.classes.take(fields[:, 0].astype(np.intp), mode="clip"), self._failed)
        return coder.predictions(self._real(fields))

    def listen(self, on: bool = True) -> None:
        """Let the trigger find the events in what `feed` gets. At first it is off.

        Parameters
        ----------
        on : bool
            Without it, `end_take` marks each event by hand.

        Examples
        --------
        >>> words.listen()  # doctest: +SKIP
        """
        with self._lock:
            self._event_cutter().listens = bool(on)

    def feed(self, X: Any) -> Any:
        """Give an event design the next rows of its signal. Returns its decision on each event that they end.

        That is a class, the targets, or an alarm. Nothing is learned.

        Parameters
        ----------
        X : rows
            The rows, in the user's units.

        Examples
        --------
        >>> decisions = words.feed(signal)  # doctest: +SKIP
        """
        cutter, coder = self._event_cutter(), self._coder
        features, step = coder.feature_rows(X), max(PIECE_VALUES // len(coder.features), 1)

        def pieces() -> Iterator[Any]:
            for start in range(0, len(features), step):
                yield coder.inputs(features.cells(start, step), start)

        coder.check(pieces(), len(features), scale=not (self._as_is or self._layout.detects))
        with self._lock:
            self._forget_events()
            for rows in pieces():
                with Uninterrupted():
                    self._events += cutter.feed(self._words(rows))
            return self._decisions()

    def end_take(self) -> Any:
        """Mark a break in the signal, so that no window spans it. Rows that fill no window are dropped.

        An event design answers as `feed` does: for the rows since the last break, or while it listens for
        any event that is under way.

        Examples
        --------
        >>> core.end_take()
        """
        with self._lock:
            for stream in self._streams.values():
                stream.end_take()
            if not (self._cutter and self._hearing):
                return None
            self._forget_events()
            with Uninterrupted():
                rows, self._events = self._cutter.rows, self._cutter.end_take()
            if rows and not (self._events or self._cutter.listens):
                warnings.warn(f"the take {too_short(rows, self._hearing.events.frame)}", stacklevel=2)
            return self._decisions()

    def counters(self, *, clear: bool = False) -> dict[str, int]:
        """Values clamped at the port, and each variable's overflows and underflows.

        A sensor core adds its lost rows, and its windows that were decided and learned.

        Parameters
        ----------
        clear : bool
            Set them to zero after they are read.

        Examples
        --------
        >>> counts = core.counters(clear=True)
        """
        with self._lock:
            return self._port.counters(clear)

    def save_state(self, path: str | os.PathLike[str]) -> Path | None:
        """Write what was learned and what the rules counted, atomically, as `oselm run --save-state` does.

        If the file holds a state that this Core has neither loaded nor saved, that state is kept as
        `NAME.old`, with a warning, and that path is returned.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> kept = core.save_state("learned.json")
        """
        layout, path = self._layout, Path(path)
        state_file.check_replaceable(path, layout)
        with self._lock:
            P, beta, memory = self._port.read_state()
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
            kept = state_file.save_state(path, layout, P, beta, memory, self._sources.values())
            self._sources[os.path.realpath(path)] = state_file.fingerprint(P, beta, memory)
        if kept:
            warnings.warn(state_file.kept_note(path, kept), stacklevel=2)
        return kept

    def load_state(self, path: str | os.PathLike[str]) -> None:
        """Go on from a saved state. It is checked first, exactly, against any certificate's invariants.

        Parameters
        ----------
        path : path
            A state of this design, as JSON or as the C library's bytes.

        Examples
        --------
        >>> core.load_state("learned.json")
        """
        try:
            P, beta, notes, memory, _ = state_file.load_state(Path(path), self._layout)
        except state_file.ForeignState as error:
            for bundle in error.kept_in(self._home):
                described = bundle / DESCRIPTION_FILE
                if described.is_file() and error.fits(Description.read(described).layout):
                    cure = f"its bundle was replaced and is kept, so load it into Core({str(bundle)!r})"
                    raise state_file.StateError(f"{error.problem}; {cure}") from None
            raise
        cause = self._design.violation(P, beta) or self._learning.rules.misfit(memory.counts)
        if cause:
            raise state_file.StateError(f"{path} is no state that this design can learn: {cause}")
        for note in notes:
            warnings.warn(note, stacklevel=2)
        with self._lock:
            self._load(P, beta, memory)

    def close(self) -> None:
        """Free the link to the board, or stop the virtual board. What was not saved is lost.

        A ULX3S runs on, and keeps it.

        Examples
        --------
        >>> detector.close()
        """
        with self._lock:
            self._link.close("close() was called")

    def __enter__(self) -> Core:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _load(self, P: Any, beta: Any, memory: state_file.RuleMemory) -> None:
        self._sources = {}
        self._restart()
        self._port.load_state(P, beta, memory)
        self._sources[None] = state_file.fingerprint(P, beta, memory)

    def _restart(self) -> None:
        self._learning.restart()
        self._answering.restart()

    def _event_cutter(self) -> EventCutter:
        if self._cutter is None:
            raise ValueError("this design has no events; give its rows to predict or partial_fit")
        return self._cutter

    def _forget_events(self) -> None:
        """A detector that could not decide on the next ones is refused first, so that none is lost."""
        if self._layout.detects and self._design.threshold is None:
            self._alarm_threshold()
        self._events, self._failed = [], np.zeros(0, bool)

    def _decisions(self) -> Any:
        """Most pieces of a signal end no event, and so should cost nothing here."""
        if self._layout.detects:
            return self.alarms(self._events) if self._events else np.zeros(0, bool)
        if self._events:
            return self.predict(self._events)
        return self._coder.predictions(np.zeros((0, self._layout.outputs)))

    def _step(self, request: Request) -> int:
        """The samples of a full packet."""
        layout = self._layout
        widest = max(layout.span(layout.record(request)), layout.span((layout.output,)))
        return max(1, min((self._link.room - 1) // widest, PACKET_CYCLES // self._design.cycles))

    def _answers(self, X: Any, finish: Callable[[Any, Stream], Any]) -> Any:
        """Predict. `finish` makes the results from the raw outputs."""

        def act(given: Stream) -> Any:
            return finish(self._port.samples(Request.PREDICT, given.x), self._watched(self._answering, given))

        return self._batch(Request.PREDICT, X, act=act)

    def _watched(self, supervisor: Supervisor, given: Stream, *, counts: bool = False) -> Stream:
        """The samples as the core takes them. The host `counts` the clamping of those that it sends so."""
        if counts:
            x, t = (
                self._port.clamped("x", given.x),
                None if given.t is None else self._port.clamped("t", given.t),
            )
        else:
            x, t = np.minimum(np.maximum(given.x, 0), self._design.limits["x"][1]), None
        stream = supervisor.stream(x, t, given.failed, given.begins)
        self._failures.append(stream.failed)
        return stream

    def _batch(
        self,
        request: Request | None,
        X: Any,
        y: Any = None,
        *,
        act: Callable[[Stream], Any],
        alone: bool = False,
        guarded: bool = False,
    ) -> Any:
        """Pass the samples of some rows to `act`, a packet's worth at a time. Returns any results of that.

        Rows that stand `alone` share no window with those of another call. With no `request` they are only
        looked at, and count nowhere. Learning is `guarded` if a threshold keeps wild rows out of it.
        """
        kind_of_packet = request or Request.PREDICT
        coder, step, stream = self._coder, self._steps[kind_of_packet], self._streams.get(kind_of_packet)
        if stream:  # so many rows complete no more windows than a packet takes
            step *= min(stream.window.hop, stream.window.length)
            stream = WindowCutter(stream.window, self._raw_samples) if alone else stream
        given: GivenRows | GivenTakes
        if hearing := self._hearing:
            given, kind = GivenTakes(X, coder, hearing), "takes"
            step = min(step, max(PIECE_VALUES // (hearing.events.most_rows * hearing.channels), 1))
        else:
            given, kind = coder.feature_rows(X), "rows"
        labels = None if y is None else coder.label_rows(y)
        if labels is not None and len(given) != len(labels):
            raise ValueError(f"X has {len(given)} {kind}, and y has {len(labels)}")

        def read(start: int) -> tuple[Any, Any, Any]:
            if isinstance(given, GivenTakes):
                rows, ends = given.piece(start, step)
            else:
                rows, ends = coder.inputs(given.cells(start, step), start), None
            return rows, ends, None if labels is None else coder.targets(labels, start, step)

        def send(rows: Any, ends: Any, t: Any) -> Any:
            with Uninterrupted():
                if request and coder.stages:
                    self._words(rows)
                outputs = act(self._samples(stream, rows, ends, t))
                if request == Request.TRAIN:
                    self._trained += len(rows if ends is None else ends)
                return outputs

        # A bad row must be found before any is sent. To keep them all instead would take the batch's memory.
        starts, first = range(0, len(given), step), read(0)
        pieces = (read(start)[0] if start else first[0] for start in starts)
        only_scores = guarded or (self._layout.detects and request == Request.PREDICT)
        judged = given.judged_rows if isinstance(given, GivenTakes) else len(given)
        coder.check(pieces, judged, scale=not (self._as_is or only_scores))
        with self._lock:
            self._failures = []
            every = outputs = send(*first)
            if len(starts) > 1 and (stream or outputs is None):
                parts = [outputs, *(send(*read(start)) for start in starts[1:])]
                every = None if outputs is None else np.concatenate(parts)
            elif len(starts) > 1:
                every = np.empty((len(given), *outputs.shape[1:]), outputs.dtype)
                for start in starts:
                    every[start : start + step] = send(*read(start)) if start else outputs
            self._failed = np.concatenate(self._failures)
        return every

    def _samples(self, stream: WindowCutter | None, rows: Any, ends: Any, t: Any) -> Stream:
        """The raw samples of some rows, of the windows that they complete, or of takes with these ends."""
        coder, is_class, begins = self._coder, bool(self._columns.classes), None
        if ends is not None:
            x, failed = self._raw_samples(rows, np.append(0, ends)[:-1], ends)
        elif stream:
            (x, failed), last, begins = stream.feed(rows, t if is_class else None)
            t = None if t is None else t[last]
        else:
            x, failed = self._raw_samples(rows)
        if t is not None:
            t = self._class_targets.take(t, 0) if is_class else self._raw("t", coder.target_scaling.scale(t))
        return Stream(x, t, failed, begins)

    def _words(self, rows: Any) -> Any:
        """The sensor words of some rows. Values that lie beyond them are counted."""
        assert self._coder.stages
        words, beyond = self._coder.stages.words(rows)
        self._port.own_counts["word.clamped"] += int(beyond.sum())
        return words

    def _raw_samples(self, rows: Any, starts: Any = None, ends: Any = None) -> tuple[Any, Any]:
        """The raw x that start at some rows, or at all; and which have failed, if their windows are watched.

        A sensor core computes those x, if there is one. Only takes have `ends`.
        """
        stages, watch = self._coder.stages, self._learning.rules.window_watch
        if not stages:
            return self._raw("x", self._coder.samples(rows, starts)), None
        firsts = np.arange(len(rows)) if starts is None else starts
        if self._design.sensor and ends is None:
            x = self._port.features(stages.words(rows)[0], firsts, stages.length)
            if x is not None:
                failed = (
                    [stages.failed(windows, watch) for _, windows in stages.blocks(rows, firsts)]
                    if watch
                    else []
                )
                return x, np.concatenate(failed) if failed else None
        x, failed = stages.watched(rows, firsts, ends, watch)
        return self._raw("x", x), failed

    def _raw_threshold(self) -> int | None:
        site = self._port.site()
        return self._design.threshold if site is None else site

    def _alarm_threshold(self) -> int:
        raw = self._raw_threshold()
        if raw is None:
            raise ValueError("this detector has no threshold yet; call commission")
        return raw

    def _raw_margin(self, margin: float) -> Margin:
        columns, bits = self._columns, self._design.fraction_bits
        if margin not in self._margins:
            self._margins[margin] = Margin.of(
                margin, bits["y"], bits["t"], columns.target_low, columns.target_high
            )
        return self._margins[margin]

    def _raw(self, name: str, scaled: Any) -> Any:
        return unit_to_raw(scaled, self._design.fraction_bits[name])

    def _real(self, outputs: Any) -> Any:
        return raw_to_floats(outputs, self._design.fraction_bits[self._layout.output])


def _checked(learn: Learn | None) -> Learn | None:
    if learn not in (None, "safe", "all"):
        raise ValueError(f"learn must be 'safe' or 'all', not {learn!r}")
    return learn


def _without(classes: Any, failed: Any) -> Any:
    """With None for each that has failed."""
    return np.where(failed, None, classes.astype(object)) if failed.any() else classes


def _size(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise ValueError(f"{name} must be a number of 0 or more, not {value!r}")
    return float(value)
