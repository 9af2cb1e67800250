"""The leak with which a design stays as good as it gets, for ever. Training rows only."""

import numpy as np

from oselm.bitwidth.proven.accuracy import Training
from oselm.model.choices import MAX_LEAK_BITS
from oselm.model.engines.steady import SteadyState
from oselm.model.evaluation.metrics import accuracy
from oselm.model.numbers.exact import Floats

#: Half of what is promised: half a point of accuracy, and 1% of the RMSE.
_ACCURACY_LOSS, _RMSE_GAIN = 0.0025, 1.005
_MOST_ROWS = 20_000
#: The ridge shrinks in effect as the steps grow. These many passes over the rows stand for all.
_PASSES = 4.0 ** np.arange(11)


class Lifetime:
    """The best that a design with the hidden layer `h` reaches, by leave-one-out on the online rows."""

    def __init__(self, h: Floats, rows: Training, ridge: float) -> None:
        online = slice(rows.initial, None)
        count = len(h) - rows.initial
        self._steady, self._rows = (
            SteadyState(h[online], rows.t[online]),
            slice(None, None, count // _MOST_ROWS + 1),
        )
        self._t, self._task = rows.t[online][self._rows], rows.task
        stages = [self._losses(max(ridge, 1e-9) / count / passes) for passes in _PASSES]
        self._errors = np.min([errors for errors, _ in stages], axis=0)
        # The greatest of many noisy accuracies would be out of reach, so the least error picks the stage.
        self._accuracy = min(stages, key=lambda stage: stage[0].sum())[1]

    def _losses(self, ridges: Floats | float) -> tuple[Floats, float]:
        """The RMSE, of each target of a regression, and any accuracy."""
        outputs = self._steady.left_out(ridges, self._rows)
        squares = np.mean((outputs - self._t) ** 2, axis=0)
        errors = np.sqrt(squares if self._task == "regress" else squares.mean(keepdims=True))
        return errors, accuracy(outputs, self._t) if self._task == "classify" else 0

    def lasts(self, leak_bits: int, slack: float) -> bool:
        """Whether the steady state is near the best, or at least no nearer with a weaker leak."""
        ridges = self._steady.ridges(leak_bits, slack)
        errors, hits = self._losses(ridges)
        if (errors <= _RMSE_GAIN * self._errors + 1e-5).all() and hits >= self._accuracy - _ACCURACY_LOSS:
            return True
        return bool(errors.sum() <= self._losses(ridges / 2)[0].sum())

    def leak_bits(self, least: int, slack: float) -> int:
        """The fewest from `least` on that last, or else the most that a design may have."""
        return next((bits for bits in range(least, MAX_LEAK_BITS) if self.lasts(bits, slack)), MAX_LEAK_BITS)
