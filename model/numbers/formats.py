"""The fixed-point format type."""

from dataclasses import dataclass

MAX_WIDTH = 512


@dataclass(frozen=True)
class Format:
    """A word of `integer_bits + fraction_bits` bits, in two's complement if it is signed.

    As in the paper, `integer_bits` includes the sign bit. It is zero or negative for a variable
    whose leading fraction bits are never used.
    """

    signed: bool
    integer_bits: int
    fraction_bits: int

    def __post_init__(self) -> None:
        if not 0 <= self.fraction_bits <= MAX_WIDTH:
            raise ValueError(f"a format has 0 to {MAX_WIDTH} fraction bits, not {self.fraction_bits}")
        if not 1 <= self.width <= MAX_WIDTH:
            raise ValueError(f"a format is 1 to {MAX_WIDTH} bits wide, not {self.width}")

    @classmethod
    def covering(cls, low: int, high: int, fraction_bits: int) -> "Format":
        """The narrowest format that holds the raw integers from `low` to `high`."""
        magnitude = max(high, ~low, 0).bit_length()
        return cls(low < 0, max(magnitude + (low < 0), 1) - fraction_bits, fraction_bits)

    @property
    def width(self) -> int:
        """The number of bits stored."""
        return self.integer_bits + self.fraction_bits

    @property
    def signed_width(self) -> int:
        """The bits of a two's-complement word that holds every value."""
        return self.width + (not self.signed)

    @property
    def minimum(self) -> int:
        """The least raw integer."""
        return -(1 << (self.width - 1)) if self.signed else 0

    @property
    def maximum(self) -> int:
        """The greatest raw integer."""
        return (1 << (self.signed_width - 1)) - 1

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.integer_bits}.{self.fraction_bits}"
