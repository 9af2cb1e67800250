"""The paper's baseline, method `sim`: the ranges that random samples reach at each training step."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from oselm.bitwidth.one_step import QuantisedStart, Ranges
from oselm.model.algorithms.arithmetic import Value
from oselm.model.algorithms.base import State
from oselm.model.engines.floating import FloatArithmetic
from oselm.model.numbers.exact import Floats

PROBES_PER_STEP = 1000


@dataclass(frozen=True)
class _Outer:
    """One matrix `base + uᵀ v` for each row of u and v, never formed: 1,000 copies of P are slow."""

    u: Floats
    v: Floats
    base: Floats | None = None

    __array_ufunc__ = None  # makes NumPy leave `array + self` to the methods below

    @property
    def T(self) -> "_Outer":
        return _Outer(self.v, self.u, None if self.base is None else self.base.T)

    def __truediv__(self, scalars: Floats) -> "_Outer":
        return _Outer(self.u / scalars, self.v, None)

    def __radd__(self, base: Floats) -> "_Outer":
        return replace(self, base=base)

    def __rsub__(self, base: Floats) -> "_Outer":
        return _Outer(-self.u, self.v, base)

    def __rmatmul__(self, rows: Floats) -> Floats:
        product: Floats = np.einsum("ij,ij->i", rows, self.u)[:, None] * self.v
        return product if self.base is None else product + rows @ self.base

    def max(self) -> float:
        """The greatest element of any of the matrices."""
        u, v = self.u, self.v
        if self.base is None:
            return float(max((a * b).max() for a in (u.min(1), u.max(1)) for b in (v.min(1), v.max(1))))
        # Try the elements in the order of an upper bound, until none can beat the best.
        ends = [np.outer(a, b) for a in (u.min(0), u.max(0)) for b in (v.min(0), v.max(0))]
        ceiling = (self.base + np.max(ends, axis=0)).ravel()
        order = np.argsort(-ceiling)
        best, done = -np.inf, 0
        while done < len(order) and ceiling[order[done]] > best:
            i, j = np.unravel_index(order[done : done + 16], self.base.shape)
            best = max(best, (self.base[i, j] + u[:, i] * v[:, j]).max())
            done += 16
        return float(best)

    def min(self) -> float:
        """The least element of any of the matrices."""
        return -_Outer(-self.u, self.v, None if self.base is None else -self.base).max()


class ProbeArithmetic(FloatArithmetic):
    """Float64 on many samples at once, one per row, recording the range of every variable."""

    def __init__(self) -> None:
        self.ranges: Ranges = {}

    def keep(self, name: str, value: Value) -> Value:
        low, high = self.ranges.get(name, (np.inf, -np.inf))
        self.ranges[name] = (min(low, float(value.min())), max(high, float(value.max())))
        return value

    def dot(self, a: Value, b: Value) -> Value:
        return np.einsum("ij,ij->i", a, b)[:, None]

    def outer(self, a: Value, b: Value) -> Value:
        return _Outer(a, b)


def ranges_by_step(
    start: QuantisedStart,
    online: Iterable[tuple[Floats, Floats]],
    rng: np.random.Generator,
    *,
    probes: int = PROBES_PER_STEP,
) -> Iterator[Ranges]:
    """Train on each online (x, t) in float64, and give what uniform random samples reach at that step."""
    arithmetic = ProbeArithmetic()
    probing, training = start.algorithm(arithmetic), start.algorithm(FloatArithmetic())
    state = State(start.P.floats(), start.beta.floats())
    for x, t in online:
        # The real sample joins the probes, so that the ranges hold the training run itself.
        inputs = np.vstack([x, rng.random((probes, len(x)))])
        h = probing.hidden(inputs)
        _, error = probing.step(
            state, h, inputs if start.detects else np.vstack([t, rng.random((probes, len(t)))])
        )
        state = training.update(state, h[:1], t[None])
        if start.detects:
            probing.score(error)
            probing.score(probing.error(state.beta, h, inputs))
        else:
            probing.predict(state.beta, h)
        yield arithmetic.ranges
        arithmetic.ranges = {}


def analyse_by_sampling(
    start: QuantisedStart,
    online: Iterable[tuple[Floats, Floats]],
    rng: np.random.Generator,
    *,
    probes: int = PROBES_PER_STEP,
) -> Ranges:
    """The range of every variable over all steps."""
    whole = ProbeArithmetic()
    for ranges in ranges_by_step(start, online, rng, probes=probes):
        for name, ends in ranges.items():
            whole.keep(name, np.array(ends))
    return whole.ranges
