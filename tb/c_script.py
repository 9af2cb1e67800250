"""Calls of the C library, each with the golden model's result. The bundle's player runs them."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from copy import copy
from enum import IntEnum
from random import Random

import numpy as np
from numpy.typing import NDArray

from oselm.host.program.alarms import LEAST_SAMPLES
from oselm.host.program.events import Events
from oselm.host.program.safeguards import kinds_of
from oselm.host.states.state_file import CHECKSUM_BYTES, NO_MEMORY, RuleMemory
from oselm.model.algorithms.updates import State
from oselm.model.engines.bit_true import golden_model
from oselm.model.features.golden import GoldenEvents, GoldenFrontEnd
from oselm.model.numbers import Ints
from oselm.targets.c.library import Library, state_image
from oselm.tb.field import GoldenRules, Verdict
from oselm.tb.sensor.signals import loud_take, made_up, made_up_take

#: A row of an event design that equals the one so many before takes next to no room in a script.
PERIOD = 29
#: The longest event has about so many stretches of such rows.
_STRETCHES = 24
#: A commissioning is followed for at most so many samples, so that the script fits a device.
_MOST_COMMISSIONED = 4 * LEAST_SAMPLES + 8


class Call(IntEnum):
    """The first byte of each step."""

    END, DECIDE, FEED, END_TAKE, LEARN, COMMISSION, SET_THRESHOLD, RESTORE, LOAD, COMPARE = range(1, 11)
    LISTEN, FEED_AGAIN, ASK, DAMAGE = range(11, 15)


class Script:
    """It begins after `init`. With `every_state`, all the state is compared after each decision and step."""

    def __init__(self, library: Library, *, every_state: bool = False) -> None:
        self._sensor, self._design, self._variables = library.sensor, library.design, library.variables
        self._every_state, self._content = every_state, bytearray()
        self.model = golden_model(self._design)
        self._x: Ints | None = None  # the sample that may be learned
        self.rules, self._verdict = GoldenRules(self._sensor), Verdict(False)
        self._commission = self._rose = self._can_offer = False
        self._begins = True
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
        #: Those of the last sample.
        self.outputs = [0]
        #: How often each thing that the rules can do has happened.
        self.seen = Counter[str]()
        self._adopt(self._sensor.state, self._sensor.memory)

    def __bytes__(self) -> bytes:
        return bytes(self._content + bytes([Call.END]))

    def _put(self, *values: int, size: int = 1) -> None:
        for value in values:
            self._content += (int(value) % (1 << 8 * size)).to_bytes(size, "little")

    def _put_as(self, variable: str, values: Iterable[int]) -> None:
        self._put(*values, size=self._variables[variable].storage.size)

    def _adopt(self, state: State, memory: RuleMemory) -> None:
        self.model.load(state)
        self.rules.load(memory)
        self._x, self._is_sound, self._verdict = None, True, Verdict(False)

    def image(self, count: int) -> bytes:
        """The state as it is now. A damaged one has the opposite of its checksum."""
        image = state_image(self._design, self.model.state, self.rules.memory, count)
        checksum = image[-CHECKSUM_BYTES:]
        return image[:-CHECKSUM_BYTES] + (
            checksum if self._is_sound else bytes(255 - own for own in checksum)
        )

    def compare(self, count: int = 0x01020304) -> None:
        """Save the state, and compare all of it."""
        self.ask()
        self._put(Call.COMPARE)
        self._put(count, size=4)
        self._content += self.image(count)

    @property
    def is_commissioning(self) -> bool:
        """Whether the next sample will be part of a commissioning."""
        return self._commission or self._rose or not (self.rules.site is None or self.rules.site.is_steady)

    def ask(self) -> None:
        """Compare what the library tells of itself."""
        design, awaited = self._design, self.rules.awaited()
        self._put(Call.ASK)
        if design.detects:
            self._put(self.is_commissioning)
        else:
            self._put(*(at in awaited for at in range(kinds_of(design.task, design.size.outputs) + 1)))
        self._put(self._is_sound)
        self._put(self.learned, size=4)

    def damage(self) -> None:
        """Flip the lowest bit of P in the library's memory."""
        self._put(Call.DAMAGE)
        P, beta = self.model.state
        P = P.copy()
        P[0, 0] ^= 1
        self.model.load(State(P, beta))
        self._is_sound = not self._is_sound

    def restore(self) -> None:
        """Return to the trained state."""
        self._put(Call.RESTORE)
        self._adopt(self._sensor.state, self._sensor.memory)

    def load(self, state: State, memory: RuleMemory = NO_MEMORY) -> None:
        """Any state whose values fit their formats."""
        self._put(Call.LOAD)
        self._content += state_image(self._design, state, memory, 1)
        self._adopt(state, memory)

    def commission(self, on: bool) -> None:
        """Turn a detector's commissioning on or off."""
        self._put(Call.COMMISSION, on)
        self._commission, self._rose = on, self._rose or (on and not self._commission)

    def set_threshold(self, raw: int) -> None:
        """Set a detector's threshold by hand."""
        self._put(Call.SET_THRESHOLD)
        self._put_as("threshold", [raw])
        self.rules.threshold = min(max(raw, 0), self._design.formats["score"].maximum)
        self.rules.is_of_site = True

    def listen(self, on: bool) -> None:
        """Turn the trigger of an event design on or off."""
        self._put(Call.LISTEN, on)
        self._listens = on

    def end_take(self) -> bool:
        """Mark a break in the signal of a design with a front end. Returns whether that ends an event."""
        self._put(Call.END_TAKE)
        if self._events is None:
            self._needed, self._begins = self._sensor.window.length, True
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
            self._expect(self._front_end.inputs(window[None]), window.tolist())
        return window is not None

    def decide(self, x: Sequence[int]) -> None:
        """On raw inputs, which may be out of range."""
        self._put(Call.DECIDE)
        self._put_as("x", x)
        self._expect(np.array([x], dtype=object))

    def _expect(self, x: Ints, window: Sequence[Sequence[int]] = ()) -> None:
        design, before, (low, high) = self._design, self._verdict, self._design.port_range("x")
        self._x, self.decided, outputs = x, self.decided + 1, self.model.predict(x)[0].tolist()
        clamped = [min(max(int(own), low), high) for own in x[0]]
        pins = {"begins": self._begins, "commission": self._commission, "rose": self._rose}
        # Whether it matters that a take begins. Only a commissioning is changed in place.
        unbroken = copy(self.rules) if self._begins and not self.is_commissioning else None
        self._verdict = verdict = self.rules.decide(clamped, outputs, window, **pins)
        self._note(begins=unbroken is not None and unbroken.decide(clamped, outputs, window) != verdict)
        self.outputs = outputs
        self._put(verdict.failed)
        self._put_as("score" if design.detects else "y", outputs)
        self._note(failed=verdict.failed)
        if design.task == "classify":
            self._put_as("lead", [verdict.lead])
            self._put(verdict.label, size=2)
        elif design.detects:
            self._put(verdict.alarm, verdict.commissioning)
            is_judged = not (verdict.failed or verdict.commissioning)
            self._note(
                alarm=is_judged and verdict.alarm,
                delayed=is_judged and verdict.alarm != (outputs[0] > self.rules.threshold),
                wild=before.settles
                and verdict.commissioning
                and not (verdict.settles or verdict.failed or self._rose),
                steady=before.commissioning and not verdict.commissioning,
            )
            if verdict.settles:
                self._train(None)
        self._begins, self._rose, self._can_offer = False, False, not verdict.commissioning
        if self._every_state:
            self.compare()

    def _note(self, **happened: bool) -> None:
        self.seen.update(name for name, has in happened.items() if has)

    def learn(self, truth: Sequence[int] = (), *, always: bool = False) -> None:
        """`truth` has the number of a class, or the raw targets, or for a detector nothing."""
        design, t = self._design, list[int]()
        self._put(Call.LEARN, always)
        can_learn, one = self._x is not None, design.port_range("t")[1]
        if design.task == "classify":
            self._put(*truth, size=2)
            can_learn &= truth[0] < design.size.outputs
            t = [one if number == truth[0] else 0 for number in range(design.size.outputs)]
        elif design.task == "regress":
            self._put_as("t", truth)
            t = [min(max(int(value), 0), one) for value in truth]
        if can_learn and not always:
            can_learn, self._can_offer = self._can_offer and self._admit(t), False
        self._put(can_learn and self._train(np.array([t], dtype=object) if t else None))
        if self._every_state:
            self.compare()
        else:
            self.ask()

    def _admit(self, t: Sequence[int]) -> bool:
        counted, was_halted = self._sensor.rules.counted, bool(self.rules.awaited())
        before, wanted, after = counted(self.rules.counts), self.rules.admit(t), counted(self.rules.counts)
        for name in before:
            change = np.subtract(after[name], before[name])
            self._note(**{f"{name} rose": bool(change.max() > 0), f"{name} fell": bool(change.min() < 0)})
        is_uncounted = all(before[name] == after[name] for name in before if name != "lean")
        self._note(wanted=wanted, refused=not wanted, halted=was_halted)
        self._note(drift=wanted and was_halted and is_uncounted)
        return wanted

    def _train(self, t: Ints | None) -> bool:
        x, self._x = self._x, None
        assert x is not None
        if self._is_sound:
            self.model.train(x, t)
            self.learned += 1
        return self._is_sound


