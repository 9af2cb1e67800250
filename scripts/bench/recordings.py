"""`make bench-recordings`: the examples of docs/recordings.md, tuned features, and the cost of reading.

It also measures the score for a new person.
"""

import subprocess
import sys
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import wavfile
from sklearn.ensemble import IsolationForest

import oselm
from oselm.data.later import read_later
from oselm.data.new_samples import prepare
from oselm.data.table import MAX_UNPACKED_BYTES
from oselm.fitting.builder import read
from oselm.fitting.layer import Options
from oselm.model.tasks.tasks import task_of
from oselm.options.reading import TableOptions
from oselm.store.folder import read_design
from oselm.store.states import loaded_start
from oselm.support.errors import DataError
from scripts.bench.common import Part, Row, run_parts
from scripts.bench.tuning import FEATURE_PARTS, SEEDS, peers

_SEEDS, _MOST_GAP, _MOST_GIGABYTES, MOST_GROWTH = range(3), 0.05, 1, 12
#: Runs a command, and prints its peak memory in bytes and its processor time. Linux's getrusage would
#: count the parent's memory too.
_MEASURED = """
import sys, time
from oselm.cli.main import main
assert main(sys.argv[1:]) == 0
print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]), time.process_time())
"""


def new_people(data: Path, scratch: Path) -> list[Row]:
    """`score.by_group` on the barbell sets, beside the bit-true score of a core that never saw the person."""
    source, files = data / "sensors" / "barbell" / "accelerometer.zip", scratch / "barbell"
    zipfile.ZipFile(source).extractall(files)
    options: dict[str, Any] = {"names": "{group}-{label}-*", "window": 32, "features": "raw"}
    told = [
        oselm.design(source, scratch / "core", seed=seed, **options)["score"]["by_group"] for seed in _SEEDS
    ]
    rows: list[Row] = []
    for person in told[0]:
        others = sorted(path for path in files.iterdir() if not path.name.startswith(person))
        own, scores = sorted(files.glob(f"{person}-*")), []
        for seed in _SEEDS:
            oselm.design(others, scratch / "core", seed=seed, test=own, **options)
            scores.append(oselm.run(scratch / "core", predict=[own])["score"]["fixed"])
        predicted = [each[person] or 0.0 for each in told]
        rows += [
            (f"barbell, {person}: by_group", predicted, None, None),
            ("a core designed without that person", scores, None, None),
            ("the gap of their means", [abs(float(np.mean(predicted) - np.mean(scores)))], None, _MOST_GAP),
        ]
    return rows


def _measured(*arguments: object) -> tuple[float, float]:
    """Gigabytes and seconds."""
    command = [sys.executable, "-P", "-c", _MEASURED, *map(str, arguments)]
    peak, seconds = subprocess.run(command, capture_output=True, check=True).stdout.split()[-2:]
    return int(peak) / 1e9, float(seconds)


def long_recordings(scratch: Path) -> list[Row]:
    """Whole commands on 16-bit noise, each in a process of its own."""
    rng, core = np.random.default_rng(0), scratch / "core"
    sources = {megabytes: scratch / f"{megabytes}.wav" for megabytes in (10, 100)}
    for megabytes, path in sources.items():
        wavfile.write(path, 48_000, rng.integers(-9000, 9000, megabytes * 500_000, np.int16))
    options = "--task", "anomaly", "--weights", "random", "--hidden", 4, "-o", core
    designs = [_measured("design", path, "--window", 256, *options) for path in sources.values()]
    runs = [_measured("run", core, "--predict", path) for path in sources.values()]
    np.savetxt(table := scratch / "rows.csv", rng.normal(size=100_000), "%.4f")
    dense = _measured("design", table, "--window", 1024, "--hop", 1, *options)
    rows: list[Row] = [
        ("GB to design on 100,000 rows, window 1,024, hop 1", [dense[0]], None, _MOST_GIGABYTES)
    ]
    for command, (small, large) in (("design", designs), ("run", runs)):
        rows += [
            (
                f"GB for {command} on a WAV file of 10 and of 100 MB",
                [small[0], large[0]],
                None,
                _MOST_GIGABYTES,
            ),
            ("its seconds", [small[1], large[1]], None, None),
            ("their ratio", [large[1] / small[1]], None, MOST_GROWTH),
        ]
    return rows


#: By their peaks, so many spectra at the start of the fan's mixed recording are of its first speed.
_AT_FIRST_SPEED = 60


