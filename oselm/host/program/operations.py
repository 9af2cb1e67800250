"""The operations that features and rules are made of, each with its bounds and its reading in NumPy.

Arithmetic on a `Value` computes nothing. It gives another `Value`, which records the operation. A `Routine`
gathers those that some outputs need. `oselm/targets/c/routines.py` and `rtl/sensor/machine.py` each have one
case for each class below.

Every value is a raw integer, a flag, or a vector of either. A scalar beside a vector stands for each of its
elements. Nothing wraps or saturates: the bounds hold for all inputs, and each back end takes its word
lengths from them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, Container, Iterator, Mapping, NamedTuple, Sequence, Tuple, TypeVar, Union

import numpy as np

#: The least and the greatest raw integer.
Span = Tuple[int, int]
#: The same for each element, as two arrays of Python's integers. An array of one stands for all.
Ends = Tuple[Any, Any]
Operand = Union["Value", int]
_Self = TypeVar("_Self", bound="Value")


class Need(NamedTuple):
    """What a format of the design must hold."""

    fraction_bits: int
    span: Span


class Stored(NamedTuple):
    """An array that any device needs for an operation."""

    words: int
    bits: int
    is_constant: bool

    @classmethod
    def table(cls, entries: Sequence[int]) -> Stored:
        """A table of constants. It has no sign unless some entry needs one."""
        return cls(len(entries), signed_bits(min(entries), max(entries)) - (min(entries) >= 0), True)


class Batch(NamedTuple):
    """What NumPy computes on. A scalar has the `shape` of the batch, and a vector one more axis before it."""

    given: Mapping[str, Any]
    shape: tuple[int, ...]
    dtype: Any


def signed_bits(low: int, high: int) -> int:
    """The bits of a two's-complement word that holds both."""
    return max(high, ~low, 0).bit_length() + 1


class Value:
    """An operation on some `operands`, and its result. A `length` of 0 marks a scalar."""

    #: What the C and the Verilog call a result that has no name of its own.
    noun = "value"
    is_flag = False

    def __init__(self, *operands: Value) -> None:
        self.operands, self.name = operands, ""
        self.length: int = max((each.length for each in operands), default=0)
        self._kept: dict[str, int] = {}
        if any(each.length not in (0, self.length) for each in operands):
            raise ValueError("the vectors of one operation must have one length")

    def _find_ends(self) -> Ends:
        """The bounds of the result, from those of the operands. These suit a flag."""
        return _ends(0, 1)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        """The result, from those of the operands: NumPy's arrays, or `Text` for a lone sample."""
        raise NotImplementedError

    @cached_property
    def ends(self) -> Ends:
        """The bounds of each element."""
        return self._find_ends()

    @cached_property
    def span(self) -> Span:
        """The bounds of all elements together."""
        return int(self.ends[0].min()), int(self.ends[1].max())

    @property
    def bits(self) -> int:
        """The bits that the result needs, with a sign."""
        return signed_bits(*self.span)

    @property
    def working_bits(self) -> int:
        """The most bits that anything needs on the way to the result."""
        return self.bits

    def called(self: _Self, name: str) -> _Self:
        """The same value, with a name for the C and the Verilog, unless it has one."""
        self.name = self.name or name
        return self

    def kept(self: _Self, variable: str, fraction_bits: int) -> _Self:
        """The same value, as a variable that has a format in the design. Several values may share one."""
        self._kept[variable] = fraction_bits
        return self.called(variable)

    def variables(self) -> dict[str, Need]:
        """The formats that this operation needs, by name."""
        return {name: Need(bits, self.span) for name, bits in self._kept.items()}

    def stored(self) -> list[Stored]:
        """The arrays that this operation needs."""
        return []

    def __add__(self, other: Operand) -> Value:
        return Sum(self, _value(other))

    def __sub__(self, other: Operand) -> Value:
        return Sum(self, _value(other), subtracts=True)

    def __neg__(self) -> Value:
        return Constant(0) - self

    def __abs__(self) -> Value:
        return _Magnitude(self, -self, is_larger=True)

    def __mul__(self, other: Operand) -> Value:
        return self.times(other)

    def __lshift__(self, count: int) -> Value:
        return Shift(self, count) if count else self

    def __rshift__(self, count: int) -> Value:
        return self << -count

    def __lt__(self, other: Operand) -> Value:
        other = _value(other)
        if self.span[1] < other.span[0] or self.span[0] >= other.span[1]:
            return Constant(self.span[1] < other.span[0])
        return Less(self, other)

    def __gt__(self, other: Operand) -> Value:
        return _value(other) < self

    def __ge__(self, other: Operand) -> Value:
        return self > other - 1 if isinstance(other, int) else ~(self < other)

    def __and__(self, other: Value) -> Value:
        return _joined("and", self, other)

    def __or__(self, other: Value) -> Value:
        return _joined("or", self, other)

    def __invert__(self) -> Value:
        return Constant(not self.value) if isinstance(self, Constant) else Not(self)

    def __bool__(self) -> bool:
        raise TypeError("a traced value is not known yet; use &, |, ~ and choice()")

    def differs(self, other: Operand) -> Value:
        """The flag `self != other`."""
        return Differs(self, _value(other))

    def rounded(self, shift: int) -> Value:
        """Divided by 2**shift, to nearest and ties upward."""
        return self + (1 << shift - 1) >> shift if shift > 0 else self << -shift

    def times(self, other: Operand, shift: int = 0) -> Value:
        """The product, divided by 2**shift and rounded. A plain enough constant takes no multiplier."""
        if isinstance(other, int) and other > 0:
            top = other.bit_length() - 1
            rest = other - (1 << top)
            if not rest:
                return self.rounded(shift - top)
            if not rest & rest - 1:
                return ((self << top) + self * rest).rounded(shift)
        return Product(self, _value(other), max(shift, 0)) << max(-shift, 0)


