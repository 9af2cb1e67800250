"""Size the paper's datapath: methods `aa`, `ia` and `sim`."""

import math
from collections.abc import Iterable

import numpy as np

from oselm.bitwidth.one_step import AffineArithmetic, IntervalArithmetic, Ranges, Start, analyse_one_step
from oselm.bitwidth.sampled import analyse_by_sampling
from oselm.model.design import DesignError
from oselm.model.exact import Exact, Floats
from oselm.model.floating import FloatArithmetic, initialise
from oselm.model.formats import MAX_WIDTH, Format
from oselm.model.paper import PaperAlgorithm

DEFAULT_FRACTION_BITS = 28


def paper_format(low: float, high: float, fraction_bits: int, *, extra_bits: int = 0) -> Format:
    """The paper's rule: ⌈log2(max(|low|, |high|) + 1)⌉ integer bits, and one more for a sign."""
    signed = low < 0
    integer_bits = math.ceil(max(-low, high)).bit_length() + signed + extra_bits
    if integer_bits + fraction_bits > MAX_WIDTH:
        raise DesignError(f"a variable needs more than {MAX_WIDTH} bits; give a larger --ridge")
    return Format(signed, integer_bits, fraction_bits)


def quantised_start(
    alpha: Floats, b: Floats, x: Floats, t: Floats, ridge: float, fraction_bits: int
) -> Start:
    """Round the constants, fit the initial rows with them, and round that state."""
    weights, bias = Exact.nearest(alpha, fraction_bits), Exact.nearest(b, fraction_bits)
    P, beta = initialise(PaperAlgorithm(FloatArithmetic(), weights, bias).hidden(x), t, ridge)
    return Start(weights, bias, Exact.nearest(P, fraction_bits), Exact.nearest(beta, fraction_bits))


def analyse(
    method: str, start: Start, online: Iterable[tuple[Floats, Floats]], rng: np.random.Generator
) -> Ranges:
    """The interval of every input, constant and variable. Only `sim` uses `online` and `rng`."""
    if method == "sim":
        found = analyse_by_sampling(start, online, rng)
    else:
        arithmetic = {"aa": AffineArithmetic, "ia": IntervalArithmetic}[method]
        found = analyse_one_step(start, arithmetic(start.fraction_bits))
    for name, initial in (("P", start.P.floats()), ("beta", start.beta.floats())):
        found[name] = (min(found[name][0], float(initial.min())), max(found[name][1], float(initial.max())))
    given = {"x": (0.0, 1.0), "t": (0.0, 1.0), "alpha": (-1.0, 1.0), "b": (-1.0, 1.0)}
    return given | {name: found[name] for name in PaperAlgorithm.variables}


def formats_for(ranges: Ranges, fraction_bits: int, *, extra_bit: bool = False) -> dict[str, Format]:
    """A format for each interval. `extra_bit` widens every computed variable, as the paper does for `sim`."""
    return {
        name: paper_format(*ends, fraction_bits, extra_bits=extra_bit and name in PaperAlgorithm.variables)
        for name, ends in ranges.items()
    }
