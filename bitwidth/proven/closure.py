"""The search's own reading of the proof: which fraction bits close it, and which formats follow.

The formulas are those of docs/proof.md. The checker has its own copy of them on purpose.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from oselm.bitwidth.proven.hidden import MARGIN
from oselm.bitwidth.proven.price import Price
from oselm.model.numbers.formats import MAX_WIDTH, Format

#: The least ratio of slack to rounding error. What the slack has to spare sets the floor of P.
SPARE = 1.0625

Bits = Mapping[str, int]
_GAIN_PATH = ("g", "d", "r", "k")


@dataclass(frozen=True)
class Outset:
    """What the proof needs to know of the constants and the initial state, rounding included."""

    hidden: int
    outputs: int
    ranges: Mapping[str, tuple[float, float]]  # of h, and of any z
    H: float  # at least ‖h‖
    q0: float  # at least h P₀ hᵀ
    diagonal: float  # of P₀, the greatest
    least: float  # eigenvalue of P₀
    greatest: float
    radius: float  # at least √(betaᵀ P₀⁻¹ beta)
    given: Mapping[str, Format]  # the formats of x, t, alpha and b
    price: Price  # the target's
    headroom: float = 0.0  # the least that covers a state which is to be shipped


@dataclass(frozen=True)
class Closure:
    """Fraction bits and a slack for which the proof closes, with what follows from them."""

    slack: int
    epsilon: float
    floor: float
    headroom: float
    radius: float
    intervals: dict[str, tuple[float, float]]
    formats: dict[str, Format]
    price: Price

    @property
    def cost(self) -> tuple[int, int, int]:
        """What to minimise, in order: the target's price, the bits of P, then all bits."""
        return (
            self.price.of(self.formats),
            self.formats["P"].width,
            sum(fmt.width for fmt in self.formats.values()),
        )


def _half(bits: int) -> float:
    return math.ldexp(0.5, -bits)


def close(outset: Outset, bits: Bits, leak_bits: int, slack: int) -> Closure | None:
    """The closure for these fraction bits, or None. Those of beta are raised as far as pays."""
    N, H, mu = outset.hidden, outset.H, math.ldexp(1, -leak_bits)
    s = math.ldexp(slack, -bits["P"])
    # Allowing for the most rounding that this slack may face avoids a fixed point in c and epsilon.
    c = max((s + s / SPARE) / mu * MARGIN, outset.headroom)
    p, top, q = outset.diagonal + c, outset.greatest + c, outset.q0 + c * H * H

    g_error, k_error, u_r = math.sqrt(N) * _half(bits["g"]), math.sqrt(N) * _half(bits["k"]), _half(bits["r"])
    d_error = g_error * H + _half(bits["d"])
    if d_error > 0.25 or outset.least <= 0:
        return None
    inverse, g_norm = 1 / (1 - d_error), math.sqrt(top * q)
    gain_error = math.sqrt(top) * d_error * inverse / 3 + g_norm * u_r + (inverse + u_r) * g_error + k_error
    epsilon = (
        top * d_error * inverse / 4 + top * q * u_r + g_error * (math.sqrt(top) * inverse + 2 * g_norm * u_r)
    )
    epsilon += (
        (inverse + u_r) * g_error**2 + math.sqrt(2) * k_error * (g_norm + g_error) + N * _half(bits["P"])
    )
    if epsilon * SPARE > s:
        return None

    # The floor is the positive root of H² λ² + (μ - spare H²) λ - spare.
    spare = s - epsilon * MARGIN
    linear = mu - spare * H * H
    root = math.sqrt(linear**2 + 4 * H * H * spare)
    floor = (
        min(2 * spare / (root + linear) if linear > 0 else (root - linear) / (2 * H * H), outset.least)
        / MARGIN
    )
    decay = mu - (1 - mu) * gain_error**2 * (1 / floor + H * H) * (1 + q) * MARGIN
    if decay < mu / 2:
        return None

    # Coarser than this, the rounding of beta would add to its integer bits what it saves in fraction bits.
    beta_bits = max(bits["beta"], math.ceil(math.log2(math.sqrt(N / floor / mu))))
    w, rho = _half(beta_bits) * math.sqrt(N / floor), 1 + _half(bits["err"])
    steady = (w + math.sqrt((1 - decay) * (w * w + decay * rho * rho))) / decay
    R = max(steady, outset.radius) * MARGIN

    output = math.sqrt(q) * R
    magnitudes = {
        "g": math.sqrt(p * q) + _half(bits["g"]),
        "k": math.sqrt(p) / 2 + gain_error,
        "err": output + rho,
        "P": p,
        "beta": math.sqrt(p) * R,
    }
    if "y" in bits:
        magnitudes["y"] = output + _half(bits["y"])
    intervals = {name: (-size * MARGIN, size * MARGIN) for name, size in magnitudes.items()}
    intervals |= {
        **outset.ranges,
        "d": (1 - d_error, (1 + q + d_error) * MARGIN),
        "r": (0.0, inverse + u_r),
    }
    if "score" in bits:
        intervals["score"] = (0.0, outset.outputs * intervals["err"][1] ** 2 + _half(bits["score"]))
    formats = dict(outset.given)
    for name, (low, high) in intervals.items():
        point = beta_bits if name == "beta" else bits[name]
        if point + max(math.log2(max(-low, high)), 0) > MAX_WIDTH - 3:
            return None
        formats[name] = Format.covering(
            math.ceil(math.ldexp(low, point)), math.floor(math.ldexp(high, point)), point
        )
    return Closure(slack, epsilon, floor, c, R, intervals, formats, outset.price)


def candidates(
    outset: Outset, bits: Bits, leak_bits: int, slack: int, spare_bits: int = 0
) -> Iterator[Closure]:
    """Closures that share out among g, d, r and k what the rounding of P leaves of this slack."""
    N, H = outset.hidden, outset.H
    s = math.ldexp(slack, -bits["P"])
    share = (s / SPARE - N * _half(bits["P"])) / len(_GAIN_PATH)
    if share <= 0:
        return
    c = max(math.ldexp(2 * s, leak_bits), outset.headroom)
    top, q = outset.greatest + c, outset.q0 + c * H * H
    # To first order, what each variable's rounding is multiplied by on its way into P.
    gains = math.sqrt(N) * (math.sqrt(top) + top * H / 4), top / 4, top * q, math.sqrt(2 * N * top * q)
    even = [math.ceil(math.log2(gain / share / 2)) + spare_bits for gain in gains]

    def attempt(offsets: tuple[int, ...]) -> Closure | None:
        path = {name: max(a + b, 2) for name, a, b in zip(_GAIN_PATH, even, offsets, strict=True)}
        return close(outset, {**bits, **path}, leak_bits, slack)

    # The invariant of beta may call for a finer gain than that of P does.
    finer = next((extra for extra in range(64) if attempt((extra,) * len(even))), None)
    if finer is not None:
        yield from filter(
            None, map(attempt, itertools.product(range(finer - 2, finer + 3), repeat=len(even)))
        )


def least_slack(outset: Outset, closure: Closure, leak_bits: int) -> Closure:
    """The same fraction bits, with as little slack as the proof allows."""
    bits = {name: fmt.fraction_bits for name, fmt in closure.formats.items()}
    for slack in range(math.ceil(math.ldexp(closure.epsilon * SPARE, bits["P"])), closure.slack):
        smaller = close(outset, bits, leak_bits, slack)
        if smaller is not None and smaller.cost <= closure.cost:
            return least_slack(outset, smaller, leak_bits)
    return closure