def _fan(data: Path, scratch: Path) -> list[Row]:
    sensors = data / "sensors"
    with zipfile.ZipFile(sensors / "fan" / "12cm_hmlo_normal_silentA_1.zip") as archive:
        for at, name in enumerate(sorted(name for name in archive.namelist() if name.endswith(".csv"))):
            folder = scratch / "speeds" / ("normal" if at < _AT_FIRST_SPEED else "other")
            folder.mkdir(parents=True, exist_ok=True)
            (folder / Path(name).name).write_bytes(archive.read(name))
    source, core = sensors / "fan" / "12cm_h_normal_silentA.zip", scratch / "fan"
    # Neither the split nor principal components depend on the seed.
    oselm.design(source, core, task="anomaly", hidden=4)
    found, table = (
        oselm.run(core, predict=scratch / "speeds"),
        read(source, Options(task="anomaly", weights="random"), {}),
    )
    later = read_later(scratch / "speeds", table.encoding, {}, to_train=False)
    forests = (IsolationForest(random_state=seed).fit(table.split.training().x) for seed in SEEDS)
    scores = (-forest.score_samples(later.x)[:, None] for forest in forests)
    peer = [task_of(table.encoding).quality(y, later.x, later.anomalous).value for y in scores]

    oselm.design(source, core, task="anomaly", weights="random")
    oselm.run(core, train=scratch / "speeds" / "normal", save_state=scratch / "state.json")
    design = read_design(core)
    seconds = _seconds(lambda: loaded_start(scratch / "state.json", design))
    return [
        ("fan, AUC", [found["score"]["fixed"]], 0.98, None),
        ("fan, IsolationForest", peer, None, None),
        ("fan, alarms at other speeds", [found["alarms"]["anomalous"] or 0], 0.95, None),
        ("fan, alarms at the first", [found["alarms"]["normal"] or 0], None, 0.2),
        (f"seconds to load and check a state of {design.shape}", [seconds], None, 2),
    ]


def _gestures(data: Path, scratch: Path) -> list[Row]:
    sensors = data / "sensors"
    source = sensors / "gestures"
    made = [oselm.design(source, scratch / "core", window=32, seed=seed) for seed in SEEDS]
    return [
        ("gestures, accuracy", [each["score"]["fixed"] for each in made], 0.97, None),
        (
            "gestures, MLP",
            [peers(source, "classify", seed, {"window": 32})["MLP"] for seed in SEEDS],
            None,
            None,
        ),
    ]


def _gas(data: Path, scratch: Path) -> list[Row]:
    sensors = data / "sensors"
    first, *later = (sensors / "gas" / f"batch{number}.dat.gz" for number in range(1, 6))
    scores = []
    for seed in SEEDS:
        oselm.design(first, scratch / "core", seed=seed)
        scores.append(oselm.run(scratch / "core", train=later, learn="all")["online_score"])
    return [
        ("gas, online accuracy", [score["fixed"] for score in scores], 0.93, None),
        ("gas, frozen", [score["frozen"] for score in scores], None, None),
        ("gas, repeating the last label", [scores[0]["repeating"] or 0], None, None),
    ]


def _seconds(job: Callable[[], object]) -> float:
    """The least processor time of three."""
    times = []
    for _ in range(3):
        began = time.process_time()
        job()
        times.append(time.process_time() - began)
    return min(times)


def _growth(scratch: Path) -> list[Row]:
    rng, found = np.random.default_rng(0), list[Row]()

    def reading(files: int, rows: int, options: TableOptions) -> float:
        with zipfile.ZipFile(source := scratch / "many.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for number in range(files):
                archive.writestr(
                    f"{number}.csv", "".join(map("{},{:.5f}\n".format, range(rows), rng.random(rows)))
                )
        return _seconds(lambda: prepare(source, "anomaly", rng, options))

    cases: dict[str, tuple[tuple[int, int], tuple[int, int], TableOptions]] = {
        "1,000 and 10,000 files of 64 rows": ((1000, 64), (10_000, 64), {}),
        "spectra of 10^5 and 10^6 rows": ((1, 10**5), (1, 10**6), {"window": 64, "spectrum": True}),
    }
    for name, (small, large, options) in cases.items():
        times = [reading(*size, options) for size in (small, large)]
        found += [
            (f"seconds for {name}", times, None, None),
            ("their ratio", [times[1] / times[0]], None, MOST_GROWTH),
        ]
    return found


def _bomb(scratch: Path) -> Row:
    source, block, refusals = scratch / "bomb.zip", b"0,0\n" * 250_000, []
    with (
        zipfile.ZipFile(source, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a.csv", "w") as file,
    ):
        for _ in range(MAX_UNPACKED_BYTES // len(block) + 1):
            file.write(block)

    def attempt() -> None:
        refusals.append(True)
        with suppress(DataError):
            oselm.design(source, scratch / "core", weights="random")
            refusals[-1] = False

    seconds = _seconds(attempt)
    return "seconds to refuse a zip past the limit", [seconds if all(refusals) else np.inf], None, 1


def _reading(_: Path, scratch: Path) -> list[Row]:
    return [*_growth(scratch), _bomb(scratch), *long_recordings(scratch)]


PARTS: dict[str, Part] = {
    "fan": _fan,
    "gestures": _gestures,
    "gas": _gas,
    "people": new_people,
    "reading": _reading,
    **FEATURE_PARTS,
}

if __name__ == "__main__":
    sys.exit(run_parts(PARTS, sys.argv[1:]))
