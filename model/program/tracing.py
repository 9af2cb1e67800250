"""An arithmetic that computes nothing, and writes down how each variable follows from earlier ones.

Every value of an algorithm is a sum of stored matrices and of products of two, with exact coefficients.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

from oselm.model.algorithms.activation import Activation
from oselm.model.algorithms.arithmetic import Arithmetic, Value
from oselm.model.engines.compiled.library import WIDE_BITS, Instruction, wide
from oselm.model.numbers.exact import Exact, Ints
from oselm.model.numbers.formats import Format

#: The widest stored word, with its sign. One bit of the 128 is left for what lies just outside a format.
MOST_BITS = 127


class TooWide(Exception):
    """The compiled engine cannot hold a word or a sum."""


class Kind(IntEnum):
    """As in engine.cpp."""

    SUM = 0
    SYMMETRIC = 1
    DIVIDE = 2
    RECTIFY = 3
    INTERPOLATE = 4


class Stored(NamedTuple):
    """The raw integers of one of the engine's arrays, none of which is greater in magnitude than `most`."""

    array: int
    most: int
    transposed: bool = False

    @property
    def T(self) -> "Stored":
        return self._replace(transposed=not self.transposed)


class Term(NamedTuple):
    """One factor, or two: as matrices over `inner` elements, element by element with none, or `symmetric`."""

    factors: tuple[Stored, ...]
    inner: int = 0
    symmetric: bool = False


@dataclass(frozen=True)
class Sum:
    """A value of the algorithm, for one sample. `is_ones` tells of a constant whose elements are all 1."""

    shape: tuple[int, int]
    terms: Mapping[Term, Fraction]
    is_ones: bool = False

    def scaled(self, factor: Fraction) -> "Sum":
        return Sum(self.shape, {term: factor * value for term, value in self.terms.items()})

    def only(self) -> tuple[Stored, Fraction]:
        """The one stored matrix of which this is a multiple."""
        ((term, coefficient),) = self.terms.items()
        (factor,) = term.factors
        return factor, coefficient

    def times(self, other: "Sum", shape: tuple[int, int], inner: int, symmetric: bool = False) -> "Sum":
        (left, a), (right, b) = self.only(), other.only()
        return Sum(shape, {Term((left, right), inner, symmetric): a * b})

    @property
    def T(self) -> "Sum":
        terms = {
            term._replace(factors=tuple(factor.T for factor in reversed(term.factors))): value
            for term, value in self.terms.items()
        }
        return Sum((self.shape[1], self.shape[0]), terms)

    def __add__(self, other: "Sum") -> "Sum":
        assert self.shape == other.shape
        terms = {**self.terms, **other.terms}
        return Sum(
            self.shape, {term: self.terms.get(term, Fraction()) + other.terms.get(term, 0) for term in terms}
        )

    def __sub__(self, other: "Sum") -> "Sum":
        return self + other.scaled(Fraction(-1))

    def __mul__(self, other: "Sum") -> "Sum":
        return other @ self if other.shape == (1, 1) else self.times(other, self.shape, 0)

    def __matmul__(self, other: "Sum") -> "Sum":
        ((term, coefficient),) = self.terms.items()
        if len(term.factors) == 1:
            return self.times(other, (self.shape[0], other.shape[1]), self.shape[1])
        assert other.is_ones and other.shape[1] == 1  # the sum of a row of products is a dot product
        left, right = term.factors
        return self if term.inner else Sum((1, 1), {Term((left, right.T), self.shape[1]): coefficient})


