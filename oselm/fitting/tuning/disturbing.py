"""Windows as another machine might give them: a little louder or faster, or with a fault."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from oselm.model.numbers.exact import Floats

#: The factors of a small change, up or down.
GAIN, SPEED = 1.4, 1.04
_TAPS = 8
#: A made-up fault has the signal's own deviation, times a power of 2 between these.
_FAULT_EXPONENTS = -3, 0
_MOST_KNOCKS, _RINGING = 16, 0.1


def changed(windows: Floats, numeric: NDArray[np.bool_]) -> Floats:
    """Each louder or quieter about its mean, and faster or slower, in turn. No row beyond it is read."""
    found, length = windows.copy(), windows.shape[1]
    for turn, (gain, speed) in enumerate(product((GAIN, 1 / GAIN), (SPEED, 1 / SPEED))):
        own = windows[turn::4][..., numeric]
        mean = own.mean(axis=1, keepdims=True)
        places = (np.arange(length) - length / 2) * speed + length / 2
        resampled = np.zeros_like(own)
        for tap in range(1 - _TAPS, _TAPS + 1):  # Lanczos' filter, on the window mirrored at its ends
            rows = np.floor(places).astype(np.intp) + tap
            weights = np.sinc(places - rows) * np.sinc((places - rows) / _TAPS)
            mirrored = np.minimum(rows % (2 * length), -(rows + 1) % (2 * length))
            resampled += weights[:, None] * (own - mean)[:, mirrored]
        found[turn::4, :, numeric] = mean + gain * resampled
    return found


def faulty(windows: Floats, numeric: NDArray[np.bool_], rng: np.random.Generator) -> Floats:
    """Each with a new tone, knocks that ring, a hiss, or a shift of its level, in turn."""
    count, length, channels = windows.shape
    rows, kinds = np.arange(length), np.arange(count)[:, None] % 4
    pitch, phase, knocks = rng.random((3, count, 1))
    tone = np.sin(np.pi * (pitch * rows + 2 * phase))
    knock = tone * np.exp(-((phase + _MOST_KNOCKS**knocks * rows / length) % 1) / _RINGING)
    fault = np.choose(kinds, [tone, knock, rng.normal(size=tone.shape), np.ones_like(tone)])
    fault /= np.sqrt((fault**2).mean(axis=1, keepdims=True)).clip(1e-9)
    sizes = 2 ** rng.uniform(*_FAULT_EXPONENTS, (count, 1, 1)) * rng.normal(size=(count, 1, channels))
    unit = np.abs(windows).max(axis=(0, 1)).clip(1e-300)  # squares could overflow
    found: Floats = windows + fault[..., None] * sizes * (windows / unit).std(axis=(0, 1)) * unit * numeric
    return found
