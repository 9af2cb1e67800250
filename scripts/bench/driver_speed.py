"""The driver's own work per row of Digits, over a DMA and a core that take no time."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from tabulate import tabulate

from oselm.host.driver.core import Core
from oselm.host.protocol.packets import COUNT_SHIFT

#: For each form of rows: how many are timed, and the least rows per second.
_FORMS = {
    "array": (200_000, 1_000_000),
    "lists": (40_000, 150_000),
    "one array row at a time": (4_000, 15_000),
    "one list at a time": (4_000, 15_000),
}
_ROUNDS = 7


class _InstantDma:
    """Answers each request at once with zeros and a good trailer."""

    def __init__(self) -> None:
        done = {"idle": True, "error": False, "running": True, "wait": lambda: None}
        self.sendchannel = SimpleNamespace(transfer=self._send, **done)
        self.recvchannel = SimpleNamespace(transfer=self._receive, transferred=0, **done)

    def _receive(self, buffer: Any) -> None:
        self._response, self.recvchannel.transferred = buffer, buffer.nbytes

    def _send(self, buffer: Any) -> None:
        self._response[-1] = int(buffer[0]) >> COUNT_SHIFT << COUNT_SHIFT  # the header's count, and no error


def _work(method: Callable[..., Any], form: str, *arrays: Any) -> Callable[[], object]:
    given = arrays if "array" in form else [array.tolist() for array in arrays]
    if not form.startswith("one"):
        return partial(method, *given)
    calls = [[rows[at : at + 1] for rows in given] for at in range(len(arrays[0]))]
    return lambda: [method(*call) for call in calls]


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(bundle: Path) -> int:
    """Print each case's best round, for a bundle of Digits. Returns 1 if a target is missed."""
    core: Any = Core(bundle, virtual=True)
    core._link._dma = _InstantDma()
    (X, y), cases = load_digits(return_X_y=True), {}
    for form, (count, _) in _FORMS.items():
        order = np.random.default_rng(0).integers(0, len(X), count)
        for method, arrays in (("partial_fit", (X[order], y[order])), ("predict", (X[order],))):
            cases[method, form] = _work(getattr(core, method), form, *arrays)
    # A round takes every case in turn, so that a slow spell of the machine hits all alike.
    rounds = [[*map(_seconds, cases.values())] for _ in range(_ROUNDS)]
    rows, missed = [], False
    for (method, form), seconds in zip(cases, np.min(rounds, axis=0), strict=True):
        count, target = _FORMS[form]
        speed = count / seconds
        missed |= speed < target
        verdict = "MISSED" if speed < target else "met"
        rows.append([f"{method}, {form}: rows/s", round(speed), f"{target:,} {verdict}"])
    size, peak = _FORMS["array"][0] * X[0].nbytes, _peak_bytes(cases["partial_fit", "array"])
    rows.append([f"partial_fit, array of {size // 1000:,} kB: peak kB", peak // 1000, ""])
    print(tabulate(rows, ["the driver alone", "measured", "target"], intfmt=","))
    return int(missed)
