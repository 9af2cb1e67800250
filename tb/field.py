"""The golden rules of the field: docs/field.md, read a second time and apart from the traced ones."""

from collections.abc import Sequence
from typing import NamedTuple

from oselm.host.program.safeguards import Safeguards, Watch
from oselm.host.states.state_file import RuleMemory
from oselm.model.program.sensor import Sensor

_MOST_COUNT = 32_767


class Verdict(NamedTuple):
    """What a sample is taken for. A class has the next two fields, and a detector the last three.

    One that `settles` the detector in is learned at once.
    """

    failed: bool
    label: int = 0
    lead: int = 0
    alarm: bool = False
    commissioning: bool = False
    settles: bool = False


class GoldenSite:
    """A commissioning that is under way. Its averages have 12 more fraction bits than a score."""

    def __init__(self, guards: Safeguards, greatest_score: int) -> None:
        self._guards, self._greatest = guards, greatest_score
        self.count = self._mean = self._excess = self._wild = self._before = 0
        self.is_steady = False

    def add(self, score: int) -> tuple[int, bool]:
        """Take in a raw score. Returns the threshold that follows, and whether the sample is learned."""
        fine, earlier = score << 12, self.count
        self.count = min(earlier + 1, 16_384)
        shift, usual = self.count.bit_length() - 2, self._mean + self._mean // 4 + 12 * self._excess + 4096
        if earlier < 8:
            self._mean = min(self._mean, fine) if earlier else fine
        else:
            self._wild += 4096 * (fine > usual) - self._wild >> shift
            if fine <= usual or self._wild > 192:
                difference = min(fine, usual) - self._mean
                self._mean += difference >> shift
                self._excess += max(difference, 0) - self._excess >> shift
        room = max(self._guards.excesses * self._excess, self._guards.room * self._mean // 16)
        plain = min(self._mean + room >> 12, self._greatest)
        if self.count.bit_count() == 1 and self.count > earlier:
            has_stayed = self.count >= max(self._guards.steady, 2) and abs(plain - self._before) <= plain // 4
            self.is_steady |= has_stayed or self.count >= 4096
            self._before = plain
        doubt = room if self.count < 64 else room // 2 if self.count < 128 else 0
        return min(plain + (doubt >> 12), self._greatest), earlier >= 8 and fine <= usual


class GoldenRules:
    """The rules of a sensor, with or without a front end. Call `decide` for each sample, and then `admit`."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor, self._design, self._margin = sensor, sensor.design, sensor.margin
        self._guards, self._is_safe = (
            sensor.design.safeguards or Safeguards(),
            sensor.learning.learn == "safe",
        )
        self._watch = self._guards.watch or Watch()
        self.load(sensor.memory)

    def load(self, memory: RuleMemory) -> None:
        """Go on from what a state holds."""
        loaded = Sensor(self._design, memory)
        self.counts, self.is_of_site = loaded.counts, memory.threshold is not None
        self.threshold = loaded.threshold if self._design.detects else 0
        self.forget()

    def forget(self) -> None:
        """Drop all that no state holds, as a new model does."""
        self.site: GoldenSite | None = None
        self._mean: int | None = None
        self._last, self._repeats = ([0] * self._design.size.inputs for _ in range(2))

    @property
    def memory(self) -> RuleMemory:
        """What a state would hold."""
        return RuleMemory(
            self.threshold if self.is_of_site else None, tuple(self.counts) if any(self.counts) else ()
        )

    def decide(
        self,
        x: Sequence[int],
        outputs: Sequence[int],
        window: Sequence[Sequence[int]] = (),
        *,
        begins: bool = False,
        commission: bool = False,
        rose: bool = False,
    ) -> Verdict:
        """From the clamped x, its outputs or its score, and any window that it was made of, row by row.

        That `begins` its take, or not. `rose` tells that `commission` has risen since the last sample.
        """
        self._outputs, failed = [*outputs], self._has_failed(x, window)
        if self._design.detects:
            self._verdict = self._scored(outputs[0], failed, begins, commission, rose)
        elif self._design.task == "classify":
            second, best = sorted([self._design.formats["y"].minimum, *outputs])[-2:]
            self._verdict = Verdict(failed, len(outputs) if failed else outputs.index(best), best - second)
        else:
            self._verdict = Verdict(failed)
        return self._verdict

    def _has_failed(self, x: Sequence[int], window: Sequence[Sequence[int]]) -> bool:
        watch, one = self._watch, self._design.port_range("x")[1]
        if watch.columns and not len(window):  # the C may be given x alone
            return False
        for column, flat, railed in zip(watch.columns, watch.flat, watch.railed, strict=True):
            words = sorted(row[column] for row in window)
            if words[-1] - words[0] < flat or 0 < railed <= sum(
                each in (words[0], words[-1]) for each in words
            ):
                return True
        if watch.columns or not watch.frozen:
            return False
        self._repeats = [
            count + 1 if a == b else 0 for count, a, b in zip(self._repeats, x, self._last, strict=True)
        ]
        self._last = [*x]
        inputs = zip(x, self._repeats, watch.stuck, strict=False)
        return (
            tuple(x) == watch.blank
            or min(self._repeats) >= watch.frozen
            or any(0 < own < one and 0 < most <= count for own, count, most in inputs)
        )

    def _scored(self, score: int, failed: bool, begins: bool, commission: bool, rose: bool) -> Verdict:
        if rose or (commission and self.site is None):
            self.site = GoldenSite(self._guards, self._design.formats["score"].maximum)
        elif self.site and self.site.is_steady and not commission:
            self.site = None
        if failed or self.site:
            self._mean, settles = None, False
            if self.site and not failed:
                found, settles = self.site.add(score)
                if self.site.count >= 32:
                    self.threshold, self.is_of_site, self.counts = found, True, [0]
            return Verdict(failed, alarm=failed, commissioning=self.site is not None, settles=settles)
        delay, limit = self._guards.delay, max(self.threshold, 0)
        if delay == 1:
            return Verdict(False, alarm=score > self.threshold)
        if self._mean is None or (begins and self._design.encoding.is_cut_from_takes):
            self._mean = limit * delay + 1 if score > limit * 2**self._guards.burst else limit * delay // 2
        else:
            self._mean += min(score, limit * 2**self._guards.heaviest + 1) - self._mean // delay
            self._mean = min(self._mean, 2 * limit * delay + 1)
        return Verdict(False, alarm=self._mean > limit * delay)

    def admit(self, t: Sequence[int] = ()) -> bool:
        """Whether the last sample is to be learned, now that it is offered with these clamped raw targets."""
        verdict, guards = self._verdict, self._guards
        if self._design.detects:
            if not self._is_safe:
                return True
            is_usual = not (verdict.alarm or verdict.commissioning) and self._outputs[0] <= self.threshold
            if guards.follows or not guards.allowances:
                return is_usual
            wanted = is_usual and self.counts[0] < guards.allowances[0]
            self.counts = [self.counts[0] + wanted]
            return wanted
        kind, is_close, miss = self._measured(t)
        if not self._is_safe:
            return is_close
        return not verdict.failed and (
            self._balanced(kind, is_close, miss) if guards.allowances else is_close
        )

    def _measured(self, t: Sequence[int]) -> tuple[int, bool, int]:
        """The class or the range, whether the sample is within the margin, and its miss."""
        margin, guards, verdict = self._margin, self._guards, self._verdict
        if self._design.task == "classify":
            kind = t.index(max(t))
            is_close = (
                margin is None or len(t) == 1 or verdict.label != kind or verdict.lead < margin.limits[0]
            )
            return kind, is_close, int(verdict.label != kind)
        kind = sum(t[guards.target] >= edge for edge in guards.edges)
        if margin is None:
            return kind, True, 0
        errors = [
            (a << margin.y_shift) - (b << margin.t_shift) for a, b in zip(self._outputs, t, strict=True)
        ]
        misses = [
            (error > limit) - (error < -limit) for error, limit in zip(errors, margin.limits, strict=True)
        ]
        return kind, any(misses), misses[guards.target]

    def _standing(self) -> tuple[list[int], list[int]]:
        """How far each kind is ahead, or -1 if it has yet to come; and its extra samples."""
        kinds, untrained = len(self.counts) // 2, self._guards.untrained
        return [own - (at in untrained) for at, own in enumerate(self.counts[:kinds])], self.counts[kinds:-1]

    def _balanced(self, kind: int, is_close: bool, miss: int) -> bool:
        guards, (ahead, extra), lean = self._guards, self._standing(), self.counts[-1]
        is_level, has_room = ahead[kind] < guards.allowances[kind], extra[kind] < guards.allowances[kind]
        if is_level:
            ahead[kind] = max(ahead[kind], 0) + 1
        if 0 not in ahead:
            for at, most in enumerate(guards.allowances):
                extra[at] -= extra[at] > 0 and 2 * ahead[at] <= most + 1
                ahead[at] -= ahead[at] > 0
        extra[kind] += is_close and has_room and not is_level
        shown = [min(own + (at in guards.untrained), _MOST_COUNT) for at, own in enumerate(ahead)]
        self.counts = [*shown, *extra, lean + (4096 * miss - lean) // 32 if guards.follows else lean]
        return is_close and (
            is_level
            or has_room
            or (guards.follows and abs(lean) > (1024 if self._design.task == "classify" else 2048))
        )

    def awaited(self) -> list[int]:
        """The classes or ranges whose absence keeps another from being learned."""
        allowances = self._guards.allowances
        if self._design.detects or not (allowances and self._is_safe):
            return []
        ahead, extra = self._standing()
        is_halted = any(min(own) >= most for *own, most in zip(ahead, extra, allowances, strict=True))
        return [at for at, own in enumerate(ahead) if is_halted and own == 0]
