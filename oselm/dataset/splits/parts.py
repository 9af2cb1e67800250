"""The numbers of the initial, online and test samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Withheld(NamedTuple):
    """The anomalous rows before the test rows, and for each how many training rows precede it.

    Each has its group among the `units`, where there are groups.
    """

    x: NDArray[np.float64]
    after: NDArray[np.intp]
    units: NDArray[np.intp] | None = None


class Parts(NamedTuple):
    """The row numbers of a split."""

    initial: NDArray[np.intp]
    online: NDArray[np.intp]
    test: NDArray[np.intp]


def divide(order: NDArray[np.intp], anomalous: NDArray[np.bool_] | None, tested: int | None = None) -> Parts:
    """Split row numbers in their order. The last `tested`, or fifth, are the test; anomalies only that."""
    count = len(order)
    training, test = np.split(order, [count - (-(-count // 5) if tested is None else tested)])
    online = -(-3 * count // 5)
    if anomalous is not None or tested is not None:
        training = training if anomalous is None else training[~anomalous[training]]
        online = -(-3 * len(training) // 4)
    online = min(online, max(len(training) - 1, 1))
    return Parts(training[:-online], training[-online:], test)
