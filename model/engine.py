"""The fast bit-true arithmetic, on apytypes. It gives the same integers as the golden one."""

import math
from collections.abc import Mapping

import numpy as np
from apytypes import APyFixed, APyFixedArray, QuantizationMode

from oselm.model.arithmetic import Value
from oselm.model.exact import Exact, round_shift
from oselm.model.fixed import FixedArithmetic
from oselm.model.formats import Format

_LIMB_BITS = 32  # apytypes' limbs are this wide, or twice as wide


def _integer(value: APyFixed) -> int:
    bits = value.to_bits()
    return bits - (bits >> (value.bits - 1) << value.bits)


class EngineArithmetic(FixedArithmetic):
    """Also records `extremes`: the least and greatest raw value of each variable, before saturation."""

    def __init__(self, formats: Mapping[str, Format]) -> None:
        super().__init__(formats)
        self.extremes: dict[str, list[float]] = {name: [math.inf, -math.inf] for name in formats}
        self._limits = {
            name: (fmt.minimum, fmt.maximum, fmt.signed_width, fmt.fraction_bits)
            for name, fmt in formats.items()
        }

    def lift(self, value: Exact) -> Value:
        raw = value.raw
        bits = max(int(raw.max()), ~int(raw.min()), 0).bit_length() + 1
        words = np.ascontiguousarray(raw, dtype=np.int64) if bits < 64 else (raw & ((1 << bits) - 1)).tolist()
        return APyFixedArray(words, bits=bits, frac_bits=value.fraction_bits)

    def lower(self, value: Value) -> Exact:
        bits = np.array(value.to_bits(), dtype=object)
        return Exact(bits - (bits >> (value.bits - 1) << value.bits), value.frac_bits)

    def keep(self, name: str, value: Value) -> Value:
        minimum, maximum, bits, fraction_bits = self._limits[name]
        shift = value.frac_bits - fraction_bits
        low, high = round_shift(_integer(value.min()), shift), round_shift(_integer(value.max()), shift)
        seen = self.extremes[name]
        if low < seen[0]:
            seen[0] = low
        if high > seen[1]:
            seen[1] = high
        if low < minimum or high > maximum:
            return self.lift(Exact(self.saturate(name, self.lower(value)), fraction_bits))
        if shift < 0 or shift >= value.bits or value.bits % _LIMB_BITS == 0:
            # apytypes 0.5.1 wraps inside `cast` unless the source has room for the carry and the new bits.
            value = value.cast(
                int_bits=max(value.int_bits, 0) + 1, frac_bits=max(value.frac_bits, fraction_bits)
            )
        return value.cast(bits=bits, frac_bits=fraction_bits, quantization=QuantizationMode.RND)

    def divide(self, name: str, numerator: Value, denominator: Value) -> Value:
        divisor = denominator.max()
        if numerator.shape == (1, 1) or _integer(divisor) <= 0:
            return super().divide(name, numerator, denominator)
        # apytypes truncates towards zero. An offset makes every quotient positive, so that it floors,
        # and a floor with a spare fraction bit rounds like the exact quotient.
        offset = APyFixed(1, bits=2, frac_bits=-(numerator.int_bits + divisor.frac_bits))
        shifted = numerator + offset * divisor
        missing = self.formats[name].fraction_bits + 1 - (shifted.frac_bits + divisor.int_bits)
        if missing > 0:
            shifted = shifted * APyFixed(1 << missing, int_bits=2, frac_bits=missing)
        return self.keep(name, shifted / divisor - offset)