# What a routine starts from.


class Constant(Value):
    """A number, or with a bool a flag."""

    def __init__(self, value: int) -> None:
        super().__init__()
        self.value, self.is_flag = value, isinstance(value, bool)

    def _find_ends(self) -> Ends:
        return _ends(int(self.value), int(self.value))

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return self.value


class Input(Value):
    """What the caller gives under this name. With no bounds it is a flag. A vector's may be lists."""

    def __init__(self, name: str, bounds: tuple[Any, Any] | None = None, length: int = 0) -> None:
        super().__init__()
        self.name, self.length, self.is_flag, self._bounds = name, length, bounds is None, bounds or (0, 1)

    def _find_ends(self) -> Ends:
        return _ends(*self._bounds)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        given = batch.given[self.name]
        return np.asarray(given, bool if self.is_flag else batch.dtype) if batch.shape else given


class Register(Input):
    """A state, which lasts from one sample to the next. A new model sets it to 0, unless it `is_saved`."""

    def __init__(
        self, name: str, bounds: Span | None = None, length: int = 0, *, is_saved: bool = False
    ) -> None:
        super().__init__(name, bounds, length)
        self.is_saved = is_saved


class Index(Value):
    """The vector 0, 1, 2 and so on."""

    noun = "index"

    def __init__(self, length: int) -> None:
        super().__init__()
        self.length = length

    def _find_ends(self) -> Ends:
        return _ends(range(self.length), range(self.length))

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return np.arange(self.length, dtype=batch.dtype).reshape((-1,) + (1,) * len(batch.shape))


class Turn(Value):
    """Which of its `count` turns the routine is in. They lie along the last axis of a batch."""

    noun = "turn"

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count

    def _find_ends(self) -> Ends:
        return _ends(0, self.count - 1)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return np.arange(self.count)


class Column(Value):
    """The words of one channel of a `source`, oldest first: the "window", or the "frame" of an event.

    The batch has the source by sample, row and channel.
    """

    def __init__(self, channel: Value, length: int, bounds: Span, source: str = "window") -> None:
        super().__init__(channel)
        self.length, self._bounds, self.source = length, bounds, source

    def _find_ends(self) -> Ends:
        return _ends(*self._bounds)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        rows = np.array(batch.given[self.source].transpose(1, 0, 2), batch.dtype, order="C")
        return rows.take(np.asarray(operands[0], np.intp), 2)


