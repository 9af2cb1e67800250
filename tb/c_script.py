"""Calls of the C library, each with the golden model's result. The bundle's player runs them."""

from collections import deque
from collections.abc import Iterable, Sequence
from enum import IntEnum
from random import Random

import numpy as np
from numpy.typing import NDArray

from oselm.host.program.alarms import LEAST_SAMPLES
from oselm.host.program.events import Events
from oselm.model.algorithms.updates import State
from oselm.model.engines.bit_true import golden_model
from oselm.model.features.golden import GoldenEvents, GoldenFrontEnd
from oselm.model.numbers import Ints
from oselm.model.program.sensor import Sensor
from oselm.targets.c.library import Library, state_image
from oselm.tb.sensor.signals import loud_take, made_up, made_up_take

#: A row of an event design that equals the one so many before takes next to no room in a script.
PERIOD = 29
#: The longest event has about so many stretches of such rows.
_STRETCHES = 24


class Call(IntEnum):
    """The first byte of each step."""

    END, DECIDE, FEED, END_TAKE, LEARN, COMMISSION, SET_THRESHOLD, RESTORE, LOAD, COMPARE = range(1, 11)
    LISTEN, FEED_AGAIN = range(11, 13)


class Script:
    """It begins after `init`. With `every_state`, all the state is compared after each decision and step."""

    def __init__(self, library: Library, *, every_state: bool = False) -> None:
        self._sensor, self._design, self._variables = library.sensor, library.design, library.variables
        self._every_state, self._content = every_state, bytearray()
        self.model = golden_model(self._design)
        self._x: Ints | None = None  # the sample that may be learned
        self._commission = self._rose = self._is_alarm = False
        self._events: GoldenEvents | None = None
        self._listens = self._has_rows = False
        self._needed = self._sensor.window.length
        self._again = -1  # where the last FEED_AGAIN ends
        if front := self._design.encoding.front_end:
            self._front_end = GoldenFrontEnd(front, self._design.formats["x"].fraction_bits)
            self._events = GoldenEvents(front, self._front_end) if front.events else None
        self._rows = deque[Sequence[int]](maxlen=PERIOD if self._events else self._needed)
        #: How many samples were decided, and how many learned.
        self.decided = self.learned = 0
        self._adopt(self._sensor.state, self._sensor.site)

    def __bytes__(self) -> bytes:
        return bytes(self._content + bytes([Call.END]))

    def _put(self, *values: int, size: int = 1) -> None:
        for value in values:
            self._content += (int(value) % (1 << 8 * size)).to_bytes(size, "little")

    def _put_as(self, variable: str, values: Iterable[int]) -> None:
        self._put(*values, size=self._variables[variable].storage.size)

    def _adopt(self, state: State, site: int | None) -> None:
        self.model.load(state)
        self._x, self._is_of_site, self._admission = None, site is not None, Admission(self._sensor.margin)
        if self._design.detects:
            threshold = Sensor(self._design, site).threshold
            self._alarm = Alarm(threshold, self._design.formats["score"].maximum)

    def image(self, count: int) -> bytes:
        """The state as it is now."""
        return state_image(
            self._design, self.model.state, self._alarm.threshold if self._is_of_site else None, count
        )

    def compare(self, count: int = 0x01020304) -> None:
        """Save the state, and compare all of it."""
        self._put(Call.COMPARE)
        self._put(count, size=4)
        self._content += self.image(count)

    def restore(self) -> None:
        """Return to the trained state."""
        self._put(Call.RESTORE)
        self._adopt(self._sensor.state, self._sensor.site)

    def load(self, state: State, site: int | None = None) -> None:
        """Any state whose values fit their formats."""
        self._put(Call.LOAD)
        self._content += state_image(self._design, state, site, 1)
        self._adopt(state, site)

    def commission(self, on: bool) -> None:
        """Turn a detector's commissioning on or off."""
        self._put(Call.COMMISSION, on)
        self._commission, self._rose = on, self._rose or (on and not self._commission)

    def set_threshold(self, raw: int) -> None:
        """Set a detector's threshold by hand."""
        self._put(Call.SET_THRESHOLD)
        self._put_as("threshold", [raw])
        self._alarm.threshold, self._is_of_site = (
            min(max(raw, 0), self._design.formats["score"].maximum),
            True,
        )

    def listen(self, on: bool) -> None:
        """Turn the trigger of an event design on or off."""
        self._put(Call.LISTEN, on)
        self._listens = on

    def end_take(self) -> bool:
        """Mark a break in the signal of a design with a front end. Returns whether that ends an event."""
        self._put(Call.END_TAKE)
        if self._events is None:
            self._needed = self._sensor.window.length
            return False
        window = self._events.end_take(self._listens)
        if self._has_rows and not self._listens:
            self._x = None
        self._has_rows = False
        return self._expect_any(window)

    def feed(self, row: Sequence[int]) -> bool:
        """Returns whether the row completes a window or an event."""
        is_again = len(self._rows) == PERIOD and self._rows[0] == row
        self._rows.append(row)
        self._has_rows = True
        window = self._events.feed(row, self._listens) if self._events else self._window()
        if self._events and is_again and window is None:
            if self._again != len(self._content) or self._content[-1] == 255:
                self._put(Call.FEED_AGAIN, 0)
            self._content[-1] += 1
            self._again = len(self._content)
            return False
        self._put(Call.FEED)
        self._put_as("rows", row)
        return self._expect_any(window)

    def _window(self) -> Ints | None:
        self._needed -= 1
        if self._needed:
            return None
        self._needed = self._sensor.window.hop
        return np.array(self._rows, dtype=object)

    def _expect_any(self, window: Ints | None) -> bool:
        self._put(window is not None)
        if window is not None:
            self._expect(self._front_end.inputs(window[None]))
        return window is not None

    def decide(self, x: Sequence[int]) -> None:
        """On raw inputs, which may be out of range."""
        self._put(Call.DECIDE)
        self._put_as("x", x)
        self._expect(np.array([x], dtype=object))

    def _expect(self, x: Ints) -> None:
        self._x, self._y, self.decided = x, self.model.predict(x), self.decided + 1
        outputs = self._y[0].tolist()
        self._put_as("score" if self._design.detects else "y", outputs)
        if self._design.task == "classify":
            label, lead = best_class(outputs, self._design.formats["y"].minimum)
            self._put_as("lead", [lead])
            self._put(label, size=2)
        elif self._design.detects:
            self._is_alarm, self._rose = self._alarm.judge(outputs[0], self._commission, self._rose), False
            self._put(self._is_alarm, self._alarm.site is not None)
            if self._alarm.site:
                self._is_of_site |= self._alarm.site.count >= LEAST_SAMPLES
                self._train(None)
        if self._every_state:
            self.compare()

    def learn(self, truth: Sequence[int] = (), *, always: bool = False) -> None:
        """`truth` has the number of a class, or the raw targets, or for a detector nothing."""
        design, t = self._design, None
        self._put(Call.LEARN, always)
        can_learn, one = self._x is not None, design.port_range("t")[1]
        if design.task == "classify":
            self._put(*truth, size=2)
            can_learn &= truth[0] < design.size.outputs
            t = np.array(
                [[one if number == truth[0] else 0 for number in range(design.size.outputs)]], dtype=object
            )
        elif design.task == "regress":
            self._put_as("t", truth)
            t = np.array([[min(max(value, 0), one) for value in truth]], dtype=object)
        if can_learn and not always:
            can_learn = not self._is_alarm if t is None else self._admission.wants(self._y, t)
        self._put(can_learn)
        if can_learn:
            self._train(t)
        if self._every_state:
            self.compare()

    def _train(self, t: Ints | None) -> None:
        assert self._x is not None
        self.model.train(self._x, t)
        self._x, self.learned = None, self.learned + 1


