"""The signals that the bench plays: real ones, and those that drive a front end to its limits."""

from random import Random

import numpy as np
from numpy.typing import NDArray

from oselm.host.frontend.features import transform_size


def made_up(draw: Random, rows: int, channels: int, bits: int) -> NDArray[np.int64]:
    """Sensor words by row and channel: full-scale squares, steps and impulses, or noise of any size."""
    time = np.arange(rows)
    low, high, size = -(1 << bits - 1), (1 << bits - 1) - 1, transform_size(rows)
    rng = np.random.default_rng(draw.getrandbits(64))

    def channel() -> NDArray[np.int64]:
        if draw.random() < 0.5:
            level = draw.choice((0, draw.randint(low, high) // 2))
            return (level + (rng.integers(low, high + 1, rows) >> draw.randrange(bits + 1))).clip(low, high)
        angles = 2 * np.pi * draw.randint(1, size) * time / size
        place = draw.randrange(rows)
        patterns = time < 0, time == place, time < place, time % 2 > 0, np.cos(angles) + np.sin(angles) > 0
        return np.where(draw.choice(patterns), *draw.sample((low, high), 2))

    return np.stack([channel() for _ in range(channels)], axis=1)