class Past(Value):
    """Words of an event's slow rows, by their `ages` and `channels`. The newest row has the age 0.

    A device keeps `depth` rows. The batch has them all as the matrix `past`, and each sample's newest `now`.
    """

    noun = "past"

    def __init__(self, ages: Value, channels: Value, depth: int, bounds: Span) -> None:
        super().__init__(ages, channels)
        self._bounds = bounds
        if not self.length or ages.span[0] < 0 or ages.span[1] >= depth:
            raise ValueError("the past is read as a vector, and only as far back as it is kept")

    def _find_ends(self) -> Ends:
        return _ends(*self._bounds)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        ages, channels = (np.asarray(each, np.intp) for each in operands)
        return batch.given["past"][batch.given["now"] - ages, channels].astype(batch.dtype, copy=False)


# Element by element.


class Lookup(Value):
    """The entry of a table of constants at a position."""

    def __init__(self, name: str, table: Sequence[int], position: Value) -> None:
        super().__init__(position)
        self.name, self.table = name, table
        if position.span[0] < 0 or position.span[1] >= len(table):
            raise ValueError(f"the table {name} has no entry for some of its positions")

    def _find_ends(self) -> Ends:
        if isinstance(self.operands[0], Index):
            return _ends(self.table[: self.length], self.table[: self.length])
        return _ends(min(self.table), max(self.table))

    def stored(self) -> list[Stored]:
        return [Stored.table(self.table)]

    def compute(self, batch: Batch, *operands: Any) -> Any:
        if isinstance(operands[0], Text):
            return operands[0].then(f"{tuple(map(int, self.table))}[{operands[0]}]")
        return np.array(self.table, batch.dtype)[np.asarray(operands[0], np.intp)]


class Sum(Value):
    """a + b, or a - b."""

    def __init__(self, a: Value, b: Value, *, subtracts: bool = False) -> None:
        super().__init__(a, b)
        self.subtracts, self.noun = subtracts, "difference" if subtracts else "sum"

    def _find_ends(self) -> Ends:
        (a_low, a_high), (b_low, b_high) = (each.ends for each in self.operands)
        return (a_low - b_high, a_high - b_low) if self.subtracts else (a_low + b_low, a_high + b_high)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        a, b = operands
        return a - b if self.subtracts else a + b


class Shift(Value):
    """A value times 2**count. A negative count rounds down."""

    noun = "shifted"

    def __init__(self, value: Value, count: int) -> None:
        super().__init__(value)
        self.count = count

    def _find_ends(self) -> Ends:
        low, high = self.operands[0].ends
        return self._shifted(low), self._shifted(high)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return self._shifted(*operands)

    def _shifted(self, raw: Any) -> Any:
        return raw << self.count if self.count > 0 else raw >> -self.count


class Product(Value):
    """a times b, divided by 2**shift, to nearest and ties upward."""

    noun = "product"

    def __init__(self, a: Value, b: Value, shift: int) -> None:
        super().__init__(a, b)
        self.shift = shift

    @cached_property
    def _exact_ends(self) -> Ends:
        a, b = self.operands
        corners = np.array([p * q for p in a.ends for q in b.ends])
        low = corners.min(axis=0)
        return np.maximum(low, 0) if a is b else low, corners.max(axis=0)

    def _find_ends(self) -> Ends:
        low, high = self._exact_ends
        return _rounded(low.copy(), self.shift), _rounded(high.copy(), self.shift)

    @property
    def working_bits(self) -> int:
        low, high = self._exact_ends
        return signed_bits(low.min(), high.max() + (1 << self.shift >> 1))

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return _rounded(operands[0] * operands[1], self.shift)


class Towards(Value):
    """A step of a running mean: the scalar `old`, moved 2**-count of the way to `new`, rounded down."""

    noun = "moved"

    def __init__(self, old: Value, new: Value, count: Value) -> None:
        super().__init__(old, new, count)
        if self.length or count.span[0] < 0:
            raise ValueError("a running mean takes scalars, and a count that cannot be negative")

    def _find_ends(self) -> Ends:
        return _hull(*self.operands[:2])

    @property
    def working_bits(self) -> int:
        return self.bits + 1

    def compute(self, batch: Batch, *operands: Any) -> Any:
        old, new, count = operands
        return old + (new - old >> count)


