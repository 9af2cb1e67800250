"""A site's threshold, from the scores that its normal rows had before they were learned."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Iterable

LEAST_SAMPLES = 32
#: The averages have so many more fraction bits than a score. The count stops when it has `COUNT_BITS`.
GUARD_BITS, COUNT_BITS = 12, 15
#: A new score has the weight 2**-shift, with a shift of this much less than the bits of the count.
SPAN_BITS = 2
#: For scores from normal to exponential, 0.01% to 1% lie above the mean by more than so many mean excesses.
EXCESSES = 10


class Commissioning:
    """Two running averages, in which the last third or so of the scores count.

    Earlier ones met a stranger.
    """

    def __init__(self, greatest_score: int) -> None:
        self._greatest = greatest_score
        self.count = self._mean = self._excess = 0

    def add(self, scores: Iterable[int]) -> None:
        """Take in raw scores, in order."""
        for score in scores:
            self.count = min(self.count + 1, 1 << COUNT_BITS - 1)
            shift = max(self.count.bit_length() - SPAN_BITS, 0)
            difference = (int(score) << GUARD_BITS) - self._mean
            self._mean += difference >> shift
            self._excess += (max(difference, 0) * bool(shift) - self._excess) >> shift

    @property
    def threshold(self) -> int:
        """As a raw score."""
        return min((self._mean + EXCESSES * self._excess) >> GUARD_BITS, self._greatest)


def too_few(count: int) -> str | None:
    """Why so many samples cannot commission a detector, or None."""
    if count >= LEAST_SAMPLES:
        return None
    return (
        f"commissioning takes {LEAST_SAMPLES} normal samples or more, and here are {count}; record for longer"
    )


def mostly_skipped(skipped: int, count: int, cure: str) -> list[str]:
    """A note on a detector that its threshold keeps from learning."""
    return [
        f"{skipped:,} of the {count:,} samples were above the threshold, and so were not learned; if they "
        f"are "
        f"normal, as on another machine, commission the detector on them with {cure}"
    ] * (count >= LEAST_SAMPLES and 2 * skipped > count)


def raw_threshold(threshold: float, fraction_bits: int, greatest_score: int) -> int:
    """The raw score that the same scores exceed. The number may be infinite."""
    return min(math.floor(Fraction(min(threshold, 1e300)) * (1 << fraction_bits)), greatest_score)
