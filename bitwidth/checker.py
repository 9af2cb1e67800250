"""Verify a certificate in exact rational arithmetic. The numbered steps are those of docs/proof.md.

It shares no logic with the search, and uses no stored interval. It relies on `Design` to have
validated the shapes, and that every stored integer fits its format.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from oselm.host.definite import exact_product
from oselm.host.invariants import Invariants, exceeds
from oselm.model.design import Design
from oselm.model.exact import Ints


class Refuted(Exception):
    """The certificate does not hold. The message names the step that fails."""


@dataclass(frozen=True)
class Proof:
    """What holds at every step: the range of each variable, and the bounds on each error."""

    ranges: dict[str, tuple[Fraction, Fraction]]
    bounds: dict[str, Fraction]


def invariants_of(design: Design) -> Invariants:
    """The invariants that a design claims."""
    claim = design.certificate
    if claim is None:
        raise Refuted(f"a design of method {design.method} has no certificate; use --method proven")
    P_bits, beta_bits = (design.formats[name].fraction_bits for name in ("P", "beta"))
    return Invariants(design.P, P_bits, beta_bits, claim.floor, claim.headroom, claim.radius)


def _root(value: Fraction | int) -> Fraction:
    """An upper bound on a square root. Every use is in a bound that grows with it."""
    return Fraction(math.isqrt(math.ceil(value * 4**200)) + 1, 2**200)


def _require(condition: bool, failure: str) -> None:
    if not condition:
        raise Refuted(failure)


def _quadratic_bound(A: Ints, M: Ints, unit: int, weights: tuple[float, ...], name: str) -> Fraction:
    """A bound on σ A M Aᵀ σᵀ / unit over σ in [-1, 1]: the trace of a diagonal matrix above A M Aᵀ."""
    _require(len(weights) == len(A), f"{name} must hold one weight per input and one for the bias")
    exact = [Fraction(weight) for weight in weights]
    common = math.lcm(*(weight.denominator for weight in exact))
    W = np.diag(np.array([int(weight * common) for weight in exact], dtype=object))
    G = exact_product(exact_product(A, M), A.T)
    _require(exceeds(Fraction(unit, common), W, G), f"{name} do not bound the hidden layer")
    return sum(exact, Fraction(0))


def verify(design: Design) -> Proof:
    """Prove that no variable of the core ever leaves its format, or raise `Refuted`."""
    invariants, claim = invariants_of(design), design.certificate
    assert claim is not None and design.leak_bits is not None and design.slack is not None
    N = design.size.hidden
    unit = {name: 2**fmt.fraction_bits for name, fmt in design.formats.items()}
    u = {name: Fraction(1, 2 * count) for name, count in unit.items()}  # the most that a rounding moves
    mu, s = Fraction(1, 2**design.leak_bits), Fraction(design.slack, unit["P"])
    floor, c, R, norm = map(Fraction, (claim.floor, claim.headroom, claim.radius, claim.norm))
    P0, beta0 = design.initial_state()
    one = np.eye(N, dtype=object)

    # Step 0: the initial state.
    violation = invariants.violation(P0, beta0)
    _require(violation is None, f"in the initial state, {violation}")
    _require(exceeds(norm * unit["P"], one, P0), "norm does not bound the eigenvalues of the initial P")

    # Step 1: before rounding, h = σ A / scale, with σ = (2x - 1, 1).
    scale = 2 * unit["alpha"] * unit["b"]
    slopes = np.array(design.alpha, dtype=object) * unit["b"]
    A = np.vstack([slopes, slopes.sum(axis=0) + 2 * unit["alpha"] * np.array(design.b, dtype=object)])
    h_error = _root(N) * u["h"]
    H = _root(_quadratic_bound(A, one, scale**2, claim.h_weights, "h_weights")) + h_error
    q0 = _quadratic_bound(A, P0, scale**2 * unit["P"], claim.q_weights, "q_weights")
    q = (_root(q0) + _root(norm) * h_error) ** 2 + c * H**2
    p, Lambda = Fraction(max(P0.diagonal()), unit["P"]) + c, norm + c

    # Steps 2 and 3: the errors of g, d, r and k, and all that reaches P.
    delta = _root(N) * u["g"]
    eta = delta * H + u["d"]
    _require(eta < 1, "the rounding of g and d can make d zero")
    r_max, k_error, g_max = 1 / (1 - eta) + u["r"], _root(N) * u["k"], _root(Lambda * q)
    epsilon_k = _root(Lambda) * eta / (3 * (1 - eta)) + g_max * u["r"] + r_max * delta + k_error
    epsilon = (
        Lambda * (eta / (4 * (1 - eta)) + q * u["r"])
        + delta * (_root(Lambda) / (1 - eta) + 2 * g_max * u["r"])
        + r_max * delta**2
        + _root(2) * k_error * (g_max + delta)
        + N * u["P"]
    )

    # Steps 4 and 5: P keeps its ceiling and its floor.
    _require(s > epsilon, f"a slack of {design.slack} LSBs does not outweigh the rounding")
    _require(mu * c >= s + epsilon, "the leak does not outweigh the slack: P can pass its ceiling")
    _require((1 - mu) * floor / (1 + floor * H**2) + s - epsilon >= floor, "P can fall below its floor")

    # Step 6: beta keeps its radius.
    growth = (1 - mu) * (1 + epsilon_k**2 * (1 / floor + H**2) * (1 + q))
    rho, w = 1 + u["err"], u["beta"] * _root(N / floor)
    _require(_root(growth * (R**2 + rho**2)) + w <= R, "the leak does not hold beta within its radius")

    # Step 7: the ranges.
    reach = np.abs(slopes).sum(axis=0)
    magnitudes = {
        "g": _root(p * q) + u["g"],
        "k": _root(p) / 2 + epsilon_k,
        "err": rho + _root(q) * R,
        "P": p,
        "beta": _root(p) * R,
        "y": _root(q) * R + u["y"],
    }
    ranges = {
        "h": (Fraction(min(A[-1] - reach), scale) - u["h"], Fraction(max(A[-1] + reach), scale) + u["h"]),
        "d": (1 - eta, 1 + q + eta),
        "r": (Fraction(0), r_max),
        **{name: (-magnitude, magnitude) for name, magnitude in magnitudes.items()},
    }
    for name in design.variables:
        fmt, (low, high) = design.formats[name], ranges[name]
        _require(
            fmt.minimum <= math.ceil(low * unit[name]) and math.floor(high * unit[name]) <= fmt.maximum,
            f"the format {fmt} of {name} is narrower than its proven range",
        )
    bounds = {"H": H, "q": q, "delta": delta, "eta": eta, "epsilon_k": epsilon_k, "epsilon": epsilon, "w": w}
    return Proof({name: ranges[name] for name in design.variables}, bounds)
