"""The constants of the rules of the field, which a design finds from its training rows. See docs/field.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, Mapping, Sequence, Tuple

#: Under `safe` the rules choose the samples to learn. `all` is plain OS-ELM.
Learn = Literal["safe", "all"]
#: Each saved count is a signed word of so many bits.
COUNT_BITS = 16
MOST_COUNT = (1 << COUNT_BITS - 1) - 1
#: A regression's samples are balanced over so many ranges of one target.
RANGES = 3
#: A detector's `room` has so many fraction bits.
ROOM_BITS = 4
MOST_DELAY, MOST_STREAK = 1024, 127
#: Behind a shorter window, the inputs are watched.
LEAST_WATCHED_ROWS = 8


@dataclass(frozen=True)
class Margin:
    """For classes, the one limit is the least raw lead of a sample that is not learned.

    For targets each limit is the greatest error of one, with y and t shifted up to the finer of their
    formats.
    """

    of_classes: bool
    limits: tuple[int, ...]
    y_shift: int = 0
    t_shift: int = 0

    @classmethod
    def of(
        cls, margin: float, y_bits: int, t_bits: int, low: Sequence[float], high: Sequence[float]
    ) -> Margin:
        """From a margin in the user's units, the fraction bits of y and t, and the ends of any targets."""
        exact, bits = Fraction(min(margin, 1e300)), max(y_bits, t_bits)
        if not low:
            return cls(True, (max(math.ceil(exact * (1 << y_bits)), 1),))
        limits = (math.floor(exact / Fraction(b - a or 1) * (1 << bits)) for a, b in zip(low, high))
        return cls(False, tuple(limits), bits - y_bits, bits - t_bits)


@dataclass(frozen=True)
class Watch:
    """What tells a failed sensor. It is either of the `columns` of a window, or of the inputs.

    A column has failed if its words span less than its entry of `flat`, or if as many as its entry of
    `railed` lie at the ends of that span. An input has failed if it lies inside its range, and has repeated
    as often as its entry of `stuck`. All have if each has repeated `frozen` times, or if they are the raw x
    of a `blank` row, in which every value is filled in. A limit of 0 is none.
    """

    columns: Tuple[int, ...] = ()  # noqa: UP006  # pydantic reads these
    flat: Tuple[int, ...] = ()  # noqa: UP006
    railed: Tuple[int, ...] = ()  # noqa: UP006
    stuck: Tuple[int, ...] = ()  # noqa: UP006
    frozen: int = 0
    blank: Tuple[int, ...] = ()  # noqa: UP006


@dataclass(frozen=True)
class Safeguards:
    """`allowances` has the samples by which each class or range may get ahead; or all that a detector learns.

    Those that are `untrained` are not waited for until they have come. A regression's ranges begin at the raw
    `edges` of its `target`. A design that `follows` drift may pass its allowances.

    A detector's alarm follows a running mean over `delay` samples, in which none counts for more than
    2**`heaviest` thresholds. The first of a take raises it at once if it is over 2**`burst` of them. A
    commissioning puts the threshold above the mean by so many `excesses`, or by the share `room` of it if
    that is more. It is not steady before `steady` samples.
    """

    allowances: Tuple[int, ...] = ()  # noqa: UP006
    untrained: Tuple[int, ...] = ()  # noqa: UP006
    target: int = 0
    edges: Tuple[int, ...] = ()  # noqa: UP006
    follows: bool = False
    delay: int = 1
    heaviest: int = 1
    burst: int = 0
    excesses: int = 10
    room: int = 0
    steady: int = 128
    watch: Watch | None = None

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Safeguards:
        """From what JSON has."""

        def tupled(fields: Mapping[str, Any]) -> dict[str, Any]:
            return {name: tuple(own) if isinstance(own, list) else own for name, own in fields.items()}

        watch = stored.get("watch")
        return cls(**{**tupled(stored), "watch": watch and Watch(**tupled(watch))})


def kinds_of(task: str, outputs: int) -> int:
    """The allowances of a design: one for each class, one for each range, or a detector's one."""
    return {"classify": outputs, "regress": RANGES, "anomaly": 1}[task]


def untrained_classes(beta: Any) -> tuple[int, ...]:
    """Those of which no row was learned. Their columns of beta are still 0."""
    return tuple(at for at, column in enumerate(beta.T) if not any(column))


def raw_threshold(threshold: float, fraction_bits: int, greatest_score: int) -> int:
    """The raw score that the same scores exceed. The number may be infinite."""
    return min(math.floor(Fraction(min(threshold, 1e300)) * (1 << fraction_bits)), greatest_score)
