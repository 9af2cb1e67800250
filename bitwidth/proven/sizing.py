"""From a precision and a slack to the cheapest formats that close the proof, and their certificate."""

import math

import numpy as np

from oselm.bitwidth.proven.closure import SPARE, Bits, Closure, Outset, candidates, least_slack
from oselm.bitwidth.proven.hidden import MARGIN, HiddenLayer
from oselm.bitwidth.proven.price import Price
from oselm.model.algorithms.activation import Activation
from oselm.model.algorithms.base import State
from oselm.model.algorithms.proven import ProvenAlgorithm
from oselm.model.design.certificate import Certificate
from oselm.model.design.sized import Sized, given_intervals
from oselm.model.numbers.exact import Exact, Floats
from oselm.model.numbers.formats import Format

#: Slacks worth trying, as multiples of what the rounding of P alone calls for.
_SLACK_RATIOS = (1.125, 1.5, 2, 4)
_EXTRA_P_BITS = 4


class Sizer:
    """Sizes the proven update for given constants and a positive definite initial state.

    The certificate also covers any `shipped` P.
    """

    def __init__(
        self,
        alpha: Exact,
        b: Exact,
        start: State,
        activation: Activation,
        price: Price,
        shipped: Floats | None = None,
    ) -> None:
        self._price, self._shipped = price, shipped
        self._constants, self._start, self._activation = {"alpha": alpha, "b": b}, start, activation
        self._hidden = alpha.shape[1]
        self._bits: Bits = {}
        self._outsets: dict[int, tuple[Outset, Floats]] = {}

    def size(
        self, bits: Bits, leak_bits: int, slack: float | None, *, exactly: bool = False, finer: int = 0
    ) -> Sized | None:
        """The fields of the cheapest design, or None if no formats close.

        `bits` has the fraction bits of x, t, any z, h, err, and y or score. It has the fewest for beta,
        and may fix those of P.
        The slack is `exactly` the one given, or else as small as the proof allows and at most that.
        `finer` leaves the rounding only 2**-finer of that slack.
        """
        alpha, b = (constant.floats() for constant in self._constants.values())
        if bits != self._bits:  # a search tries several leaks with the same
            self._bits, self._outsets = dict(bits), {}
            self._layer = HiddenLayer.of(alpha, b, self._activation, bits.get("z", 0))
            self._h_weights = self._layer.weights(np.eye(self._hidden))
        budget = None if slack is None else math.ldexp(slack, -finer)
        best: tuple[Closure, Outset, Floats] | None = None
        tried = 0
        for P_bits in self._P_bits(bits, budget):
            if P_bits not in self._outsets:
                self._outsets[P_bits] = self._outset({**bits, "P": P_bits})
            outset, q_weights = self._outsets[P_bits]
            closures = [
                closure
                for count in self._slacks(P_bits, slack if exactly else budget, exactly)
                for closure in candidates(outset, {**bits, "P": P_bits}, leak_bits, count, finer * exactly)
            ]
            cheapest = min(closures, key=lambda closure: closure.cost, default=None)
            if cheapest is not None and (best is None or cheapest.cost < best[0].cost):
                best = cheapest, outset, q_weights
            tried += best is not None
            if tried > _EXTRA_P_BITS:
                break
        if best is None:
            return None
        closure, outset, q_weights = best
        if not exactly:
            closure = least_slack(outset, closure, leak_bits)
        return {"leak_bits": leak_bits, **self._fields(closure, outset, q_weights)}

    def _P_bits(self, bits: Bits, slack: float | None) -> range:
        if "P" in bits or slack is None:
            return range(bits["P"], bits["P"] + 1)
        first = max(math.floor(math.log2(self._hidden / 2 / slack)), 1)
        return range(first, first + 96)

    def _slacks(self, P_bits: int, slack: float | None, exactly: bool) -> list[int]:
        """Slacks to try, in LSBs of P."""
        most = math.inf if slack is None else math.ldexp(slack, P_bits)
        if exactly:
            return [round(most)]
        counts: list[float] = [math.ceil(ratio * SPARE * self._hidden / 2) for ratio in _SLACK_RATIOS]
        if self._price.whole_words and slack is not None:  # the most slack allows the coarsest gain
            counts.append(most)
        return sorted({math.floor(min(count, most)) for count in counts})

    def _outset(self, bits: Bits) -> tuple[Outset, Floats]:
        P = Exact.nearest(self._start.P, bits["P"]).floats()
        spectrum, basis = np.linalg.eigh(P)
        least = float(spectrum[0] - abs(spectrum[-1]) * self._hidden * 2.0**-50)
        greatest = float(spectrum[-1]) * MARGIN
        q_weights, radius = self._h_weights, math.inf
        if least > 0:
            q_weights = self._layer.weights(P)
            # However beta is rounded later, it moves by at most half an LSB of its coarsest format.
            energies = ((basis.T @ self._start.beta) ** 2 / (spectrum - spectrum[0] + least)[:, None]).sum(
                axis=0
            )
            radius = math.sqrt(energies.max()) + math.ldexp(math.sqrt(self._hidden / least), -bits["beta"])
        u = {name: math.ldexp(0.5, -bits[name]) for name in self._layer.ranges}
        h_error = math.sqrt(self._hidden) * u["h"]
        given = {name: Format(False, 1, bits[name]) for name in ("x", "t")}
        for name, matrix in self._constants.items():
            given[name] = Format.covering(matrix.raw.min(), matrix.raw.max(), matrix.fraction_bits)
        outset = Outset(
            hidden=self._hidden,
            outputs=self._start.beta.shape[1],
            ranges={
                name: (low - u[name], high + u[name]) for name, (low, high) in self._layer.ranges.items()
            },
            H=(math.sqrt(self._h_weights.sum()) + h_error) * MARGIN,
            q0=(math.sqrt(q_weights.sum()) + math.sqrt(max(greatest, 0)) * h_error) ** 2 * MARGIN,
            diagonal=float(P.diagonal().max()),
            least=least,
            greatest=greatest,
            radius=radius,
            given=given,
            price=self._price,
            headroom=self._headroom(P, bits["P"]),
        )
        return outset, q_weights

    def _headroom(self, P: Floats, P_bits: int) -> float:
        if self._shipped is None:
            return 0.0
        spectrum = np.linalg.eigvalsh(Exact.nearest(self._shipped, P_bits).floats() - P)
        return float(spectrum[-1] + np.abs(spectrum).max() * 2.0**-30) * MARGIN

    def _fields(self, closure: Closure, outset: Outset, q_weights: Floats) -> Sized:
        names = (
            *outset.given,
            *ProvenAlgorithm.variables(self._activation, detects="score" in closure.formats),
        )
        state = {
            name: Exact.nearest(matrix, closure.formats[name].fraction_bits)
            for name, matrix in self._start._asdict().items()
        }
        intervals = given_intervals(**self._constants) | closure.intervals
        return {
            "formats": {name: closure.formats[name] for name in names},
            "intervals": {name: intervals[name] for name in names},
            "slack": closure.slack,
            "certificate": Certificate(
                floor=closure.floor,
                headroom=closure.headroom,
                radius=closure.radius,
                norm=outset.greatest,
                h_weights=self._h_weights.tolist(),
                q_weights=q_weights.tolist(),
                slopes=self._layer.slopes,
            ),
            "table": self._activation.table,
            "alpha": self._constants["alpha"].raw.tolist(),
            "b": self._constants["b"].raw.tolist(),
            "P": state["P"].raw.tolist(),
            "beta": state["beta"].raw.tolist(),
        }