class Tracer(Arithmetic):
    """`sizes` has each array's elements, and `constants` what some hold. Array 0 is for absent terms.

    `instructions` grows by one for each variable. Its counter is the name's place in `formats`, or with no
    `counting` the place after the last.
    """

    def __init__(self, formats: Mapping[str, Format]) -> None:
        self.formats, self.counting = formats, True
        self.sizes: list[int] = [1]
        self.constants: dict[int, Ints] = {}
        self.instructions: list[Instruction] = []

    def variable(self, name: str, shape: tuple[int, int]) -> Sum:
        """A new array in a variable's format."""
        fmt = self.formats[name]
        return self._new(shape, 1 << fmt.signed_width - 1, fmt.fraction_bits)

    def _new(self, shape: tuple[int, int], most: int, fraction_bits: int, is_ones: bool = False) -> Sum:
        if most.bit_length() > MOST_BITS:
            raise TooWide
        self.sizes.append(math.prod(shape))
        self.sizes[0] = max(self.sizes)
        return Sum(
            shape, {Term((Stored(len(self.sizes) - 1, most),)): Fraction(1, 1 << fraction_bits)}, is_ones
        )

    def lift(self, value: Exact) -> Value:
        raw, (rows, columns) = value.raw, value.shape
        low, high = int(raw.min()), int(raw.max())
        self.constants[len(self.sizes)] = raw
        return self._new(
            (rows, columns), max(-low, high), value.fraction_bits, low == high == 1 << value.fraction_bits
        )

    def halve(self, value: Value, times: int) -> Value:
        return value.scaled(Fraction(1, 1 << times))

    def downdate(self, name: str, base: Value, a: Value, b: Value) -> Value:
        return self.keep(name, base - a.times(b, base.shape, 1, symmetric=True))

    def keep(self, name: str, value: Value) -> Value:
        """In LSBs of the variable: `product` left right + (`wholes` + `fractions`) of `first` and `second`.

        The same coefficients are the `factors` times `unit`, which is 2**-`shift`.
        """
        terms = value.scaled(Fraction(1 << self.formats[name].fraction_bits)).terms
        plain = [term for term in terms if len(term.factors) == 1]
        (product,) = [term for term in terms if term not in plain] or [Term((Stored(0, 0),) * 2, 1)]
        (left, right), (rows, columns) = product.factors, value.shape
        plain += [Term((Stored(0, 0),))] * (2 - len(plain))
        first, second = (term.factors[0] for term in plain)
        assert product.inner == 1 or (product.inner and rows == 1)
        assert 1 in value.shape or not (first.transposed or second.transposed)
        coefficients = [terms.get(term, Fraction()) for term in (product, *plain)]
        scale = max(each.denominator for each in coefficients)
        factors = [int(each * scale) for each in coefficients]
        sizes = product.inner * left.most * right.most, first.most, second.most
        _check(scale + sum(abs(factor) * (size + 1) for factor, size in zip(factors, sizes, strict=True)))
        wholes = [round(each) for each in coefficients[1:]]
        fractions = [each - whole for each, whole in zip(coefficients[1:], wholes, strict=True)]
        if any(Fraction(float(each)) != each for each in (coefficients[0], *wholes, *fractions)):
            raise TooWide
        return self._write(
            name,
            value.shape,
            kind=Kind.SYMMETRIC if product.symmetric else Kind.SUM,
            rows=rows,
            inner=product.inner,
            columns=columns,
            left=left.array,
            right=right.array,
            transposed=right.transposed and product.inner > 1,
            first=first.array,
            second=second.array,
            shift=scale.bit_length() - 1,
            product=float(coefficients[0]),
            fractions=tuple(map(float, fractions)),
            wholes=tuple(map(float, wholes)),
            unit=1 / scale,
            factors=tuple(map(wide, factors)),
        )

    def divide(self, name: str, numerator: Value, denominator: Value) -> Value:
        """`left` by `right`, each times one of the `factors`. `fractions` has those as doubles."""
        (top, a), (bottom, b) = numerator.only(), denominator.only()
        factors = (a / b * (1 << self.formats[name].fraction_bits)).as_integer_ratio()
        _check(2 * (factors[0] * top.most + factors[1] * bottom.most))
        return self._write(
            name,
            numerator.shape,
            kind=Kind.DIVIDE,
            left=top.array,
            right=bottom.array,
            factors=tuple(map(wide, factors)),
            fractions=tuple(map(float, factors)),
        )

    def activate(self, activation: Activation, value: Value) -> Value:
        """Of `left`, which shifted up by `rise` lies among the knots `right`, 2**`shift` apart."""
        (z, unit), table = value.only(), activation.table
        bits = unit.denominator.bit_length() - 1
        if table is None:
            out, fields = self._new(value.shape, z.most, bits), {"kind": int(Kind.RECTIFY)}
        else:
            shift, rise = max(bits - table.step_bits, 0), max(table.step_bits - bits, 0)
            if (
                max(z.most << rise, len(table.values) << shift, 2 << table.fraction_bits + shift).bit_length()
                >= MOST_BITS
            ):
                raise TooWide
            values = self.lift(Exact.of(table.values, 0)).only()[0]
            out = self._new(value.shape, values.most << shift, table.fraction_bits + shift)
            fields = {"kind": Kind.INTERPOLATE, "right": values.array, "shift": shift, "rise": rise}
        self.instructions.append(Instruction(out=out.only()[0].array, left=z.array, **fields))
        return out

    def _write(self, name: str, shape: tuple[int, int], **fields: object) -> Sum:
        out, fmt = self.variable(name, shape), self.formats[name]
        counter = list(self.formats).index(name) if self.counting else len(self.formats)
        limits = {"least": wide(fmt.minimum), "greatest": wide(fmt.maximum)}
        self.instructions.append(Instruction(out=out.only()[0].array, counter=counter, **limits, **fields))
        return out


def _check(most: int) -> None:
    if most.bit_length() > WIDE_BITS - 3:
        raise TooWide
