"""Part of `make bench-recordings`: the score for a new person, and the cost of long recordings."""

import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import wavfile

import oselm
from scripts.bench.rows import Row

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
