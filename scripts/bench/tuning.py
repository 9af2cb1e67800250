"""What `oselm tune` reaches on real tables and recordings, beside models trained offline.

`make bench` runs `FAST_DIGITS`, and `make bench-accuracy` the other cases. `make bench-recordings` tunes for
unseen machines and people, and times the front end.
"""

import json
import re
import subprocess
import sys
import time
import tracemalloc
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas
import psutil
from scipy.stats import kurtosis
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest, RandomForestClassifier
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import oselm
from oselm.data.splits import divide
from oselm.fitting.builder import generators, read
from oselm.fitting.layer import Options
from oselm.host.inputs.windows import Window, WindowCutter
from oselm.host.program.features import FeatureSet, default_bands
from oselm.model.choices import TaskName
from oselm.model.features.front_end import draft_stages, finest_bits, sized_front_end
from oselm.model.numbers import Floats
from oselm.model.tasks.tasks import task_of
from oselm.options.declaration import several
from oselm.options.reading import Sources, TableOptions
from oselm.store.folder import DESIGN_FILE
from scripts.bench.common import Part, Row, with_mean

# Tables

SEEDS = range(3)
MOST_SECONDS, MOST_BYTES = 300, 2e9
_BEHIND_PEERS = 0.01


class Case(NamedTuple):
    """`file` is under the data folder, or a built-in set. With no `target`, the peers set it."""

    name: str
    file: str
    task: TaskName
    target: float | None
    limits: tuple[str, ...] = ()


FAST_DIGITS = Case("Digits, --max-cycles 80", "digits", "classify", 0.97, ("--max-cycles", "80"))
CASES = (
    Case("Digits", "digits", "classify", 0.97),
    Case("Drive subset", "paper/drive.csv.gz", "classify", 0.92),
    Case("Letter", "paper/letter.csv.gz", "classify", 0.89),
    Case("CCPP", "more/ccpp.csv.gz", "regress", 4.0),
    Case("SKAB valve 1", "more/skab_valve1.csv.gz", "anomaly", None),
)
HEADERS = (
    "tune",
    "nodes on lanes",
    "metric",
    "bit-true",
    "by seed",
    "offline",
    "longest (s)",
    "most MB",
    "target",
)


def tuned(source: Sources, folder: Path, *options: str) -> dict[str, Any]:
    """The command's result, its `seconds`, and the peak `bytes` of all its processes together."""
    command = [
        sys.executable,
        "-m",
        "oselm",
        "tune",
        *map(str, several(source)),
        "-o",
        str(folder),
        "--json",
        *options,
    ]
    output, began, peak = folder.with_suffix(".json"), time.perf_counter(), 0
    with output.open("w", encoding="utf-8") as stream, subprocess.Popen(command, stdout=stream) as process:
        parent = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):  # one has just ended
                peak = max(peak, sum(each.memory_info().rss for each in (parent, *parent.children(True))))
            time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return {
        **json.loads(output.read_text(encoding="utf-8")),
        "seconds": time.perf_counter() - began,
        "bytes": peak,
    }


def faults(folder: Path, result: dict[str, Any], *, synthesise: bool) -> list[str]:
    """What `check`, `sim` and `synth` find wrong with a tuned core."""
    simulated, limits = oselm.simulate(folder), result["limits"]
    used: dict[str, Any] = {"cycles": simulated["cycles_per_train"]}
    if synthesise:
        used |= oselm.synth(folder)
    found = {
        "check": not oselm.check(folder)["holds"],
        "sim": simulated["mismatches"] or simulated["saturations"] or simulated["problems"],
        "saturations": result["saturations"],
        "time": result["seconds"] >= MOST_SECONDS,
        "memory": result["bytes"] >= MOST_BYTES,
        **{name: most is not None and used.get(name, 0) > most for name, most in limits.items()},
    }
    return [name for name, failed in found.items() if failed]


