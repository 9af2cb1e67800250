"""Where the proven update settles, if it learns for ever from some rows drawn at random. In float64.

Along a direction in which h has the mean square ν, P settles at the root p of ν p² + μ p = s. The leak then
acts on beta as a ridge of μ / p per sample, and the slack keeps beta moving about that solution.
"""

import numpy as np

from oselm.model.numbers.exact import Floats

_MOST_LEVERAGE = 0.95


class SteadyState:
    """Of the rows h and t."""

    def __init__(self, h: Floats, t: Floats) -> None:
        energies, self._axes = np.linalg.eigh(h.T @ h / len(h))
        self._energies, self._h, self._t = energies.clip(0), h @ self._axes, t
        self._moments = self._h.T @ t / len(h)

    def ridges(self, leak_bits: int, slack: float) -> Floats:
        """μ / p, by direction."""
        leak = 2.0**-leak_bits
        found: Floats = leak * (leak + np.sqrt(leak**2 + 4 * self._energies * slack)) / (2 * slack)
        return found

    def memory(self, leak_bits: int, slack: float) -> float:
        """The steps in which a typical direction of beta forgets all but 1 / e."""
        rates = 2.0**-leak_bits * (1 + self._energies / self.ridges(leak_bits, slack))
        return float(1 / np.median(rates[self._energies >= 1e-12 * self._energies[-1]]))

    def left_out(self, ridges: Floats | float, rows: slice = slice(None)) -> Floats:
        """With these ridges, what each of some rows would get if it had not been among them."""
        h, t, inverse = self._h[rows], self._t[rows], 1 / (self._energies + ridges)
        leverage = (h**2 @ inverse / len(self._h)).clip(0, _MOST_LEVERAGE)
        outputs: Floats = t - (t - h @ (inverse[:, None] * self._moments)) / (1 - leverage[:, None])
        return outputs

    def betas(self, leak_bits: int, slack: float, count: int) -> list[Floats]:
        """Values of beta at moments far apart, drawn as if the errors were normal, with a fixed seed."""
        ridges, leak, rng = self.ridges(leak_bits, slack), 2.0**-leak_bits, np.random.default_rng(0)
        mean, p = self._moments / (self._energies + ridges)[:, None], leak / ridges
        errors = self._t - self._h @ mean
        spread = np.sqrt(p**2 * self._energies / (2 * (p * self._energies + leak)))[:, None]
        mixing = np.linalg.qr(errors / np.sqrt(len(errors)), mode="r")
        return [
            self._axes @ (mean + spread * rng.normal(size=(len(p), len(mixing))) @ mixing)
            for _ in range(count)
        ]
