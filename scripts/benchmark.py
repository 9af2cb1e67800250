"""`make bench-analysis`: the time and memory of the analyses, each in a process of its own."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from oselm.bitwidth import paper

Shape = tuple[int, int, int]


def _analyse_aa(shape: Shape) -> None:
    n, hidden, m = shape
    rng = np.random.default_rng(0)
    alpha, b = rng.uniform(-1, 1, (n, hidden)), rng.uniform(-1, 1, (1, hidden))
    x, t = rng.random((4 * hidden, n)), rng.random((4 * hidden, m))
    start = paper.quantised_start(alpha, b, x, t, 0.01, paper.DEFAULT_FRACTION_BITS)
    paper.formats_for(paper.analyse("aa", start, [], rng), start.fraction_bits)
    start.is_definite()


#: What to run, on which shape, within how many seconds and gigabytes.
_CASES: list[tuple[str, Callable[[Shape], None], Shape, int, int]] = [
    ("aa", _analyse_aa, (48, 64, 11), 5, 1),
    ("aa", _analyse_aa, (64, 256, 10), 60, 4),
    ("aa", _analyse_aa, (512, 64, 512), 60, 4),
]


def _measure(job: Callable[[Shape], None], shape: Shape) -> tuple[float, float]:
    began = time.perf_counter()
    with threadpool_limits(1):
        job(shape)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - began, peak / 1e9


def main() -> int:
    """Returns 1 if a target is missed."""
    rows = []
    for name, job, shape, most_seconds, most_gigabytes in _CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, gigabytes = pool.submit(_measure, job, shape).result()
        verdict = "met" if seconds < most_seconds and gigabytes < most_gigabytes else "MISSED"
        rows.append((name, shape, seconds, gigabytes, f"{most_seconds} s, {most_gigabytes} GB", verdict))
    print(tabulate(rows, ("method", "shape", "seconds", "peak GB", "target", ""), floatfmt=".2f"))
    return int(any(row[-1] != "met" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
