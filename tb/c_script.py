"""Calls of the C library, each with the golden model's result. The bundle's player runs them."""

from collections import deque
from collections.abc import Iterable, Sequence
from enum import IntEnum
from random import Random

import numpy as np

from oselm.host.program.rules import LEAST_SAMPLES
from oselm.model.algorithms.updates import State
from oselm.model.engines.bit_true import golden_model
from oselm.model.features.golden import GoldenFrontEnd
from oselm.model.numbers import Ints
from oselm.model.program.sensor import Sensor
from oselm.targets.c.library import Library, state_image
from oselm.tb.sensor.reference import Admission, Alarm, best_class
from oselm.tb.sensor.signals import made_up


class Call(IntEnum):
    """The first byte of each step."""

    END, DECIDE, FEED, END_TAKE, LEARN, COMMISSION, SET_THRESHOLD, RESTORE, LOAD, COMPARE = range(1, 11)


class Script:
    """It begins after `init`. With `every_state`, all the state is compared after each decision and step."""

    def __init__(self, library: Library, *, every_state: bool = False) -> None:
        self._sensor, self._design, self._variables = library.sensor, library.design, library.variables
        self._every_state, self._content = every_state, bytearray()
        self.model = golden_model(self._design)
        self._x: Ints | None = None  # the sample that may be learned
        self._commission = self._rose = self._is_alarm = False
        self._rows, self._needed = (
            deque[Sequence[int]](maxlen=self._sensor.window.length),
            self._sensor.window.length,
        )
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

    def end_take(self) -> None:
        """Mark a break in the signal of a design with a front end."""
        self._put(Call.END_TAKE)
        self._needed = self._sensor.window.length

    def feed(self, row: Sequence[int]) -> bool:
        """Returns whether the row completes a window."""
        self._rows.append(row)
        self._needed -= 1
        self._put(Call.FEED)
        self._put_as("rows", row)
        self._put(not self._needed)
        if self._needed:
            return False
        self._needed = self._sensor.window.hop
        front_end = GoldenFrontEnd(self._sensor.front_end, self._design.formats["x"].fraction_bits)
        self._expect(front_end.inputs(np.array([self._rows], dtype=object)))
        return True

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

    script.compare()
    for _ in range(rounds):
        samples(8)
        for _ in range(3 if design.encoding.front_end else 0):
            length, hop = sensor.window.length, sensor.window.hop
            for row in made_up(
                draw, length + min(hop, 4 * length) + 1, sensor.channels, sensor.front_end.word_bits
            ).tolist():
                if script.feed(row):
                    learn()
            script.end_take()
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