def _repeating(rows: NDArray[np.int64], stretch: int) -> NDArray[np.int64]:
    """Each stretch of so many rows repeats its first ones, so that a script of long events fits a device."""
    numbers = np.arange(len(rows))
    within = numbers % stretch
    return rows[numbers - within + within % PERIOD]


def made_up_script(library: Library, draw: Random, rounds: int = 1, *, every_state: bool = False) -> Script:
    """Every call, on random and extreme samples, which give no recording away."""
    script, design, sensor = Script(library, every_state=every_state), library.design, library.sensor

    def values(name: str, count: int) -> list[int]:
        own = library.variables[name].storage
        ends = own.whole().low, -1, 0, own.high, min(own.high + 1, own.whole().high), own.whole().high
        return [draw.choice(ends) if draw.random() < 0.2 else draw.randint(0, own.high) for _ in range(count)]

    def learn() -> None:
        m = design.size.outputs
        truth = [] if design.detects else values("t", m) if design.task == "regress" else [draw.randint(0, m)]
        script.learn(truth, always=draw.random() < 0.4)

    def samples(count: int) -> None:
        for _ in range(count):
            script.decide(values("x", design.size.inputs))
            for _ in range(draw.choice((0, 1, 1, 1, 2))):
                learn()

    def feed(rows: NDArray[np.int64]) -> None:
        for row in rows.tolist():
            if script.feed(row):
                learn()

    def windows(channels: int, bits: int) -> None:
        length, hop = sensor.window.length, sensor.window.hop
        for _ in range(3):
            feed(made_up(draw, length + min(hop, 4 * length) + 1, channels, bits))
            script.end_take()

    def events(own: Events, channels: int, bits: int) -> None:
        too_long, some = own.most_rows + own.hop + 1, draw.randint(own.frame, own.most_rows)
        stretch = max(own.most_rows // _STRETCHES, 1)
        first = [0] * {"classify": 1, "regress": design.size.outputs, "anomaly": 0}[design.task]
        for count in (too_long, 0, own.frame, own.frame - 1, some):
            feed(_repeating(made_up(draw, too_long, channels, bits)[:count], stretch))
            script.end_take()
            if count != own.frame:  # so the take that is too short follows one that could still be learned
                script.learn(first, always=True)
        script.listen(True)
        feed(_repeating(loud_take(draw, own, channels, bits), own.hop))
        feed(_repeating(made_up_take(draw, own, channels, bits, 2), stretch))
        script.end_take()
        for piece in np.array_split(_repeating(made_up_take(draw, own, channels, bits, 2), stretch), 5):
            script.listen(draw.random() < 0.7)
            feed(piece)
        script.end_take()
        learn()
        script.listen(False)

    script.compare()
    for _ in range(rounds):
        samples(8)
        if front := design.encoding.front_end:
            if front.events:
                events(front.events, sensor.channels, front.word_bits)
            else:
                windows(sensor.channels, front.word_bits)
        if design.detects:
            for on, count in ((True, draw.choice((0, 2, LEAST_SAMPLES + 2))), (False, LEAST_SAMPLES + 4)):
                script.commission(on)
                samples(count)
            script.compare()
            script.set_threshold(*values("threshold", 1))
            samples(2)
        script.compare()
        learned = script.model.state
        script.restore()
        learn()
        samples(2)
        script.load(learned)
        samples(2)
    script.compare()
    return script
