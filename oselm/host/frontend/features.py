"""Which features a front end computes of each channel."""

from __future__ import annotations

from dataclasses import dataclass

#: The first three are sensor words, and the last two logarithms.
STATS = ("level", "least", "greatest", "power", "crest")
LINEAR_STATS = 3
LEAST_BAND_ROWS = 4


def transform_size(length: int) -> int:
    """The power of two to which a window is filled up with zeros."""
    return 1 << (length - 1).bit_length()


@dataclass(frozen=True)
class FeatureSet:
    """A channel gives its `raw` rows, then its `stats`, then the log energies of so many `bands`."""

    raw: bool = False
    stats: bool = False
    bands: int = 0

    def __str__(self) -> str:
        """As --features spells it."""
        return ",".join(
            ["raw"] * self.raw + ["stats"] * self.stats + [f"bands:{self.bands}"] * bool(self.bands)
        )

    def names(self, length: int) -> list[str]:
        """Those of one channel, in a window of this length."""
        rows = [f"row {row}" for row in range(length * self.raw)]
        return [*rows, *STATS * self.stats, *(f"band {band + 1}" for band in range(self.bands))]

    def size(self, length: int) -> int:
        """Their number."""
        return length * self.raw + len(STATS) * self.stats + self.bands

    def linear(self, length: int) -> int:
        """How many of the first are sensor words. The others are logarithms."""
        return length * self.raw + LINEAR_STATS * self.stats

    def edges(self, length: int) -> list[int]:
        """The first bin of each band, and the one after the last. Bin 0 is in none."""
        return [1 + band * (transform_size(length) // 2) // self.bands for band in range(self.bands + 1)]

    def passes(self, length: int) -> list[str]:
        """The variables that hold the transform, after each of its passes."""
        return [f"pass{number}" for number in range(1, transform_size(length).bit_length())] * bool(
            self.bands
        )
