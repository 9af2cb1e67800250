"""`make bench-reading`: the cost of reading a large file, and the growth of `oselm run` with its rows.

Each measurement has a process of its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

import oselm
from oselm.data.new_samples import prepare
from scripts.bench.common import write_synthetic

_COLUMNS = 20
_ROWS = 1_000_000
_MOST_SECONDS = 15
_MOST_GIGABYTES = 1.5
#: The format of the numbers in each large file, and whether it is messy.
_FORMS = {"6 decimals": ("%.6f", False), "17 digits": ("%.17g", False), "messy": ("%.6f", True)}
_RUN_ROWS = (25_000, 50_000, 100_000)
#: How much more a row of a longer file may cost than one of the shortest. Squared growth gives 2 and 4.
_MOST_GROWTH = 1.3


class _Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float


def _read(path: Path) -> None:
    prepare(path, "classify", np.random.default_rng(0), {})


def _run(folder: Path, path: Path) -> None:
    oselm.run(folder, train=path, predict=path, learn="all")


def _cost(job: Callable[[], None], warm_up: Callable[[], None] | None) -> _Cost:
    if warm_up:
        warm_up()
    began, cpu = time.perf_counter(), time.process_time()
    job()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return _Cost(time.perf_counter() - began, time.process_time() - cpu, peak / 1e9)


def _fresh(job: Callable[[], None], warm_up: Callable[[], None] | None = None) -> _Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_cost, job, warm_up).result()


def main() -> int:
    """Returns 1 if a target is missed."""
    table, met = [], []
    with tempfile.TemporaryDirectory() as scratch:
        path, small, folder = (Path(scratch, name) for name in ("rows.csv", "small.csv", "core"))
        for name, (number, messy) in _FORMS.items():
            write_synthetic(path, _ROWS, _COLUMNS, number, messy=messy)
            cost = _fresh(partial(_read, path))
            met.append(cost.seconds < _MOST_SECONDS and cost.gigabytes < _MOST_GIGABYTES)
            job = f"read and split {path.stat().st_size / 1e6:.0f} MB, {name}"
            table.append((job, _ROWS, *cost, f"{_MOST_SECONDS} s, {_MOST_GIGABYTES} GB"))

        write_synthetic(small, 3000, _COLUMNS)
        oselm.design(small, folder, weights="random")
        per_row = []
        for rows in _RUN_ROWS:
            write_synthetic(path, rows, _COLUMNS)
            # The warm-up keeps imports and compilation out of the time, where they would hide growth.
            cost = _fresh(partial(_run, folder, path), partial(_run, folder, small))
            per_row.append(cost.cpu_seconds / rows)
            met.append(per_row[-1] <= _MOST_GROWTH * per_row[0])
            target = f"{per_row[-1] / per_row[0]:.2f} of the first's CPU time per row, at most {_MOST_GROWTH}"
            table.append(("run: train and predict", rows, *cost, target))
    lines = [(*row, "met" if good else "MISSED") for row, good in zip(table, met, strict=True)]
    print(tabulate(lines, ("", "rows", "seconds", "CPU seconds", "peak GB", "target", ""), floatfmt=".2f"))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
