"""`make bench-accuracy`: bit-true models on real data, against float64, pyoselm and offline models.

It also measures whether a core still learns what its frozen layer has never seen.
"""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tabulate import tabulate

from oselm.estimators import OSELMClassifier
from oselm.fitting.builder import build, read
from oselm.fitting.layer import Options
from oselm.fitting.scoring import train_and_score, trained_model
from oselm.model.choices import Weights
from oselm.model.engines.floating import float_outputs
from oselm.model.tasks.metrics import accuracy
from oselm.model.tasks.samples import Samples, Split
from oselm.options.reading import BUILT_IN
from scripts.bench import tuning
from scripts.bench.tuning import SEEDS

CHANGES = "half the classes unseen", "gains and offsets changed"
_GAINS, _OFFSETS = (0.5, 1.5), (-0.2, 0.2)


def after_change(
    source: str | Path, change: str, weights: Weights, hidden: int, seed: int
) -> tuple[float, float]:
    """Bit-true test accuracy before and after a core learns the changed training rows.

    It is designed on half the classes, or on a quarter of the rows with each sensor as it was.
    """
    split, rng = read(source, Options(weights="random", seed=seed), {}).split, np.random.default_rng(seed)
    (x, t), test = split.training(), split.test.x.clip(0, 1)
    y, (inputs, classes) = t.argmax(axis=1), (x.shape[1], t.shape[1])
    if change == CHANGES[0]:
        seen = np.isin(y, rng.permutation(classes)[: classes // 2])
        # Each row is learned once, and the classes end in their true proportions.
        first, then, later = seen & (rng.random(len(y)) < 0.5), x, test
    else:
        gain, offset = rng.uniform(*_GAINS, inputs), rng.uniform(*_OFFSETS, inputs)
        first, then, later = np.arange(len(y)) < len(y) // 4, x * gain + offset, test * gain + offset
    model = OSELMClassifier(
        hidden, weights=weights, activation="sigmoid" if weights == "random" else None, random_state=seed
    )
    with warnings.catch_warnings(action="ignore"):  # of clamped values
        model.partial_fit(x[first], y[first], classes=range(classes))
        before = model.score(later, split.test.t.argmax(axis=1))
        return before, model.partial_fit(then[~first], y[~first], learn="all").score(
            later, split.test.t.argmax(axis=1)
        )


_WORDS = {True: "met", False: "MISSED"}
_ADAPTING_NODES = 48
_DRIFT_MEMORY, _DRIFT_STEPS = 256, 4000

#: A name, a file under the data folder or a built-in set, and the options.
_CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("Letter", "paper/letter.csv.gz", {"hidden": 128}),
    ("Digits", "digits", {"hidden": 48}),
    ("CCPP", "more/ccpp.csv.gz", {"task": "regress"}),
    ("SKAB valve 1", "more/skab_valve1.csv.gz", {"task": "anomaly"}),
]


def _measure(source: str | Path, options: Options) -> dict[str, Any]:
    built = build(source, options)
    result = train_and_score(built.design, built.split).scored
    found = {**result["score"], "saturations": result["saturations"], "shape": built.design.shape}
    if options.task == "classify":
        from pyoselm import OSELMClassifier

        peer = OSELMClassifier(options.hidden, "sigmoid", use_woodbury=True, random_state=options.seed)
        (x, t), online, test = built.split.parts.values()
        peer.fit(x, t.argmax(axis=1))
        for start in range(0, len(online.x), 200):
            peer.partial_fit(online.x[start : start + 200], online.t[start : start + 200].argmax(axis=1))
        found["pyoselm"] = float(np.mean(peer.predict(test.x.clip(0, 1)) == test.t.argmax(axis=1)))
    return found


def verdict(runs: list[dict[str, Any]]) -> tuple[str, bool]:
    """The target for these runs' metric, and whether they meet it with no saturation."""
    fixed, floating = (np.array([run[model] for run in runs]) for model in ("fixed", "float"))
    if runs[0]["metric"] == "accuracy":
        target, met = (
            "mean at most 0.01 below pyoselm",
            fixed.mean() >= np.mean([run["pyoselm"] for run in runs]) - 0.01,
        )
    elif runs[0]["metric"] == "rmse":
        target, met = "each within 1% of float64", (np.abs(fixed / floating - 1) <= 0.01).all()
    else:
        target, met = (
            "each within 0.01 of float64",
            runs[0]["metric"] == "auc" and (np.abs(fixed - floating) <= 0.01).all(),
        )
    return target, bool(met) and not any(run["saturations"] for run in runs)


def after_drift(source: str, options: Options, steps: int) -> tuple[float, float]:
    """Test accuracy, bit-true and of plain float64 OS-ELM, after a stream whose labels all change halfway."""
    built = build(source, options)
    initial, online, test = built.split.parts.values()
    rows = np.random.default_rng(options.seed).integers(len(online.x), size=steps)
    stream = Samples(online.x[rows], online.t[rows])
    stream.t[steps // 2 :] = np.roll(stream.t[steps // 2 :], 1, axis=1)
    model, changed = trained_model(built.design, stream), np.roll(test.t, 1, axis=1)
    plain = float_outputs(built.design, Split(initial, stream, test), test.x)
    return accuracy(model.outputs(test.x), changed), accuracy(plain, changed)


def _source(data: Path, file: str) -> str | Path:
    return data / file if "/" in file else file


def _random_rows(data: Path) -> list[list[Any]]:
    rows, parallel = [], Parallel(-1)
    for name, file, options in _CASES:
        source = _source(data, file)
        runs = parallel(
            delayed(_measure)(source, Options(weights="random", activation="sigmoid", seed=seed, **options))
            for seed in SEEDS
        )
        means = [
            np.mean([run[key] for run in runs]) if key in runs[0] else None
            for key in ("fixed", "float", "pyoselm")
        ]
        target, met = verdict(runs)
        rows.append([name, runs[0]["shape"], runs[0]["metric"], *means, f"{target}: {_WORDS[met]}"])
    drifting = (
        Options(hidden=48, weights="random", activation="sigmoid", memory=_DRIFT_MEMORY, seed=seed)
        for seed in SEEDS
    )
    fixed, plain = np.mean(
        parallel(delayed(after_drift)("digits", options, _DRIFT_STEPS) for options in drifting), axis=0
    )
    target = f"above 0.8, where plain OS-ELM is below 0.5: {_WORDS[bool(fixed > 0.8 and plain < 0.5)]}"
    rows.append([f"Digits, drifting, --memory {_DRIFT_MEMORY}", None, "accuracy", fixed, plain, None, target])
    return rows


def _designed(source: str | Path, options: Options) -> float:
    built = build(source, options)
    return train_and_score(built.design, built.split).scored["score"]["fixed"]


def _default_rows(data: Path) -> list[list[Any]]:
    """`oselm design` with no model option, on the rows of the table of `tune`."""
    rows = []
    for file, task in dict.fromkeys((case.file, case.task) for case in tuning.CASES):
        default, random = (
            Parallel(-1)(
                delayed(_designed)(
                    _source(data, file), Options(BUILT_IN.get(file), task=task, weights=weights, seed=seed)
                )
                for seed in SEEDS
            )
            for weights in (None, "random")
        )
        gain = (np.mean(default) - np.mean(random)) * (-1 if task == "regress" else 1)
        rows.append([file, np.mean(default), np.mean(random), f"better: {_WORDS[bool(gain > 0)]}"])
    return rows


def _adapting_rows() -> list[list[Any]]:
    rows = []
    for change in CHANGES:
        learned, random = (
            np.mean(
                Parallel(-1)(
                    delayed(after_change)("digits", change, weights, _ADAPTING_NODES, seed) for seed in SEEDS
                ),
                axis=0,
            )
            for weights in ("learned", "random")
        )
        rows.append([change, *learned, *random, f"ends no worse: {_WORDS[bool(learned[1] >= random[1])]}"])
    return rows


def main(data: Path) -> int:
    """Returns 1 if a target is missed, or its data is absent."""
    for case in tuning.CASES:
        if isinstance(source := _source(data, case.file), Path) and not source.exists():
            print(f"there is no {source}; set OSELM_DATA", file=sys.stderr)
            return 1

    def missed(headers: Sequence[str], rows: list[list[Any]]) -> bool:
        print(tabulate(rows, headers, floatfmt=".4f"), end="\n\n", flush=True)
        return any(row[-1].endswith("MISSED") for row in rows)

    random = "random sigmoid", "shape", "metric", "bit-true", "float64", "pyoselm", "target"
    adapting = (
        f"Digits, {_ADAPTING_NODES} nodes",
        "learned: before",
        "after",
        "random: before",
        "after",
        "target",
    )
    misses = [
        missed(random, _random_rows(data)),
        missed(("design", "default", "random weights", "target"), _default_rows(data)),
        missed(adapting, _adapting_rows()),
        missed(tuning.HEADERS, [tuning.measure(case, _source(data, case.file)) for case in tuning.CASES]),
    ]
    return int(any(misses))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
