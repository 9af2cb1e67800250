"""The one statement of the front end. docs/features.md lists its stages.

Every value is a raw integer, in an array with a column for each channel of each window.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Mapping, Sequence

import numpy as np

from .features import FeatureSet, transform_size


class Int64Arithmetic:
    """The fast arithmetic. It has no saturators: `oselm check` proves that each value fits its format."""

    dtype: Any = np.int64

    def keep(self, name: str, raw: Any) -> Any:
        """The values as the variable `name` holds them."""
        return raw

    def rounded(self, raw: Any, shift: int) -> Any:
        """Without so many low bits, to nearest and ties upward. It may change `raw`."""
        if shift <= 0:
            return raw << -shift
        raw += 1 << (shift - 1)
        raw >>= shift
        return raw

    def leading_one(self, raw: Any) -> Any:
        """The place of the highest set bit of each positive value."""
        places = np.frexp(raw.astype(np.float64))[1].astype(np.int64) - 1
        return places - (raw >> places == 0)  # the float may have been rounded up to a power of two


@dataclass(frozen=True)
class Stages:
    """The constants of a front end, and the `fraction_bits` of its variables.

    A channel's word is its value times its entry of `scales`, rounded. `cosines` is a quarter of a wave.
    `offsets` and `gains` have an entry for each input, channel by channel.
    """

    length: int
    features: FeatureSet
    fraction_bits: Mapping[str, int]
    scales: Sequence[float]
    taper: Sequence[int]
    cosines: Sequence[int]
    offsets: Sequence[int]
    gains: Sequence[int]

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> Stages:
        """From JSON."""
        return cls(**{**fields, "features": FeatureSet(**fields["features"])})

    @property
    def reciprocal(self) -> tuple[int, int]:
        """1 / length as an integer of as many bits as a word, and its fraction bits."""
        bits = self.fraction_bits["word"] + self.length.bit_length()
        return (2 * (1 << bits) + self.length) // (2 * self.length), bits

    def twiddles(self, count: int) -> tuple[Any, Any]:
        """The cosines and the sines of so many equal steps through half a turn."""
        table, quarter = np.array(self.cosines, np.int64), len(self.cosines) - 1
        steps = np.arange(count) * (2 * quarter // count)
        past = np.abs(steps - quarter)
        return np.where(steps > quarter, -1, 1) * table[quarter - past], table[past]

    def scaled(self, ar: Int64Arithmetic, windows: Any) -> Any:
        """The inputs of words by window, row and channel, before the port rounds and clamps them."""
        offsets, gains = (np.array(each, ar.dtype) for each in (self.offsets, self.gains))
        return ar.keep("scaled", (self.unscaled(ar, windows) - offsets) * gains)

    def unscaled(self, ar: Int64Arithmetic, windows: Any) -> Any:
        """The features of the same windows."""
        count, _, channels = windows.shape
        words = ar.keep(
            "word", np.array(windows.transpose(1, 0, 2), ar.dtype, order="C").reshape(self.length, -1)
        )
        found = [words] * self.features.raw
        if self.features.stats or self.features.bands:
            factor, bits = self.reciprocal
            mean = ar.keep(
                "mean", ar.rounded(ar.keep("sum", words.sum(axis=0, keepdims=True)) * factor, bits)
            )
            centred = ar.keep("centred", words - mean)
            if self.features.stats:
                found += self._stats(ar, words, mean, centred)
            if self.features.bands:
                found.append(self._log(ar, self._energies(ar, centred)))
        return np.concatenate(found).T.reshape(count, channels * self.features.size(self.length))

    def _stats(self, ar: Int64Arithmetic, words: Any, mean: Any, centred: Any) -> list[Any]:
        least, greatest = words.min(axis=0, keepdims=True), words.max(axis=0, keepdims=True)
        power = self._log(ar, ar.keep("power", (centred * centred).sum(axis=0, keepdims=True)))
        peak = self._log(ar, np.maximum(greatest - mean, mean - least))
        return [mean, least, greatest, power, ar.keep("crest", 2 * peak - power)]

    def _energies(self, ar: Int64Arithmetic, centred: Any) -> Any:
        """By the fast Hartley transform: an FFT for real signals, whose values stay real."""
        bits, size = self.fraction_bits, transform_size(self.length)
        shift = bits["word"] + bits["taper"] - bits["tapered"]
        # values[k, j] is bin k of the transform of every n-th row from row j on, where n is their count of j.
        values = np.zeros((1, size, centred.shape[1]), ar.dtype)
        values[0, : self.length] = ar.keep(
            "tapered", ar.rounded(centred * np.array(self.taper, ar.dtype)[:, None], shift)
        )
        for name in self.features.passes(self.length):
            even, odd = np.split(values, 2, axis=1)
            cosines, sines = (each.astype(ar.dtype)[:, None, None] for each in self.twiddles(len(odd)))
            turned = ar.rounded(cosines * odd + sines * odd[-np.arange(len(odd))], bits["cosines"])
            values = ar.keep(name, np.concatenate([even + turned, even - turned]))
        squares, bins = values[:, 0] * values[:, 0], np.arange(1, size // 2 + 1)
        firsts = np.array(self.features.edges(self.length)[:-1]) - 1
        return ar.keep("energy", np.add.reduceat(squares[bins] + squares[-bins], firsts))

    def _log(self, ar: Int64Arithmetic, raw: Any) -> Any:
        """About log₂ of a raw integer: the place of its leading one, and the bits after it. 0 counts as 1."""
        raw, bits = np.maximum(raw, 1), self.fraction_bits["log"]
        place = ar.leading_one(raw)
        top = raw >> np.maximum(place - bits, 0) << np.maximum(bits - place, 0)
        return ar.keep("log", (place - 1 << bits) + top)
