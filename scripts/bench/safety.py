"""`make bench-safety`: what long and lopsided streams cost a model, and a detector's alarms, bit-true."""

import sys
import time
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits

import oselm
from oselm.model.numbers import Floats
from scripts.bench.common import Row, run_parts, with_mean
from scripts.bench.tuning import SEEDS

_LONG_RUN, _TRAINED, _TESTED = 100_000, 1200, 30_000
_Labels = NDArray[np.intp]


def _streams_of(classes: int, rng: np.random.Generator) -> Iterator[tuple[str, _Labels]]:
    others = rng.integers(1, classes, _LONG_RUN)
    yield "one class", np.zeros(_LONG_RUN, np.intp)
    yield "the others once in 1,000 rows each", others * (rng.random(_LONG_RUN) < (classes - 1) / 1000)
    yield "one class never comes", others
    yield "one class in four rows of five", others * (rng.random(_LONG_RUN) < 0.2)


def _clusters(gap: float, rng: np.random.Generator) -> Callable[[_Labels], Floats]:
    """Three classes in six dimensions, whose centres lie so many deviations from the origin."""
    centres = np.linalg.qr(rng.normal(size=(6, 3)))[0].T * gap
    return lambda labels: centres[labels] + rng.normal(size=(len(labels), 6))


def _losses(
    what: str, cases: Sequence[tuple[Any, Callable[[_Labels], Floats], Floats, _Labels]]
) -> list[Row]:
    """Each case has a model, a way to draw later rows of some classes, and test rows with their classes."""
    found = dict[tuple[str, str], list[float]]()
    for seed, (model, draw, x, y) in zip(SEEDS, cases, strict=True):
        for name, labels in _streams_of(len(model.classes_), np.random.default_rng(seed)):
            rows = draw(labels)
            for learn in ("safe", "all"):
                loss = model.score(x, y) - deepcopy(model).partial_fit(rows, labels, learn=learn).score(x, y)
                found.setdefault((name, learn), []).append(100 * loss)
    return [
        (what, [model.score(x, y) for model, _, x, y in cases], None, None),
        *(
            (f"points lost: {name}", own, None, 2)
            if learn == "safe"
            else ("and with --learn all", own, None, None)
            for (name, learn), own in found.items()
        ),
    ]


def _streams(_data: Path, _scratch: Path) -> list[Row]:
    rows, labels, truth = list[Row](), np.arange(_TRAINED) % 3, np.arange(_TESTED) % 3
    for name, gap in (("little overlap", 3), ("much overlap", 2)):
        cases = []
        for seed in SEEDS:
            draw = _clusters(gap, np.random.default_rng(seed))
            model = oselm.OSELMClassifier(hidden=12, random_state=seed).fit(draw(labels), labels)
            cases.append((model, draw, draw(truth), truth))
        rows += _losses(f"three classes with {name}", cases)
    return rows


def _digits(_data: Path, _scratch: Path) -> list[Row]:
    """The later rows are drawn again and again from a third that the design has not seen."""
    (x, y), cases = load_digits(return_X_y=True), []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        first, later, test = np.array_split(rng.permutation(len(y)), 3)

        def draw(labels: _Labels, later: _Labels = later, rng: np.random.Generator = rng) -> Floats:
            order, counts = later[np.argsort(y[later])], np.bincount(y[later])
            return np.asarray(x[order[(counts.cumsum() - counts)[labels] + rng.integers(counts[labels])]])

        model = oselm.OSELMClassifier(hidden=48, random_state=seed).fit(x[first], y[first])
        cases.append((model, draw, x[test], y[test]))
    return _losses("Digits", cases)


def _stay(_data: Path, _scratch: Path) -> list[Row]:
    """A curved target of three inputs with a noise of 0.1, and later rows close about one point."""
    rows = list[Row]()
    for memory in (None, 300):
        found = []
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            first, test = rng.random((2, _TRAINED, 3))
            stay = rng.normal(0.5, 0.01, (_LONG_RUN, 3))
            y, truth, later = (
                x @ (4, 2, -3) + np.sin(3 * x[:, 0]) + rng.normal(0, 0.1, len(x)) for x in (first, test, stay)
            )
            model = oselm.OSELMRegressor(memory=memory, random_state=seed).fit(first, y)
            models = (
                model,
                *(deepcopy(model).partial_fit(stay, later, learn=each) for each in ("safe", "all")),
            )
            found.append([float(np.sqrt(np.mean((each.predict(test) - truth) ** 2))) for each in models])
        before, safe, plain = np.transpose(found).tolist()
        rows += [
            (f"RMSE with --memory {memory}" if memory else "RMSE", before, None, None),
            ("after a long stay at one point", safe, None, None),
            ("and with --learn all", plain, None, None),
        ]
    return rows


def _gas(data: Path, scratch: Path) -> list[Row]:
    first, *later = (data / "sensors" / "gas" / f"batch{number}.dat.gz" for number in range(1, 6))
    found = []
    for seed in SEEDS:
        oselm.design(first, scratch / "core", seed=seed)
        safe, plain = (oselm.run(scratch / "core", train=later, learn=each) for each in ("safe", "all"))
        scores = safe["online_score"]["fixed"], plain["online_score"]["fixed"], safe["online_score"]["frozen"]
        found.append([*scores, safe["learned"] / safe["trained"], safe["failed"]])
    online, plain_online, frozen, learned, failed = np.transpose(found).tolist()
    return [
        *with_mean("gas, online accuracy", online, 0.93),
        *with_mean("with --learn all", plain_online),
        *with_mean("frozen", frozen),
        ("the share of rows learned", learned, None, None),
        ("rows taken for a failed sensor", failed, None, None),
    ]


