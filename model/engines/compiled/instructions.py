"""A program's operations as engine.cpp takes them.

The engine's array 0 holds zeros, and stands in for a term that a sum lacks. A program's arrays follow it.
"""

import math
from enum import IntEnum
from fractions import Fraction

from oselm.model.engines.compiled.library import WIDE_BITS, Instruction, wide
from oselm.model.program.program import Addend, Interpolated, Operation, Program, Quotient, Rectified, Sum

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


def slot(array: int) -> int:
    """The engine's number for an array of the program."""
    return array + 1


def slot_sizes(program: Program) -> list[int]:
    """The elements of each of the engine's arrays."""
    if any((array.bounds.magnitude + 1).bit_length() > MOST_BITS for array in program.arrays):
        raise TooWide
    sizes = [math.prod(array.shape) for array in program.arrays]
    return [max(sizes), *sizes]


def instruction(program: Program, operation: Operation) -> Instruction:
    """Its counter is the variable's place in the formats, or if it is not counted the place after them."""
    if isinstance(operation, Rectified):
        return Instruction(kind=Kind.RECTIFY, out=slot(operation.out), left=slot(operation.z))
    if isinstance(operation, Interpolated):
        return _interpolated(program, operation)
    made = _sum(program, operation) if isinstance(operation, Sum) else _quotient(program, operation)
    names, fmt = list(program.formats), program.formats[operation.variable]
    made.out = slot(operation.out)
    made.counter = names.index(operation.variable) if operation.counted else len(names)
    made.least, made.greatest = wide(fmt.minimum), wide(fmt.maximum)
    return made


def _sum(program: Program, operation: Sum) -> Instruction:
    """In LSBs of the variable: `product` left right + (`wholes` + `fractions`) of `first` and `second`.

    The same coefficients are the `factors` times `unit`, which is 2**-`shift`.
    """
    product, scale = operation.product, 1 << operation.shift
    first, second = [*operation.addends] + [Addend(0, -1)] * (2 - len(operation.addends))
    factors = product.coefficient if product else 0, first.coefficient, second.coefficient
    _check(scale + operation.bounds.magnitude + sum(map(abs, factors)))
    coefficients = [Fraction(factor, scale) for factor in factors]
    wholes = [round(each) for each in coefficients[1:]]
    fractions = [each - whole for each, whole in zip(coefficients[1:], wholes, strict=True)]
    if any(Fraction(float(each)) != each for each in (coefficients[0], *wholes, *fractions)):
        raise TooWide
    rows, columns = program.arrays[operation.out].shape
    made = Instruction(
        kind=Kind.SYMMETRIC if product and product.symmetric else Kind.SUM,
        rows=rows,
        inner=1,
        columns=columns,
        first=slot(first.array),
        second=slot(second.array),
        shift=operation.shift,
        product=float(coefficients[0]),
        fractions=tuple(map(float, fractions)),
        wholes=tuple(map(float, wholes)),
        unit=1 / scale,
        factors=tuple(map(wide, factors)),
    )
    if product:
        made.left, made.right = slot(product.left.array), slot(product.right.array)
        made.inner, made.transposed = product.inner, product.right.transposed and product.inner > 1
    return made


def _quotient(program: Program, operation: Quotient) -> Instruction:
    """`left` by `right`, each times one of the `factors`. `fractions` has those as doubles."""
    sides = operation.top, operation.bottom
    _check(2 * sum(side.coefficient * (program.arrays[side.array].bounds.magnitude + 1) for side in sides))
    return Instruction(
        kind=Kind.DIVIDE,
        left=slot(operation.top.array),
        right=slot(operation.bottom.array),
        factors=tuple(wide(side.coefficient) for side in sides),
        fractions=tuple(float(side.coefficient) for side in sides),
    )


def _interpolated(program: Program, operation: Interpolated) -> Instruction:
    out, z, knots, shift, rise = operation
    arrays = program.arrays
    sizes = (
        arrays[z].bounds.magnitude + 1 << rise,
        arrays[knots].shape[1] << shift,
        2 << arrays[out].fraction_bits,
    )
    if max(sizes).bit_length() >= MOST_BITS:
        raise TooWide
    return Instruction(
        kind=Kind.INTERPOLATE, out=slot(out), left=slot(z), right=slot(knots), shift=shift, rise=rise
    )


def _check(most: int) -> None:
    if most.bit_length() > WIDE_BITS - 3:
        raise TooWide