def peers(
    source: str | Path, task: TaskName, seed: int, reading: TableOptions | None = None
) -> dict[str, float]:
    """Test scores of scikit-learn's models on the same rows. PCA keeps half as many components as inputs."""
    table = read(source, Options(task=task, weights="random", seed=seed), reading or {})
    (x, t), test = table.split.training(), table.split.test
    if task == "anomaly":
        pca = PCA(-(-x.shape[1] // 2), random_state=seed).fit(x)
        outputs = {
            "PCA": np.square(pca.inverse_transform(pca.transform(test.x)) - test.x).sum(axis=1)[:, None],
            "IsolationForest": -IsolationForest(random_state=seed).fit(x).score_samples(test.x)[:, None],
        }
    else:
        kind = MLPClassifier if task == "classify" else MLPRegressor
        model = make_pipeline(StandardScaler(), kind(max_iter=500, random_state=seed))
        with warnings.catch_warnings(action="ignore"):  # that it has not converged
            if task == "classify":
                outputs = {"MLP": np.eye(t.shape[1])[model.fit(x, t.argmax(axis=1)).predict(test.x)]}
            else:
                standard = model.fit(x, ((t - t.mean()) / t.std()).ravel()).predict(test.x)
                outputs = {"MLP": standard[:, None] * t.std() + t.mean()}
    return {
        name: task_of(table.encoding).quality(y, test.t, table.split.anomalous).value
        for name, y in outputs.items()
    }


def verdict(case: Case, score: float, offline: dict[str, float], found: list[str]) -> str:
    """The target in words, and whether a mean score meets it with no fault."""
    target = max(offline.values()) - _BEHIND_PEERS if case.target is None else case.target
    bound, met = ("most", score <= target) if case.task == "regress" else ("least", score >= target)
    return f"at {bound} {target:.4g}{''.join(f', {name} failed' for name in found)}: " + (
        "met" if met and not found else "MISSED"
    )


def ignores_test_labels(source: Path, folder: Path) -> bool:
    """Whether the design in `folder`, of seed 0, comes again once the test rows' labels are shuffled."""
    cells = pandas.read_csv(source, dtype=str)
    test = divide(generators(0)[0].permutation(len(cells)), None).test
    cells.iloc[test, -1] = np.random.default_rng(0).permutation(cells.iloc[test, -1].to_numpy())
    changed, again = folder.with_suffix(".csv"), folder.with_name("shuffled")
    cells.to_csv(changed, index=False)
    tuned(changed, again)
    return (again / DESIGN_FILE).read_bytes() == (folder / DESIGN_FILE).read_bytes()


def measure(case: Case, source: str | Path) -> list[Any]:
    """A row under `HEADERS`. `synth` checks the size where a limit is given, and of the largest core."""
    runs, found = [], []
    with TemporaryDirectory() as scratch:
        for seed in SEEDS:
            folder = Path(scratch, f"seed{seed}")
            runs.append(tuned(source, folder, "--task", case.task, "--seed", str(seed), *case.limits))
            print(
                case.name,
                seed,
                runs[-1]["score"]["fixed"],
                runs[-1]["predicted"],
                file=sys.stderr,
                flush=True,
            )
            found += faults(
                folder, runs[-1], synthesise=bool(case.limits) or (case.name, seed) == ("Letter", 0)
            )
        if "drive" in case.file and not ignores_test_labels(Path(source), Path(scratch, "seed0")):
            found.append("shuffled test labels")
    offline = pandas.DataFrame([peers(source, case.task, seed) for seed in SEEDS]).mean()
    means = {str(name): float(value) for name, value in offline.items()}
    scores = [run["score"]["fixed"] for run in runs]
    return [
        case.name,
        ", ".join(
            f"{run['shape'][1]} {run['weights']} {run['activation']} on {run['lanes']}" for run in runs
        ),
        runs[0]["score"]["metric"],
        np.mean(scores),
        " ".join(f"{score:.4f}" for score in scores),
        ", ".join(f"{name} {value:.4f}" for name, value in means.items()),
        round(max(run["seconds"] for run in runs)),
        round(max(run["bytes"] for run in runs) / 1e6),
        verdict(case, float(np.mean(scores)), means, found),
    ]


# Recordings

PEOPLE_PATTERN = "{group}-{label}-*"


def people(data: Path, scratch: Path) -> dict[str, Path]:
    """For each person of the barbell sets, a folder with their files in `test/` and the rest in `train/`."""
    with zipfile.ZipFile(data / "sensors" / "barbell" / "accelerometer.zip") as archive:
        folders = {person: scratch / person for person in sorted({name[0] for name in archive.namelist()})}
        for person, folder in folders.items():
            for name in archive.namelist():
                archive.extract(name, folder / ("test" if name[0] == person else "train"))
    return folders


def _float_features(windows: Floats, bands: int) -> Floats:
    """An engineer's usual ones: moments, extremes and the logarithms of bands of the spectrum."""
    centred = windows - windows.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred * np.hanning(windows.shape[1])[:, None], axis=1))[:, 1:] ** 2
    energies = [part.sum(axis=1) for part in np.array_split(power, bands, axis=1)]
    stats = [each(windows, axis=1) for each in (np.mean, np.min, np.max, np.std, kurtosis)]
    return np.asarray(np.nan_to_num(np.hstack([*stats, *np.log(np.array(energies) + 1e-12)])))


