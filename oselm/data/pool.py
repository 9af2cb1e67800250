"""The pool of parts and kernels, and its pruning. docs/features.md describes both, and credits them."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from oselm.data.table import Numbers
from oselm.host.program.features import STATISTICS, Part, Picks
from oselm.host.program.operations import HEAVY_TAPS, MOST_MIXED, TAPS, Kernel
from oselm.host.program.stages import Stages
from oselm.model.numbers import Floats, Ints

#: A window is taken whole, and cut into so many parts.
_CUTS = (1, 3, 8)
_MOST_PARTS, _KERNELS, _BIASES = 1024, 1000, 2
#: Before kernels add channels, a larger one is halved for as long as it keeps a deviation of so many counts.
_LEAST_COUNTS = 64
#: The ridge of the pruning, for each feature that is left. All have a variance of 1.
_RIDGE = 1.0
#: Half are dropped at a time until so many times the wanted count are left, and then a fifth.
_CAREFUL = 4


def whole_pool(draft: Stages, windows: Ints, rng: np.random.Generator) -> Picks:
    """Every part and kernel that a front end may keep. Its training `windows` give the kernels' biases."""
    wanted, parts = draft.features, list[Part]()
    if wanted.parts:
        parts = _parts(draft.length, draft.channels)
        parts = [parts[at] for at in np.sort(rng.permutation(len(parts))[:_MOST_PARTS])]
        if draft.events:
            parts.append(Part("duration", draft.channels, 0, draft.length))
    if not wanted.kernels:
        return Picks(tuple(parts))
    channels = windows[..., : draft.channels]
    deviations = channels.std(axis=1).mean(axis=0).clip(_LEAST_COUNTS)
    shifts = np.log2(deviations / deviations.min()).astype(int)
    kernels = [each for _ in range(_KERNELS) for each in _kernels(channels, shifts, rng)]
    return Picks(tuple(parts), tuple(dict.fromkeys(kernels)), tuple(shifts.tolist()))


def _parts(length: int, channels: int) -> list[Part]:
    cuts = ([at * length // count for at in range(count + 1)] for count in _CUTS if 2 * count <= length)
    runs = [run for edges in cuts for run in pairwise(edges)]
    return [
        Part(name, channel, *run) for name in STATISTICS[:-1] for channel in range(channels) for run in runs
    ]


def _kernels(windows: Ints, shifts: Numbers, rng: np.random.Generator) -> list[Kernel]:
    """One random kernel, with each of some biases. Those are among its outputs on one window."""
    count, length, channels = windows.shape
    mixed = rng.permutation(channels)[: int((min(channels, MOST_MIXED) + 1) ** rng.random())]
    gap = int(((length - 1) // (TAPS - 1) + 1) ** rng.random())
    heavy = HEAVY_TAPS[rng.integers(len(HEAVY_TAPS))]
    kernel = Kernel(tuple(sorted(mixed.tolist())), heavy, gap, bool(rng.random() < 0.5), 0)
    outputs = np.sort(kernel.outputs((windows[rng.integers(count)] >> shifts).T))
    places = (rng.uniform(0.05, 0.95, _BIASES) * len(outputs)).astype(int)
    return [kernel._replace(bias=bias) for bias in outputs[places].tolist()]


def pruned(features: Ints, fixed: int, t: Floats | None, keep: int) -> Numbers:
    """The places of the `keep` columns that serve the targets `t` best, among those after the `fixed` ones.

    Again and again, those with the least weight in a ridge fit are dropped. With no targets, as in a
    detector, the columns are those that are least like one another.
    """
    z = features.astype(np.float32)
    z -= z.mean(axis=0)
    deviations = z.std(axis=0)
    z /= np.where(deviations > 0, deviations, 1)
    kept = fixed + np.flatnonzero(deviations[fixed:] > 0)
    if not len(kept):
        return np.zeros(1, np.intp)
    with threadpool_limits(1):  # the last bits of a BLAS result depend on the number of threads
        if t is None:
            return np.sort(kept[_unlike(z[:, kept], keep)]) - fixed
        return _heaviest(z, fixed, kept, (t - t.mean(axis=0)).astype(np.float32), keep) - fixed


def _heaviest(
    z: NDArray[np.float32], fixed: int, kept: Numbers, targets: NDArray[np.float32], keep: int
) -> Numbers:
    """With more columns than rows, the fit is solved for the rows instead."""
    gram: NDArray[np.float32] | None = None
    columns = np.append(np.arange(fixed), kept)
    z = z[:, columns]
    while (left := len(columns) - fixed) > keep:
        if gram is None and len(columns) <= len(z):
            gram = z.T @ z
        square = z @ z.T if gram is None else gram.copy()
        square[np.diag_indices_from(square)] += _RIDGE * len(columns)
        solved = np.linalg.solve(square, targets if gram is None else z.T @ targets)
        weights = np.linalg.norm(z.T @ solved if gram is None else solved, axis=1)[fixed:]
        count = max(math.floor(left * (0.5 if left > _CAREFUL * keep else 0.8)), keep)
        best = np.append(np.arange(fixed), fixed + np.sort(np.argsort(-weights, kind="stable")[:count]))
        columns, z, gram = columns[best], z[:, best], None if gram is None else gram[np.ix_(best, best)]
    return columns[fixed:]


def _unlike(z: NDArray[np.float32], count: int) -> list[int]:
    """The first column, and then each time the one whose greatest correlation with those so far is least."""
    found, nearest = [0], np.zeros(z.shape[1])
    while len(found) < min(count, z.shape[1]):
        nearest = np.maximum(nearest, np.abs(z[:, found[-1]] @ z))
        nearest[found[-1]] = np.inf
        found.append(int(nearest.argmin()))
    return found