class Log(Value):
    """About log2: the place of the leading one, and then so many of the bits after it. 0 counts as 1."""

    noun = "log"

    def __init__(self, value: Value, fraction_bits: int) -> None:
        super().__init__(value)
        self.fraction_bits = fraction_bits

    def _find_ends(self) -> Ends:
        low, high = self.operands[0].span
        if low < 0:
            raise ValueError("a logarithm takes a value that cannot be negative")
        return _ends(0, (max(high.bit_length(), 1) << self.fraction_bits) - 1)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        raw, bits = _larger(operands[0], 1), self.fraction_bits
        place = leading_one(raw)
        return (place - 1 << bits) + (raw >> _larger(place - bits, 0) << _larger(bits - place, 0))


class Extreme(Value):
    """The larger of two values, or the smaller."""

    def __init__(self, a: Value, b: Value, *, is_larger: bool) -> None:
        super().__init__(a, b)
        self.is_larger, self.noun = is_larger, "larger" if is_larger else "smaller"

    def _find_ends(self) -> Ends:
        (a_low, a_high), (b_low, b_high) = (each.ends for each in self.operands)
        pick = np.maximum if self.is_larger else np.minimum
        return pick(a_low, b_low), pick(a_high, b_high)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        a, b = operands
        return _where(batch, a < b, b, a) if self.is_larger else _where(batch, a < b, a, b)


class _Magnitude(Extreme):
    """The larger of a value and its negation, which is never below 0."""

    def _find_ends(self) -> Ends:
        low, high = super()._find_ends()
        return np.maximum(low, 0), high


class Choice(Value):
    """`yes` where a flag is set, and else `no`."""

    noun = "choice"

    def __init__(self, flag: Value, yes: Value, no: Value) -> None:
        super().__init__(flag, yes, no)

    def _find_ends(self) -> Ends:
        return _hull(*self.operands[1:])

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return _where(batch, *operands)


class Less(Value):
    """The flag a < b."""

    noun, is_flag = "is_less", True

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return operands[0] < operands[1]


class Differs(Value):
    """The flag a != b."""

    noun, is_flag = "is_other", True

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return operands[0] != operands[1]


class Not(Value):
    """The opposite of a flag."""

    noun, is_flag = "negated", True

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return operands[0] == 0


class Gate(Value):
    """The `kind` "and" or "or" of two flags."""

    is_flag = True

    def __init__(self, kind: str, a: Value, b: Value) -> None:
        super().__init__(a, b)
        self.kind, self.noun = kind, "both" if kind == "and" else "either"

    def compute(self, batch: Batch, *operands: Any) -> Any:
        a, b = operands
        return a & b if self.kind == "and" else a | b


# Over a whole vector.


class Reduction(Value):
    """The `kind` "total", "least" or "greatest" of a vector's elements."""

    def __init__(self, kind: str, vector: Value) -> None:
        super().__init__(vector)
        self.length, self.kind, self.noun = 0, kind, kind
        self._ufunc: Any = {"total": np.add, "least": np.minimum, "greatest": np.maximum}[kind]

    def _find_ends(self) -> Ends:
        (vector,) = self.operands
        low, high = (self._reduced(np.broadcast_to(each, vector.length)) for each in vector.ends)
        return _ends(low, high)

    def compute(self, batch: Batch, *operands: Any) -> Any:
        return self._reduced(*operands)

    def _reduced(self, vector: Any) -> Any:
        return self._ufunc.reduce(vector)


class Element(Reduction):
    """The element of a vector at a position. To a device it is the total of a vector that is 0 elsewhere."""

    def __init__(self, vector: Value, position: Value) -> None:
        super().__init__("total", choice(Index(vector.length).differs(position), 0, vector))
        self.vector, self.position, self.noun = vector, position, "element"
        if position.span[0] < 0 or position.span[1] >= vector.length:
            raise ValueError("a vector has no element at some of these positions")

    def _find_ends(self) -> Ends:
        low, high = self.vector.span
        return _ends(min(low, 0), max(high, 0))


def transform_size(length: int) -> int:
    """The power of two to which a vector is filled up with zeros."""
    return 1 << (length - 1).bit_length()