def _peers(
    sources: Sequence[Path], test: Path, result: dict[str, Any], seed: int, names: str | None
) -> list[float]:
    """The test accuracy of a forest and of an MLP, on the windows that `tune` chose."""
    length, sides = result["reading"]["windows"]["length"], []
    chosen = re.search(r"bands:(\d+)", result["front_end"]["features"])
    bands = int(chosen[1]) if chosen else default_bands(length)
    for own, other in ((list(sources), test), (test, test)):
        reading: Any = {"window": length, "features": "stats", "test": other, "names": names}
        reading["plain_split"] = True  # the test files are read as training rows too, for their windows
        table = read(own, Options(weights="random", seed=seed), reading)
        assert table.signal
        windows = np.array(table.signal.clips.takes(np.arange(len(table.signal.clips))))
        labels = np.array(table.encoding.classes)[table.split.training().t.argmax(axis=1)]
        sides.append((_float_features(windows, bands), labels))
    perceptron = make_pipeline(StandardScaler(), MLPClassifier(max_iter=500, random_state=seed))
    with warnings.catch_warnings(action="ignore"):  # that it has not converged
        return [
            model.fit(*sides[0]).score(*sides[1])
            for model in (RandomForestClassifier(random_state=seed), perceptron)
        ]


def _compared(
    what: str,
    cases: Sequence[tuple[list[Path], Path]],
    window: str,
    names: str | None,
    least: float,
    scratch: Path,
) -> list[Row]:
    """Each case has files to tune on, and others to test on. A seed's figure is the mean of the cases."""
    found, costs = [], []
    for seed in SEEDS:
        for sources, test in cases:
            options = (
                "--test",
                str(test),
                "--window",
                window,
                "--seed",
                str(seed),
                *(("--names", names) if names else ()),
            )
            result = tuned(sources, scratch / "core", *options)
            found.append([result["score"]["fixed"], *_peers(sources, test, result, seed, names)])
            costs.append([result["seconds"], result["bytes"] / 1e9])
            print(*found[-1], result["command"].partition("--window")[2], file=sys.stderr, flush=True)
    ours, forest, perceptron = np.reshape(found, (len(SEEDS), len(cases), 3)).mean(axis=1).T.tolist()
    seconds, gigabytes = np.max(costs, axis=0).tolist()
    return [
        *with_mean(what, ours, least),
        *with_mean("a random forest", forest),
        *with_mean("an MLP", perceptron),
        ("most seconds to tune", [seconds], None, MOST_SECONDS),
        ("most GB", [gigabytes], None, MOST_BYTES / 1e9),
    ]


def _one_load(data: Path, scratch: Path) -> list[Row]:
    loads = sorted((data / "sensors" / "bearings").iterdir())
    return _compared("bearings, from load 0 to 3", [(loads[:1], loads[3])], "auto", None, 0.8, scratch)


def _three_loads(data: Path, scratch: Path) -> list[Row]:
    loads, names = sorted((data / "sensors" / "bearings").iterdir()), "{group}/{label}.wav"
    return _compared("bearings, from loads 0-2 to 3", [(loads[:3], loads[3])], "auto", names, 0.98, scratch)


def _barbell(data: Path, scratch: Path) -> list[Row]:
    cases = [([folder / "train"], folder / "test") for folder in people(data, scratch).values()]
    return _compared("barbell, each person left out", cases, "32", PEOPLE_PATTERN, 0.88, scratch)


def _tuned_gestures(data: Path, scratch: Path) -> list[Row]:
    source = data / "sensors" / "gestures"
    runs = [tuned(source, scratch / "core", "--window", "32", "--seed", str(seed)) for seed in SEEDS]
    return with_mean("gestures, tuned", [run["score"]["fixed"] for run in runs], 1)


def _speed(_data: Path, _scratch: Path) -> list[Row]:
    """The driver's own path from rows to inputs, in pieces of 50,000 rows of noise."""
    draft = draft_stages(FeatureSet(bands=64), 1024, [1.0], finest_bits(1024, 16))
    stages = sized_front_end(draft, [(0, 1 << 14)] * 64).stages
    piece = np.random.default_rng(0).integers(-9000, 9000, (50_000, 1)).astype(float)

    def feed(pieces: int) -> float:
        cutter, began = (
            WindowCutter(Window(1024, 256), stages.inputs),
            time.process_time(),
        )
        for _ in range(pieces):
            cutter.feed(piece)
        return pieces * len(piece) / (time.process_time() - began)

    rate, peaks = max(feed(20) for _ in range(3)), []
    for pieces in (20, 200):
        tracemalloc.start()
        feed(pieces)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    return [
        ("million rows a second through the front end", [rate / 1e6], 1, None),
        ("its MB for 10^6 and 10^7 rows", peaks, None, round(1.1 * peaks[0], 1)),
    ]


FEATURE_PARTS: dict[str, Part] = {
    "speed": _speed,
    "one-load": _one_load,
    "three-loads": _three_loads,
    "barbell": _barbell,
    "tuned-gestures": _tuned_gestures,
}
