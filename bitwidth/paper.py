"""Size the paper's datapath: methods `aa`, `ia` and `sim`."""

import math
from collections.abc import Iterable

import numpy as np

from oselm.bitwidth.one_step import (
    AffineArithmetic,
    IntervalArithmetic,
    QuantisedStart,
    Ranges,
    analyse_one_step,
)
from oselm.bitwidth.sampled import analyse_by_sampling
from oselm.model.algorithms.activation import IDENTITY, Activation
from oselm.model.algorithms.paper import PaperAlgorithm
from oselm.model.design.sized import given_intervals
from oselm.model.engines.floating import FloatArithmetic, initialise
from oselm.model.numbers.exact import Exact, Floats
from oselm.model.numbers.formats import MAX_WIDTH, Format
from oselm.support.errors import DesignError

DEFAULT_FRACTION_BITS = 28
TABLE_SIZE = 512  # one block RAM
_GIVEN = ("x", "t", "alpha", "b")


def paper_format(low: float, high: float, fraction_bits: int, *, extra_bits: int = 0) -> Format:
    """The paper's rule: ⌈log2(max(|low|, |high|) + 1)⌉ integer bits, and one more for a sign."""
    signed = low < 0
    integer_bits = math.ceil(max(-low, high)).bit_length() + signed + extra_bits
    if integer_bits + fraction_bits > MAX_WIDTH:
        raise DesignError(f"a variable needs more than {MAX_WIDTH} bits; give a larger --ridge")
    return Format(signed, integer_bits, fraction_bits)


def quantised_start(
    alpha: Floats,
    b: Floats,
    x: Floats,
    t: Floats,
    ridge: float,
    fraction_bits: int,
    activation: Activation = IDENTITY,
    *,
    detects: bool = False,
) -> QuantisedStart:
    """Round the constants, fit the initial rows with them, and round that state."""
    if activation.needs_table:
        activation = activation.tabulated(TABLE_SIZE)
    weights, bias = Exact.nearest(alpha, fraction_bits), Exact.nearest(b, fraction_bits)
    state = initialise(PaperAlgorithm(FloatArithmetic(), weights, bias, activation).hidden(x), t, ridge)
    P, beta = (Exact.nearest(matrix, fraction_bits) for matrix in state)
    return QuantisedStart(weights, bias, P, beta, activation, detects)


def analyse(
    method: str, start: QuantisedStart, online: Iterable[tuple[Floats, Floats]], rng: np.random.Generator
) -> Ranges:
    """The interval of every input, constant and variable. Only `sim` uses `online` and `rng`."""
    if method == "sim":
        found = analyse_by_sampling(start, online, rng)
    else:
        arithmetic = {"aa": AffineArithmetic, "ia": IntervalArithmetic}[method]
        found = analyse_one_step(start, arithmetic(start.fraction_bits))
    for name, initial in (("P", start.P.floats()), ("beta", start.beta.floats())):
        found[name] = (min(found[name][0], float(initial.min())), max(found[name][1], float(initial.max())))
    variables = PaperAlgorithm.variables(start.activation, detects=start.detects)
    return given_intervals(start.alpha, start.b) | {name: found[name] for name in variables}


def formats_for(ranges: Ranges, fraction_bits: int, *, extra_bit: bool = False) -> dict[str, Format]:
    """A format for each interval. `extra_bit` widens every computed variable, as the paper does for `sim`."""
    return {
        name: paper_format(*ends, fraction_bits, extra_bits=extra_bit and name not in _GIVEN)
        for name, ends in ranges.items()
    }