class Hartley(Value):
    """The fast Hartley transform of three or more elements: an FFT for real signals, whose values stay real.

    `cosines` is a quarter of a wave, whose first entry is 1. From the transforms E and O of the even and the
    odd elements, each pass makes E[k] ± round(cos O[k] + sin O[-k]). The passes are variables of the design.
    """

    noun = "bins"

    def __init__(self, vector: Value, cosines: Sequence[int], fraction_bits: int) -> None:
        super().__init__(vector)
        self.length, self.cosines, self._fraction_bits = transform_size(vector.length), cosines, fraction_bits
        self.shift, self.passes = cosines[0].bit_length() - 1, self.length.bit_length() - 1

    @cached_property
    def growth(self) -> tuple[list[int], int]:
        """The greatest magnitude after each pass, and a bound on the root of the sum of all bins' squares.

        Bins k and -k of a part are a point of the plane, which a pass turns and adds to another. So the radii
        add, where intervals would grow by 1 + √2.
        """
        (vector,) = self.operands
        low, high = vector.ends
        rows = np.broadcast_to(np.maximum(-low, high), vector.length).tolist()
        rows += [0] * (self.length - vector.length)
        # A rounded twiddle is a little longer than 1.
        twiddle = _root(max(c * c + s * s for c, s in zip(self.cosines, self.cosines[::-1])))

        def turned(radius: int) -> int:
            return -(-radius * twiddle >> self.shift)

        radii, norm, most = [_root(2 * row * row) for row in rows], _root(sum(row * row for row in rows)), []
        while len(radii) > 1:
            half = len(radii) // 2
            radii = [even + turned(odd) + 1 for even, odd in zip(radii[:half], radii[half:])]
            # Parseval: a pass doubles the sum of all squares, but for its rounding.
            norm = _root(2 * (turned(norm) + _root(self.length)) ** 2)
            most.append(max(radii))
        return most, norm

    def _find_ends(self) -> Ends:
        most = self.growth[0][-1]
        return _ends(-most, most)

    @property
    def working_bits(self) -> int:
        return self.bits + self.shift + 1

    def variables(self) -> dict[str, Need]:
        found = {"cosines": Need(self.shift, (min(self.cosines), max(self.cosines)))}
        for number, most in enumerate(self.growth[0], 1):
            found[f"pass{number}"] = Need(self._fraction_bits, (-most, most))
        return found

    def stored(self) -> list[Stored]:
        return [Stored(self.length, self.bits, False), Stored.table(self.cosines)]

    def compute(self, batch: Batch, *operands: Any) -> Any:
        (vector,) = operands
        table, quarter = np.array(self.cosines, batch.dtype), self.length // 4
        # values[k, j] is bin k of the transform of every n-th element from j on, where n is their count of j.
        values = np.zeros((1, self.length, vector[0].size), batch.dtype)
        values[0, : len(vector)] = vector.reshape(len(vector), -1)
        for _ in range(self.passes):
            even, odd = np.split(values, 2, axis=1)
            bins = np.arange(len(odd))
            angles = (bins * (2 * quarter // len(odd)))[:, None, None]
            past = np.abs(angles - quarter)
            cosines, sines = np.where(angles > quarter, -1, 1) * table[quarter - past], table[past]
            turned = _rounded(cosines * odd + sines * odd[-bins], self.shift)
            values = np.concatenate([even + turned, even - turned])
        return values.reshape(self.length, *vector.shape[1:])


class Energies(Value):
    """For each band, the sum of H[k]² + H[-k]² over its bins. The first begins at bin 1.

    `lasts` has the last bin of each band. They rise, up to half the transform's size.
    """

    noun = "energy"

    def __init__(self, bins: Hartley, lasts: Sequence[int]) -> None:
        super().__init__(bins)
        self.length, self.bins, self.lasts = len(lasts), bins, lasts
        self._widths = np.diff([0, *lasts])
        if self._widths.min() < 1 or lasts[-1] != bins.length // 2:
            raise ValueError("each band needs a bin, and the last must end at half the transform's size")

    def _find_ends(self) -> Ends:
        (*_, radius), norm = self.bins.growth
        # The last bin is its own partner, and so counts twice.
        return _ends(0, min(int(self._widths.max()) * radius**2, norm**2 + radius**2 // 2))

    def compute(self, batch: Batch, *operands: Any) -> Any:
        squares, bins = operands[0] * operands[0], np.arange(1, self.lasts[-1] + 1)
        return np.add.reduceat(squares[bins] + squares[-bins], [0, *self.lasts[:-1]])


#: A kernel has so many taps, and sums at most so many channels.
TAPS, MOST_MIXED = 9, 8
HEAVY_TAPS = list(combinations(range(TAPS), 3))


class Kernel(NamedTuple):
    """Nine taps, `gap` rows apart, on the sum of some `channels`. Three `heavy` ones weigh 2, the rest -1.

    If it `is_padded`, each row has an output, and a tap beyond an end of the window reads that end's row.
    Otherwise only the rows whose taps all lie within it have one.
    """

    channels: Tuple[int, ...]  # noqa: UP006  # pydantic reads these
    heavy: Tuple[int, int, int]  # noqa: UP006
    gap: int
    is_padded: bool
    bias: int

    @property
    def margin(self) -> int:
        """The rows at each end that have no output."""
        return 0 if self.is_padded else TAPS // 2 * self.gap

    def outputs(self, channels: Any) -> Any:
        """By row and sample, from words by channel, row and sample."""
        rows = channels[self.channels[0]]
        for channel in self.channels[1:]:
            rows = rows + channels[channel]
        if self.is_padded:
            reach = TAPS // 2 * self.gap
            rows = rows.take(np.arange(-reach, len(rows) + reach), axis=0, mode="clip")
        count = len(rows) - (TAPS - 1) * self.gap
        taps = [rows[at * self.gap : at * self.gap + count] for at in range(TAPS)]
        found = taps[self.heavy[0]] + taps[self.heavy[1]]
        found += taps[self.heavy[2]]
        found <<= 1
        for at, tap in enumerate(taps):
            if at not in self.heavy:
                found -= tap
        return found


class KernelCount(Value):
    """How many outputs of this turn's kernel lie above its bias. It reads a window of so many `rows`.

    Each channel's words first lose as many low bits as its entry of `shifts` says, rounding down.
    """

    noun = "count"

    def __init__(
        self, turn: Turn, kernels: Sequence[Kernel], shifts: Sequence[int], rows: int, word: Need
    ) -> None:
        super().__init__(turn)
        self.kernels, self.shifts, self.rows, self.word = kernels, shifts, rows, word
        #: The bounds of a sum of channels, and of an output and each sum on the way to it.
        low, high = (
            pick(sum(end >> shifts[channel] for channel in kernel.channels) for kernel in kernels)
            for pick, end in ((min, min(word.span[0], 0)), (max, max(word.span[1], 0)))
        )
        self.mixed: Span = low, high
        self.filtered: Span = 6 * (low - high), 6 * (high - low)

    @cached_property
    def tables(self) -> dict[str, list[int]]:
        """The kernels as a device keeps them. Those of a turn's `channels` begin at its entry of `firsts`."""
        kernels = self.kernels
        return {
            "firsts": np.cumsum([0, *(len(each.channels) for each in kernels)]).tolist(),
            "channels": [channel for each in kernels for channel in each.channels],
            "shifts": list(self.shifts),
            "heavy": [sum(1 << at for at in each.heavy) for each in kernels],
            "gaps": [each.gap for each in kernels],
            "margins": [each.margin for each in kernels],
            "biases": [each.bias for each in kernels],
        }

    def _find_ends(self) -> Ends:
        return _ends(0, self.rows)

    @property
    def working_bits(self) -> int:
        return signed_bits(*self.filtered)

    def variables(self) -> dict[str, Need]:
        point = self.word.fraction_bits
        return {
            "mixed": Need(point, self.mixed),
            "filtered": Need(point, self.filtered),
            **super().variables(),
        }

    def stored(self) -> list[Stored]:
        return [Stored(self.rows, signed_bits(*self.mixed), False), *map(Stored.table, self.tables.values())]

    def compute(self, batch: Batch, *operands: Any) -> Any:
        dtype = np.int16 if self.working_bits <= 16 else np.int32 if self.working_bits <= 32 else batch.dtype
        words = batch.given["window"][..., : len(self.shifts)] >> np.array(self.shifts)
        channels, before = np.array(words.T, dtype, order="C"), None
        counts = np.empty(batch.shape[::-1], np.int64)
        for count, kernel in zip(counts, self.kernels):
            if kernel[:-1] != before:  # several biases may share their outputs
                before, outputs = kernel[:-1], kernel.outputs(channels)
            count[:] = (outputs > kernel.bias).view(np.uint8).sum(axis=0, dtype=np.uint16)
        return counts.T


def larger(a: Operand, b: Operand) -> Value:
    """The larger of two values, element by element."""
    return _extreme(_value(a), _value(b), is_larger=True)


def smaller(a: Operand, b: Operand) -> Value:
    """The smaller of two values, element by element."""
    return _extreme(_value(a), _value(b), is_larger=False)


def within(value: Value, low: Operand, high: Operand) -> Value:
    """A value, clamped to two ends."""
    return smaller(larger(value, low), high)


def choice(flag: Value, yes: Operand, no: Operand) -> Value:
    """`yes` where a flag is set, and else `no`. Both are numbers."""
    if isinstance(flag, Constant):
        return _value(yes if flag.value else no)
    return Choice(flag, _value(yes), _value(no))


def total(vector: Value) -> Value:
    """The sum of a vector's elements."""
    return Reduction("total", vector)


def least(vector: Value) -> Value:
    """The least of a vector's elements."""
    return Reduction("least", vector)


def greatest(vector: Value) -> Value:
    """The greatest of a vector's elements."""
    return Reduction("greatest", vector)


@dataclass(frozen=True, eq=False)
class Routine:
    """All that some `outputs` need, in `turns`. At its end each state in `updates` takes its new value.

    A device writes vectors in place and in order, so none may follow from one that is updated before it.
    """

    name: str
    outputs: Mapping[str, Value]
    updates: Mapping[Register, Value] = field(default_factory=dict)
    turns: int = 1

    def __post_init__(self) -> None:
        written: set[Value] = set()
        for state, value in self.updates.items():
            if value.span[0] < state.span[0] or value.span[1] > state.span[1]:
                raise ValueError(f"an update may take {state.name} beyond its bounds; clamp it")
            if value.length != state.length or written.intersection(_vectors_in(value)):
                raise ValueError(f"the update of {state.name} has another length, or reads an earlier one")
            written.add(state)

    @cached_property
    def names(self) -> dict[Value, str]:
        """Each operation, after its operands, with a name that no other has.

        One that was given none is called after the first result that it goes into.
        """
        found: dict[Value, str] = {}
        results = {value: f"next_{state.name}" for state, value in self.updates.items()}
        results.update((value, label) for label, value in self.outputs.items())

        def visit(value: Value, stem: str) -> None:
            if value not in found:
                own = value.name or results.get(value)
                for each in value.operands:
                    visit(each, own or stem)
                found[value] = unique(own or f"{stem}_{value.noun}", found.values())

        for value in (*self.outputs.values(), *self.updates, *self.updates.values()):
            visit(value, "")
        return found

    @cached_property
    def states(self) -> list[Register]:
        """The registers that it reads or changes."""
        return [each for each in self.names if isinstance(each, Register)]

    @cached_property
    def working_bits(self) -> int:
        """The most bits that any of its operations needs."""
        return max((each.working_bits for each in self.names), default=0)

    def stored(self) -> list[Stored]:
        """The arrays of all its operations."""
        return [each for value in self.names for each in value.stored()]

    def alongside(self, first: Value, known: Container[Value]) -> list[Reduction]:
        """The reductions that one loop over the operand of `first` can find too, from what is `known`."""

        def is_ready(vector: Value) -> bool:
            return all(each in known for each in beneath(vector))

        return [
            each
            for each in self.names
            if isinstance(each, Reduction) and each is not first and each not in known
            if each.operands[0].length == first.operands[0].length and is_ready(each.operands[0])
        ]

    def run(self, given: Mapping[str, Any], shape: tuple[int, ...], dtype: Any = None) -> dict[str, Any]:
        """The outputs for a batch of this shape, in any `dtype` that holds all. `given` has the states."""
        found = self._computed(
            Batch(given, shape, dtype or (np.int64 if self.working_bits <= 64 else object))
        )
        outputs = {}
        for label, value in self.outputs.items():
            wanted = (value.length, *shape) if value.length else shape
            result = found[value]
            is_whole = isinstance(result, np.ndarray) and result.shape == wanted
            outputs[label] = result if is_whole else np.broadcast_to(result, wanted)
        return outputs

    def _computed(self, batch: Batch) -> dict[Value, Any]:
        found: dict[Value, Any] = {}
        for value in self.names:
            found[value] = value.compute(batch, *[found[each] for each in value.operands])
        return found


class Text:
    """An integer or a flag that is not known yet, as Python. An operation on it gives more of that."""

    def __init__(self, code: str) -> None:
        self._code = code

    def __repr__(self) -> str:
        return self._code

    def then(self, expression: str) -> Text:
        """A further value."""
        return Text(f"({expression})")


def _spell(method: str, form: str) -> None:
    setattr(Text, f"__{method}__", lambda a, b: a.then(form.format(a, b)))


for _method, _sign in {
    "add": "+",
    "sub": "-",
    "mul": "*",
    "lshift": "<<",
    "rshift": ">>",
    "and": "&",
    "or": "|",
}.items():
    _spell(_method, f"{{0}} {_sign} {{1}}")
    _spell(f"r{_method}", f"{{1}} {_sign} {{0}}")
for _method, _sign in {"lt": "<", "gt": ">", "eq": "==", "ne": "!="}.items():
    _spell(_method, f"{{0}} {_sign} {{1}}")


def _vectors_in(value: Value) -> Iterator[Value]:
    """A vector, and those whose elements it follows from."""
    if value.length:
        yield value
        for each in value.operands:
            yield from _vectors_in(each)


def beneath(vector: Value) -> Iterator[Value]:
    """What must be whole before a loop can go over a vector: the scalars and the transforms in it."""
    if isinstance(vector, Hartley) or not vector.length:
        if not isinstance(vector, (Constant, Input, Turn)):
            yield vector
    else:
        for each in vector.operands:
            yield from beneath(each)


def unique(wanted: str, taken: Container[str]) -> str:
    """A name, with a number after it if it is taken."""
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}{number}"
    return name


def leading_one(raw: Any) -> Any:
    """The place of the highest set bit of a positive integer, or of each in an array."""
    if isinstance(raw, int):
        return raw.bit_length() - 1
    if isinstance(raw, Text):
        return raw.then(f"{raw}.bit_length() - 1")
    if raw.dtype == object:
        return np.frompyfunc(leading_one, 1, 1)(raw)
    places = np.frexp(raw.astype(np.float64))[1].astype(np.int64) - 1
    return places - (raw >> places == 0)  # the float may have been rounded up to a power of two


def _value(given: Operand) -> Value:
    return given if isinstance(given, Value) else Constant(given)


def _joined(kind: str, a: Value, b: Value) -> Value:
    for known, other in ((a, b), (b, a)):
        if isinstance(known, Constant):
            return other if known.value == (kind == "and") else known
    return Gate(kind, a, b)


def _extreme(a: Value, b: Value, *, is_larger: bool) -> Value:
    for low, high in ((a, b), (b, a)):
        winner = high if is_larger else low
        if low.span[1] <= high.span[0] and winner.length == max(a.length, b.length):
            return winner
    return Extreme(a, b, is_larger=is_larger)


def _ends(low: Any, high: Any) -> Ends:
    return np.array(low, object, ndmin=1), np.array(high, object, ndmin=1)


def _hull(a: Value, b: Value) -> Ends:
    return np.minimum(a.ends[0], b.ends[0]), np.maximum(a.ends[1], b.ends[1])


def _rounded(raw: Any, shift: int) -> Any:
    """Without so many low bits, to nearest and ties upward. It changes an array in place."""
    if shift:
        raw += 1 << shift - 1
        raw >>= shift
    return raw


def _root(value: int) -> int:
    """At least the square root."""
    return math.isqrt(value) + 1


def _larger(raw: Any, number: int) -> Any:
    if isinstance(raw, Text):
        return raw.then(f"{raw} if {raw} > {number} else {number}")
    return max(raw, number) if isinstance(raw, int) else np.maximum(raw, number)


def _where(batch: Batch, flags: Any, yes: Any, no: Any) -> Any:
    if isinstance(flags, Text):
        return flags.then(f"{yes} if {flags} else {no}")
    if not isinstance(flags, np.ndarray):
        return yes if flags else no
    return np.where(flags, np.asarray(yes, batch.dtype), np.asarray(no, batch.dtype))