_NO_SIGNALS = [f"{name}_{at}" for name in ("Temp", "Lim") for at in (1, 2, 3)]
_NO_SIGNALS += ["Internal_Temp", "F_Names", "F_Values", "Prediction"]


def _actuators(data: Path, scratch: Path) -> list[Row]:
    """Unit 6 is healthy, and 3 and 4 are not. With groups, `tune` holds one of its three units out."""
    with zipfile.ZipFile(data / "events" / "actuators.zip") as archive:
        archive.extractall(scratch / "units")
    units = {int(folder.name[4]): folder for folder in (scratch / "units").iterdir()}
    (scratch / "healthy").mkdir()
    for number in (1, 2, 5):
        units[number].rename(scratch / "healthy" / units[number].name)
    rows = list[Row]()
    readings: dict[str, dict[str, Any]] = {
        "as one signal": {"files": "parts"},
        "by groups": {"names": "{group}/*"},
    }
    for what, reading in readings.items():
        found = []
        for seed in SEEDS:
            core = scratch / "core"
            made = oselm.tune(
                scratch / "healthy",
                core,
                task="anomaly",
                window="auto",
                ignore=_NO_SIGNALS,
                seed=seed,
                **reading,
            )
            takes = (
                oselm.run(core, predict=[[units[at] for at in own]], files="parts")["alarms"]["takes"]
                for own in ((6,), (3, 4))
            )
            found.append([*(round((each["all"] or 0) * each["count"]) for each in takes), made["delay"]])
            print(*found[-1], made["command"].partition("--window")[2], file=sys.stderr, flush=True)
        false, flagged, delays = np.transpose(found).tolist()
        rows += [
            (f"actuators {what}: of 12 healthy strokes, those with an alarm", false, None, 1),
            ("of 24 faulty ones", flagged, 22, None),
            ("the delay, in windows", delays, None, None),
        ]
    return rows


def _pump(rng: np.random.Generator) -> Callable[[int], Floats]:
    """Six sensors that follow two hidden causes."""
    mixing = rng.uniform(-1, 1, (2, 6))
    return lambda count: 10 + rng.normal(size=(count, 2)) @ mixing + rng.normal(0, 0.08, (count, 6))


def _wild(_data: Path, scratch: Path) -> list[Row]:
    """The faults shift one sensor by 0 to 20 times its noise, so that the threshold decides many of them."""

    def written(name: str, rows: Floats) -> Path:
        np.savetxt(scratch / name, rows, "%.5f", ",", header="a,b,c,d,e,f", comments="")
        return scratch / name

    rows, core = list[Row](), scratch / "core"
    for count in (400, 4000):
        found = []
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            pump, shift, wild = _pump(rng), rng.normal(0, 0.2, 6), count // 100
            oselm.design(written("first.csv", pump(1500)), core, task="anomaly", seed=seed)
            site, faults = pump(count) + shift, pump(3000) + shift
            faults[np.arange(3000), rng.integers(6, size=3000)] += rng.uniform(0, 1.6, 3000)
            test = written("faults.csv", faults)

            def flagged(own: Floats, test: Path = test) -> float:
                return (
                    oselm.run(core, commission=written("site.csv", own), predict=test)["alarms"]["all"] or 0.0
                )

            places = [np.arange(wild) + first for first in (0, 6, 12, 30, count // 2, count - wild)]
            shares = []
            for at in (*places, rng.choice(count, wild, replace=False)):
                for values in (
                    np.zeros((wild, 6)),
                    site[at] + rng.normal(0, 3, (wild, 6)),
                    site[at] + np.eye(6)[2] * 4,
                ):
                    changed = site.copy()
                    changed[at] = values
                    shares.append(flagged(changed))
            found.append([flagged(site), min(shares) / flagged(site)])
        clean, worst = np.transpose(found).tolist()
        rows += [
            (f"faults found after a clean commissioning of {count:,} rows", clean, None, None),
            ("the least share of those, with 1% wild rows of 3 kinds at 7 places", worst, 0.9, None),
        ]
    return rows


def _speed(_data: Path, _scratch: Path) -> list[Row]:
    """Through `partial_fit`, in one call."""
    rng, labels = np.random.default_rng(0), np.arange(_LONG_RUN) % 3
    draw, pump = _clusters(3, rng), _pump(rng)
    cases = {
        "three classes": (
            oselm.OSELMClassifier(hidden=12).fit(draw(labels[:_TRAINED]), labels[:_TRAINED]),
            draw(labels),
        ),
        "a detector": (oselm.OSELMAnomalyDetector().fit(pump(_TRAINED)), pump(_LONG_RUN)),
    }
    rows = list[Row]()
    for name, (model, x) in cases.items():
        took = []
        for learn in ("safe", "all"):
            own, began = deepcopy(model), time.process_time()
            own.partial_fit(x, labels, learn=learn)
            took.append((time.process_time() - began) * 1e6 / len(x))
        rows.append((f"µs a row for {name}: safe, and all", took, None, None))
    return rows


PARTS = {
    "streams": _streams,
    "digits": _digits,
    "stay": _stay,
    "gas": _gas,
    "wild": _wild,
    "speed": _speed,
    "actuators": _actuators,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of clamped values, and of a detector that has learned its allowance
    sys.exit(run_parts(PARTS, sys.argv[1:]))