def _repeating(rows: NDArray[np.int64], stretch: int) -> NDArray[np.int64]:
    """Each stretch of so many rows repeats its first ones, so that a script of long events fits a device."""
    numbers = np.arange(len(rows))
    within = numbers % stretch
    return rows[numbers - within + within % PERIOD]


class _Traffic:
    """The calls of a script, drawn at random."""

    def __init__(self, library: Library, script: Script, draw: Random) -> None:
        self._variables, self._script, self._draw = library.variables, script, draw
        self._sensor, self._design, self._guards = library.sensor, library.design, library.sensor.rules.guards

    def _values(self, name: str, count: int) -> list[int]:
        own, draw = self._variables[name].storage, self._draw
        ends = own.whole().low, -1, 0, own.high, min(own.high + 1, own.whole().high), own.whole().high
        return [draw.choice(ends) if draw.random() < 0.2 else draw.randint(0, own.high) for _ in range(count)]

    def _x(self) -> list[int]:
        return self._values("x", self._design.size.inputs)

    def _truth(self) -> list[int]:
        design, m = self._design, self._design.size.outputs
        if design.task == "regress":
            return self._values("t", m)
        return [] if design.detects else [self._draw.randint(0, m)]

    def _learn(self) -> None:
        self._script.learn(self._truth(), always=self._draw.random() < 0.3)

    def _sample(self, x: Sequence[int]) -> None:
        self._script.decide(x)
        for _ in range(self._draw.choice((0, 1, 1, 1, 2))):
            self._learn()

    def samples(self, count: int) -> None:
        for _ in range(count):
            self._sample(self._x())

    def standstill(self) -> None:
        """All inputs repeat until that tells a failed sensor, and then one does. Any blank row fails too."""
        watch, draw, x = self._guards.watch, self._draw, self._x()
        if not (watch and watch.frozen):
            return
        for blank in (watch.blank, (*watch.blank[:-1], x[-1])) if watch.blank else ():
            self._sample(blank)
        for _ in range(watch.frozen + 2):
            self._sample(x)
        if any(watch.stuck):
            at = draw.choice([at for at, most in enumerate(watch.stuck) if most])
            value = draw.choice((0, 1, 1, 1, self._variables["x"].storage.high))
            for _ in range(watch.stuck[at] + 2):
                self._sample([value if number == at else own for number, own in enumerate(self._x())])

    def stay(self) -> None:
        """One truth for a long time, whatever the inputs are. Then all kinds in turn, which makes rounds."""
        script, design, m = self._script, self._design, self._design.size.outputs
        turns = [[at] for at in range(m)]
        if design.task == "regress":
            turns = [[edge] * m for edge in (0, *self._guards.edges)]
        for truth in [self._draw.choice(turns)] * 20 + turns * max(12 // len(turns), 1):
            script.decide(self._x())
            script.learn(truth)

    def commissioning(self) -> None:
        """A quiet site with some wild samples. The switch is on for a while, and may be turned on anew."""
        script, draw, high = self._script, self._draw, self._variables["x"].storage.high
        site, noise = [draw.randint(0, high) for _ in range(self._design.size.inputs)], high // 16 + 1
        held, again = draw.choice((0, 2, LEAST_SAMPLES + 2)), draw.choice((None, None, 12))
        script.commission(True)
        for count in range(_MOST_COMMISSIONED):
            if count == again:
                script.commission(True)
            if count >= held:
                script.commission(False)
            if not script.is_commissioning:
                break
            near = [min(max(own + draw.randint(-noise, noise), 0), high) for own in site]
            self._sample(self._x() if draw.random() < 0.08 else near)
        self.samples(6)
        script.compare()
        script.set_threshold(*self._values("threshold", 1))
        self.samples(2)

    def _feed(self, rows: NDArray[np.int64]) -> None:
        for row in rows.tolist():
            if self._script.feed(row):
                self._learn()

    def windows(self, channels: int, bits: int) -> None:
        """A threshold that falls makes each take's fresh start matter. The last takes are flat and railed."""
        length, hop, draw = self._sensor.window.length, self._sensor.window.hop, self._draw
        for number in range(5 if self._guards.delay > 1 else 3):
            if self._design.detects:
                greatest, score = self._design.formats["score"].maximum, self._script.outputs[0]
                self._script.set_threshold(greatest >> 3 * number if number < 4 else score)
            self._feed(made_up(draw, length + min(hop, 4 * length) + 1, channels, bits))
            self._script.end_take()
        for levels in ((draw.randint(-9, 9),), (-99, 99)) if self._sensor.rules.window_watch else ():
            rows = made_up(draw, length, channels, bits)
            rows[:, draw.randrange(channels)] = [draw.choice(levels) for _ in rows]
            self._feed(rows)
            self._script.end_take()

    def events(self, own: Events, channels: int, bits: int) -> None:
        script, draw, design = self._script, self._draw, self._design
        too_long, some = own.most_rows + own.hop + 1, draw.randint(own.frame, own.most_rows)
        stretch = max(own.most_rows // _STRETCHES, 1)
        first = [0] * {"classify": 1, "regress": design.size.outputs, "anomaly": 0}[design.task]
        for count in (too_long, 0, own.frame, own.frame - 1, some):
            self._feed(_repeating(made_up(draw, too_long, channels, bits)[:count], stretch))
            script.end_take()
            if count != own.frame:  # so the take that is too short follows one that could still be learned
                script.learn(first, always=True)
        script.listen(True)
        self._feed(_repeating(loud_take(draw, own, channels, bits), own.hop))
        self._feed(_repeating(made_up_take(draw, own, channels, bits, 2), stretch))
        script.end_take()
        for piece in np.array_split(_repeating(made_up_take(draw, own, channels, bits, 2), stretch), 5):
            script.listen(draw.random() < 0.7)
            self._feed(piece)
        script.end_take()
        self._learn()
        script.listen(False)

    def states(self) -> None:
        """Damage, the trained state, and a loaded one whose counts are near their limits."""
        script, draw, learned = self._script, self._draw, self._script.model.state
        script.damage()
        self.samples(2)
        script.compare()
        script.restore()
        self._learn()
        self.samples(2)
        most, counts = min(self._guards.allowances, default=1), list[int]()
        are_spent = draw.random() < 0.5
        for each in self._sensor.rules.counts:
            near = [0, *[each.span[1]] * 3] if are_spent else [0, 1, most // 2, most - 1, most, *each.span]
            counts += (min(draw.choice(near), each.span[1]) for _ in range(each.length or 1))
        script.load(learned, RuleMemory(script.rules.memory.threshold, counts))
        self.samples(6)


def made_up_script(library: Library, draw: Random, rounds: int = 1, *, every_state: bool = False) -> Script:
    """Every call, on random and extreme samples, which give no recording away."""
    script, design = Script(library, every_state=every_state), library.design
    traffic = _Traffic(library, script, draw)
    script.compare()
    for _ in range(rounds):
        traffic.samples(8)
        traffic.standstill()
        if front := design.encoding.front_end:
            if front.events:
                traffic.events(front.events, library.sensor.channels, front.word_bits)
            else:
                traffic.windows(library.sensor.channels, front.word_bits)
        if design.detects:
            traffic.commissioning()
        else:
            traffic.stay()
        traffic.states()
    script.compare()
    return script
