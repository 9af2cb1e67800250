"""The golden front end: docs/features.md and docs/events.md, read a second time.

It shares no arithmetic with the traced one. Every variable is an fxpmath `Fxp` in its format, which saturates
and counts. A channel is a matrix of Python's integers, by row and window.
"""

from collections import Counter, deque
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from fxpmath import Fxp

from oselm.host.program.features import Part
from oselm.host.program.operations import Kernel
from oselm.model.features.front_end import FrontEnd
from oselm.model.numbers import Ints, round_divide, round_shift


class GoldenFrontEnd:
    """`variables` holds each one's latest `Fxp`. `counts` is keyed as the core's: `pass3.overflow`."""

    def __init__(self, front_end: FrontEnd, x_bits: int) -> None:
        self._front, self._x_bits = front_end, x_bits
        self._point = {name: fmt.fraction_bits for name, fmt in front_end.formats.items()}
        self.counts: Counter[str] = Counter()
        self.variables: dict[str, Fxp] = {}

    def inputs(self, windows: Ints) -> Ints:
        """The raw x of words by window, row and column, as the core's port clamps it."""
        x = self.unclamped(windows)
        clamped: Ints = np.minimum(np.maximum(x, 0), 1 << self._x_bits)
        self.counts += Counter({"x.clamped": int((clamped != x).sum())})
        return clamped

    def unclamped(self, windows: Ints) -> Ints:
        """The raw x that reaches that port."""
        wanted, found = self._front.features, list[Ints]()
        name = "stretched" if wanted.stretch else "word"
        columns = [self.keep(name, each) for each in np.array(windows, dtype=object).T]
        channels = columns[: len(self._front.scales) * (wanted.frame_bands or 1)]
        for words in channels:
            if wanted.raw:
                found.extend(words)
            if wanted.stats:
                found.extend(self._stats(words))
            if wanted.bands:
                half = 2 * (len(self._front.cosines) - 1)
                lasts = [band * half // wanted.bands for band in range(1, wanted.bands + 1)]
                found.extend(self.bands(words, lasts))
        if wanted.correlation:
            found.extend(self._correlation(*pair) for pair in combinations(channels, 2))
        if picks := self._front.picks:
            found.extend(self._part(columns[part.channel], part) for part in picks.parts)
            shifted = [words >> shift for words, shift in zip(channels, picks.shifts, strict=False)]
            found.extend(self._count(shifted, kernel) for kernel in picks.kernels)
        offsets, gains = (np.array(each, dtype=object) for each in (self._front.offsets, self._front.gains))
        scaled = self.keep("scaled", (np.array(found).T - offsets) * gains)
        return np.asarray(round_shift(scaled, self._point["scaled"] - self._x_bits))

    def _stats(self, words: Ints) -> list[Ints]:
        mean, centred = self._centred(words)
        power = self._log_power(centred)
        crest = self.keep("crest", 2 * self.log(np.abs(centred).max(axis=0)) - power)
        return [mean, words.min(axis=0), words.max(axis=0), power, crest]

    def _part(self, words: Ints, part: Part) -> Ints:
        own = words[part.first : part.end]
        if part.statistic == "least":
            return np.asarray(own.min(axis=0))
        if part.statistic in ("greatest", "duration"):
            return np.asarray(own.max(axis=0))
        low, high = self._front.stages.window.word.span
        mean = self.keep("mean", np.minimum(np.maximum(self.mean(own, len(words)), low), high))
        return mean if part.statistic == "level" else self._log_power(self.keep("centred", own - mean))

    def _count(self, channels: Sequence[Ints], kernel: Kernel) -> Ints:
        mixed = self.keep("mixed", np.sum([channels[each] for each in kernel.channels], axis=0))
        reach, last = 4 * kernel.gap, len(mixed) - 1
        rows = np.arange(last + 1) if kernel.is_padded else np.arange(reach, last + 1 - reach)
        weights = [2 if tap in kernel.heavy else -1 for tap in range(9)]
        taps = [mixed[(rows + away).clip(0, last)] for away in range(-reach, reach + 1, kernel.gap)]
        outputs = self.keep("filtered", np.tensordot(np.array(weights, dtype=object), np.array(taps), 1))
        return self.keep("count", (outputs > kernel.bias).sum(axis=0).astype(object))

    def bands(self, words: Ints, lasts: Sequence[int], prefix: str = "") -> list[Ints]:
        """The log energies of the bands that end at these bins. A frame's variables have a `prefix`."""
        point, size = self._point, 4 * (len(self._front.cosines) - 1)
        weighted = self._centred(words, prefix)[1] * np.array(self._front.taper, dtype=object)[:, None]
        rows = np.zeros((size, words.shape[1]), dtype=object)
        shift = point["word"] + point["taper"] - point["tapered"]
        rows[: len(words)] = self.keep("tapered", round_shift(weighted, shift))
        bins, energies = self._transform(rows), np.zeros((len(lasts), words.shape[1]), dtype=object)
        for k in range(1, size // 2 + 1):
            energies[sum(last < k for last in lasts)] += bins[k] ** 2 + bins[-k] ** 2
        return list(self.log(self.keep("energy", energies)))

    def _correlation(self, first: Ints, second: Ints) -> Ints:
        a, b = self._centred(first)[1], self._centred(second)[1]
        covariance = self.keep("covariance", (a * b).sum(axis=0))
        square = 2 * self.log(np.abs(covariance)) - self._log_power(a) - self._log_power(b)
        return self.keep(
            "correlation", np.sign(covariance) * np.maximum(square + 8 * 2 ** self._point["log"], 0)
        )

    def _transform(self, rows: Ints) -> Ints:
        """Hartley's, along the first axis. The even and the odd rows go through it side by side."""
        size, quarter = len(rows), self._front.cosines
        if size == 1:
            return rows
        halves = self._transform(np.hstack([rows[0::2], rows[1::2]]))
        (even, odd), k = np.hsplit(halves, 2), np.arange(size // 2)
        # Half a wave of each, in as many steps as the longest transform needs.
        waves = [*quarter, *(-each for each in quarter[-2:0:-1])], [*quarter[::-1], *quarter[1:-1]]
        cosines, sines = (np.array(wave, dtype=object)[:: len(wave) // len(k), None] for wave in waves)
        turned = round_shift(cosines * odd + sines * odd[-k], self._point["cosines"])
        return self.keep(f"pass{size.bit_length() - 1}", np.vstack([even + turned, even - turned]))

    def mean(self, words: Ints, length: int, prefix: str = "") -> Ints:
        """The mean of some rows of a block of this `length`."""
        shift = self._point["word"] + length.bit_length()
        scaled = self.keep(f"{prefix}sum", words.sum(axis=0)) * round_divide(1 << shift, len(words))
        return np.asarray(round_shift(scaled, shift))

    def _centred(self, words: Ints, prefix: str = "") -> tuple[Ints, Ints]:
        """The mean, and the words less it."""
        mean = self.keep(f"{prefix}mean", self.mean(words, len(words), prefix))
        return mean, self.keep(f"{prefix}centred", words - mean)

    def _log_power(self, centred: Ints) -> Ints:
        return self.log(self.keep("power", (centred**2).sum(axis=0)))

    def log(self, raw: Ints) -> Ints:
        """The place of each value's leading one, and then the bits after it."""

        def of(value: int) -> int:
            after, count = f"{max(value, 1):b}"[1:], self._point["log"]
            return int(f"{len(after):b}" + after.ljust(count, "0")[:count], 2)

        return self.keep("log", np.asarray(np.frompyfunc(of, 1, 1)(raw)))

    def keep(self, name: str, raw: Ints) -> Ints:
        """The values as the variable `name` holds them."""
        fmt = self._front.formats[name]
        over, under = int((raw > fmt.maximum).sum()), int((raw < fmt.minimum).sum())
        self.counts += Counter({f"{name}.overflow": over, f"{name}.underflow": under})
        held = np.minimum(np.maximum(raw, fmt.minimum), fmt.maximum).astype(np.int64)
        self.variables[name] = Fxp(held, fmt.signed, fmt.width, fmt.fraction_bits, raw=True)
        return np.asarray(self.variables[name].val).astype(object)


class GoldenEvents:
    """A device's way from rows to the windows of events, one row at a time. `stages` keeps its variables."""

    def __init__(self, front_end: FrontEnd, stages: GoldenFrontEnd) -> None:
        assert front_end.events is not None
        self._front, self._events, self._stages = front_end, front_end.events, stages
        self._rows = deque[Sequence[int]](maxlen=self._events.frame)
        #: The words and the level of each slow row of this take, the newest last.
        self._slow = deque[tuple[Ints, int]](maxlen=self._events.longest)
        self._floor = self._excess = 0
        self.forget()

    def forget(self) -> None:
        """Begin a take, and drop what there is of the last."""
        self._slow.clear()
        self._needed, self._seen = self._events.frame, 0
        self._length = self._calm = self._loud = 0

    @property
    def completes_a_frame(self) -> bool:
        """Whether the next row will."""
        return self._needed == 1

    def feed(self, row: Sequence[int], listen: bool) -> Ints | None:
        """Take a row of sensor words. Gives the window of any event that the trigger ends with it."""
        self._rows.append(row)
        self._needed -= 1
        if self._needed:
            return None
        self._needed = self._events.hop
        level = self._add_slow_row(self._stages.keep("word", np.array(self._rows, dtype=object)))
        window = self._trigger(max(level, self._events.silence) << 8, listen)
        self._seen += 1
        return window

    def end_take(self, listen: bool) -> Ints | None:
        """Gives the window of the take, or with `listen` that of any event that is under way."""
        window = self._found() if listen else self._window(len(self._slow), 0) if self._slow else None
        self.forget()
        return window

    def _add_slow_row(self, frame: Ints) -> int:
        events, stages = self._events, self._stages
        if events.edges:
            words = np.array(stages.bands(frame, events.edges, "frame_")).T.ravel()
            level = words.max()
        else:
            words = (
                frame[0]
                if len(frame) == 1
                else stages.keep("frame_mean", stages.mean(frame, len(frame), "frame_"))
            )
            rows = [words, *(each for each, _ in reversed(self._slow))][: 2 * events.block]
            new, old = np.split(np.array(rows + rows[-1:] * (2 * events.block - len(rows))), 2)
            motion = (np.abs(new - old) * np.array(events.weights, dtype=object)).sum(keepdims=True)
            level = 2 * stages.log(stages.keep("motion", motion)).item()
        self._slow.append((words, self._scalar("level", level)))
        return self._slow[-1][1]

    def _trigger(self, level: int, listen: bool) -> Ints | None:
        events, above = self._events, level - self._floor
        rise = self._scalar("rise", (events.rise << 8) + 4 * self._excess)
        heard = max(self._seen - 2 * events.block, 0)
        if not (listen and (self._length or (heard >= 4 and above > rise))):
            shift = min((heard + 1).bit_length() - 1, events.inertia)
            self._floor = self._scalar(
                "floor", self._floor + (above >> (min(shift, 2) if above < -rise else shift))
            )
            gap = (max(above, 0) if shift else 0) - self._excess
            self._excess = self._scalar("excess", self._excess + (gap >> shift))
            self._length = self._calm = self._loud = 0
            return None
        self._length = (self._length or min(self._seen, events.lead)) + 1
        self._calm = 0 if above > (rise // 2 if self._calm <= events.lead else rise) else self._calm + 1
        self._loud += above > rise
        if self._length == events.longest:
            self._floor = level
        elif self._calm < events.hang:
            return None
        window = self._found()
        self._length = self._calm = self._loud = 0
        return window

    def _found(self) -> Ints | None:
        is_event = self._loud >= self._events.least
        return self._window(self._length, max(self._calm - self._events.lead, 0)) if is_event else None

    def _window(self, count: int, dropped: int) -> Ints:
        """Of the last so many slow rows, less some at their end."""
        events, stages, length = self._events, self._stages, self._front.length
        slow = list(self._slow)[-count:][: count - dropped]
        peak = max(level for _, level in slow)
        if events.edges:
            loud = [at for at, (_, level) in enumerate(slow) if level > peak - events.trim]
            slow = slow[loud[0] : loud[-1] + 1]
        rows, finer = (
            np.array([words for words, _ in (*slow, slow[-1])]),
            (length * events.longest).bit_length() + 1,
        )
        stride = (len(slow) - 1) * (2 ** (8 + finer) // (length - 1))
        places = stages.keep("place", round_shift(np.arange(length, dtype=object) * stride, finer))
        early, late = (rows[(places // 256).astype(int) + after] for after in (0, 1))
        window = early + round_shift((late - early) * (places % 256)[:, None], 8)
        if events.depth:
            window = np.maximum(window - peak, -events.depth)
        if any(
            part.statistic == "duration" for part in (self._front.picks.parts if self._front.picks else ())
        ):
            window = np.hstack([window, stages.log(np.full((length, 1), len(slow), dtype=object))])
        return stages.keep("stretched", window)

    def _scalar(self, name: str, raw: int) -> int:
        return int(self._stages.keep(name, np.array([raw], dtype=object)).item())
