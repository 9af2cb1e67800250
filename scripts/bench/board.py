"""`make bench-board`: the speed of the virtual board, of the driver alone, and of a serial line.

The driver alone is timed per row of Digits, over a DMA and a core that take no time. A serial line is timed
at the real baud rate, also when it is bad.
"""

import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from sklearn.datasets import load_digits, load_iris
from tabulate import tabulate

import oselm
from oselm.commands.design import design
from oselm.commands.export import export
from oselm.host.driver.core import Core
from oselm.host.driver.description import virtual_wire
from oselm.host.links.pynq import DmaLink
from oselm.host.links.serial import SerialLink
from oselm.host.protocol.frames import FrameKind, encode_words
from oselm.host.protocol.packets import COUNT_SHIFT, Request, frame_word
from oselm.store.folder import read_design
from oselm.targets.ulx3s.board import CLOCK_MHZ
from scripts.bench.common import Row, shown
from scripts.rigs.terminal import Terminal

#: For each form of rows: how many are timed, and the least rows per second.
_FORMS = {
    "array": (200_000, 1_000_000),
    "lists": (40_000, 150_000),
    "one array row at a time": (4_000, 15_000),
    "one list at a time": (4_000, 15_000),
}
_DRIVER_ROUNDS = 7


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
    core: Any = Core(bundle, virtual=True, learn="all")
    core._link._dma = _InstantDma()
    (X, y), cases = load_digits(return_X_y=True), {}
    for form, (count, _) in _FORMS.items():
        order = np.random.default_rng(0).integers(0, len(X), count)
        for method, arrays in (("partial_fit", (X[order], y[order])), ("predict", (X[order],))):
            cases[method, form] = _work(getattr(core, method), form, *arrays)
    # A round takes every case in turn, so that a slow spell of the machine hits all alike.
    rounds = [[*map(_seconds, cases.values())] for _ in range(_DRIVER_ROUNDS)]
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


_CHANCE, _SEED = 2e-4, 0


def export_unbuilt(folder: str | Path, output: str | Path, **options: Any) -> Path:
    """A bundle for a ULX3S with no bitstream, which takes minutes. Its virtual board needs none."""
    with mock.patch("oselm.commands.export.built_and_verified", return_value=(b"", {})):
        oselm.export(folder, output, **{"target": "ulx3s-25f", **options})
    return Path(output)


def _link(core: Core) -> SerialLink:
    assert isinstance(core._link, SerialLink)
    return core._link


def _rates(bundle: Path, X: Any, y: Any) -> list[Row]:
    """Rows a second by the simulated clock, with a host that answers at once."""
    with Core(bundle, virtual=True) as core:
        times = [_link(core).wire.now()]
        for call in (
            partial(core.partial_fit, X, y),
            partial(core.partial_fit, X, y, learn="all"),
            partial(core.predict, X),
        ):
            call()
            times.append(_link(core).wire.now())
    return [
        (f"rows a second, to {what}", [len(X) / span], None, None)
        for what, span in zip(("train safely", "train on all", "predict"), np.diff(times), strict=True)
    ]


def _over_a_terminal(bundle: Path, X: Any, y: Any, wanted: bytes, chance: float) -> list[Row]:
    """Halfway, the host dies within a packet, and another takes its place."""
    half, state = len(X) // 2, bundle / "state.json"
    with Terminal(virtual_wire(bundle, CLOCK_MHZ * 1_000_000), chance, _SEED) as line:
        with Core(bundle, port=line.port, learn="all") as first:
            first.partial_fit(X[:half], y[:half])
            _link(first)._call(FrameKind.WORDS, encode_words([frame_word(Request.TRAIN, 9), 1, 2])[0])
        with Core(bundle, port=line.port, learn="all") as second:
            second.partial_fit(X[half:], y[half:])
            second.save_state(state)
    return [
        (f"with a chance of {chance:g} a byte: faults", [line.faults.total()], 1 if chance else 0, None),
        ("frames sent again", [_link(first).retries + _link(second).retries], None, None),
        ("the state equals that of run", [state.read_bytes() == wanted], 1, None),
    ]


def serial_line() -> int:
    """Time a serial line on all rows of Digits. Returns 1 if a state differs."""
    data = load_digits()
    with tempfile.TemporaryDirectory() as name:
        core, rows, state = (Path(name, each) for each in ("core", "rows.csv", "run.json"))
        oselm.design("digits", core, weights="random", target="ulx3s-25f")
        header = ",".join(read_design(core).encoding.columns)
        np.savetxt(rows, np.column_stack([data.data, data.target]), "%d", ",", header=header, comments="")
        oselm.run(core, train=rows, save_state=state, learn="all")
        bundle, given = export_unbuilt(core, Path(name, "bundle")), (data.data, data.target)
        found = _rates(bundle, *given)
        for chance in (0.0, _CHANCE):
            found += _over_a_terminal(bundle, *given, state.read_bytes(), chance)
    return shown(found)


if __name__ == "__main__":
    sys.exit(serial_line())


_LEAST_IRIS_CYCLES_PER_SECOND = 1_000_000
_ROUNDS = 3
_SETS = (("iris", load_iris, 100_000), ("digits", load_digits, 1797))


def main() -> int:
    """Returns 1 if a target is missed."""
    rows, missed = [], False
    for name, load, samples in _SETS:
        data = load()
        order = np.random.default_rng(0).integers(0, len(data.data), samples)
        X, y = data.data[order], data.target_names[data.target[order]]
        with tempfile.TemporaryDirectory() as folder:
            design(name, Path(folder) / "core", weights="random")
            export(Path(folder) / "core", Path(folder) / "bundle")
            with Core(Path(folder) / "bundle", virtual=True, learn="all") as core:
                assert isinstance(core._link, DmaLink)
                dma = core._link.overlay.oselm_dma
                before = dma.cycles
                seconds = min(timeit.repeat(partial(core.partial_fit, X, y), number=1, repeat=_ROUNDS))
                cycles = (dma.cycles - before) // _ROUNDS
        target = ""
        if name == "iris":
            missed = cycles / seconds < _LEAST_IRIS_CYCLES_PER_SECOND
            target = f"{_LEAST_IRIS_CYCLES_PER_SECOND:,} cycles/s {'MISSED' if missed else 'met'}"
        rows.append((name, samples, cycles, round(cycles / seconds), round(samples / seconds), target))
    print(tabulate(rows, ("one lane", "rows trained", "cycles", "cycles/s", "rows/s", "target"), intfmt=","))
    print()
    with tempfile.TemporaryDirectory() as folder:
        design("digits", Path(folder) / "core", weights="random")
        export(Path(folder) / "core", Path(folder) / "digits")
        return max(int(missed), measure(Path(folder) / "digits"), serial_line())


if __name__ == "__main__":
    sys.exit(main())
