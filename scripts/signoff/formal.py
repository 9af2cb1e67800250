"""`make formal`: every proof, its cover, and its broken variant."""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from random import Random
from typing import Any

from joblib import Parallel, delayed
from tabulate import tabulate

from oselm.host.inputs.windows import WholeTake, Window
from oselm.host.program.features import FeatureSet
from oselm.model.numbers import Format
from scripts.rigs.designs import SensorSubject, arbitrary_design, subject_sensor
from scripts.rigs.proofs import CORE_PROOFS, EXPECTED, SENSOR_PROOFS, FormalProof, arithmetic
from scripts.rigs.verilog import flat_verilog

# A shape, a method, lanes, an activation, and whether it is a detector. With three hidden nodes an address
# can leave its range, and the second of two lanes lacks a node. Of three, one passes the diagonal.
_CORES: list[tuple[Any, ...]] = [
    ((1, 3, 1), "proven", 1, "identity", False),
    ((1, 3, 1), "proven", 2, "sigmoid", True),
    ((1, 4, 1), "proven", 3, "identity", False),
    ((3, 3, 3), "aa", 1, "identity", False),
    ((3, 3, 3), "aa", 1, "relu", True),
]
#: For the proof of responses, whose timer multiplies the states.
_TINY_CORES: list[tuple[Any, ...]] = [
    ((1, 1, 1), method, 1, "identity", False) for method in ("proven", "aa")
]
_BITS = 6
#: Between them they have every step of a front end, and each task.
_SENSORS = {
    "classes, bands": SensorSubject(
        "classify", FeatureSet(bands=1), Window(4, 2), word_bits=4, outputs=2, table_bits=3
    ),
    "targets, raw": SensorSubject("regress", FeatureSet(raw=True), Window(3, 5), 2, 4, 2, ("t",)),
    "alarms, stats": SensorSubject("anomaly", FeatureSet(stats=True), Window(3, 1), word_bits=4),
    "events, kernels": SensorSubject(
        "classify", FeatureSet(kernels=True, keep=2, stretch=9), WholeTake(2, 2, True), word_bits=4, outputs=2
    ),
}


def _core_proof(name: str, shape: tuple[int, int, int], *kind: Any) -> FormalProof:
    design = arbitrary_design(Random(0), shape, _BITS, *kind)
    return CORE_PROOFS[name](design, flat_verilog(design))


def _sensor_proof(name: str, subject: SensorSubject) -> FormalProof:
    sensor = subject_sensor(subject)
    return SENSOR_PROOFS[name](sensor, flat_verilog(sensor))


def _proofs() -> Iterator[tuple[str, Callable[[], FormalProof]]]:
    s, u = partial(Format, True), partial(Format, False)
    for name in ("responses", "addresses", "single record", "boundary", "one source", "handshake", "reset"):
        cores = _TINY_CORES if name == "responses" else _CORES
        for core in cores + _TINY_CORES if name in ("single record", "boundary") else cores:
            shape, method, lanes, _, detects = core
            title = f"{name}: {method} {shape}"
            if lanes > 1:
                title += f", {lanes} lanes"
            if detects:
                title += ", detector"
            yield title, partial(_core_proof, name, *core)
    for name, (title, subject) in product(SENSOR_PROOFS, _SENSORS.items()):
        yield f"{name}: {title}", partial(_sensor_proof, name, subject)
    for a, fmt in ((s(30, 70), s(14, 24)), (s(5, 9), u(-1, 7)), (s(6, 2), s(2, 5))):
        yield f"requantiser: {a} to {fmt}", partial(arithmetic, "requantise", a, s(1, 0), fmt)
    for a, b, fmt, tile in ((s(4, 4), s(3, 4), s(6, 8), (4, 3)), (s(2, 3), s(4, 2), s(3, 2), (3, 2))):
        title = f"multiplier: {a} by {b} to {fmt}, tiles of {tile[0]} x {tile[1]}"
        yield title, partial(arithmetic, "multiply", a, b, fmt, tile=tile)
    for a, b, fmt in (
        (s(2, 4), s(3, 2), s(2, 3)),
        (s(4, 0), s(1, 3), u(2, 2)),
        (s(7, 0), s(2, 1), s(1, 1)),  # only so large a numerator needs the flag `too_large`
    ):
        yield f"divider: {a} by {b} to {fmt}", partial(arithmetic, "divide", a, b, fmt)
    for d, fmt, digit_bits in (
        (u(4, 2), u(1, 8), 1),
        (s(3, 3), s(2, 5), 2),
        (u(4, 2), u(1, 8), 3),
        (u(4, 2), u(1, 8), 4),
    ):
        title = f"reciprocal: {d} to {fmt}, {digit_bits} bits per cycle"
        yield title, partial(arithmetic, "reciprocal", d, s(1, 0), fmt, digit_bits=digit_bits)


PROOFS = dict(_proofs())


def answers(name: str, folder: Path) -> dict[str, Any]:
    """A proof's answers to the questions of `EXPECTED`, its engine, and the seconds taken."""
    began, proof = time.perf_counter(), PROOFS[name]()
    found = {question: proof.ask(question, folder / question) for question in EXPECTED}
    return {**found, "engine": proof.engine, "seconds": round(time.perf_counter() - began)}


def main(folder: Path, words: str = "") -> int:
    """Run the proofs whose names hold `words`. Returns 1 unless all are as expected."""
    chosen = {name: folder / str(number) for number, name in enumerate(PROOFS) if words in name}
    results = Parallel(-1)(delayed(answers)(*job) for job in chosen.items())
    rows = [
        {"": name, **result, "verdict": "good" if EXPECTED.items() <= result.items() else f"BAD: see {place}"}
        for (name, place), result in zip(chosen.items(), results, strict=True)
    ]
    print(tabulate(rows, {"cover": "cover is never reached", "broken": "broken variant"}))
    return int({row["verdict"] for row in rows} != {"good"})


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:]))
