"""`make bench-lifetime`: the test accuracy of bit-true cores over ten million steps, and its prediction."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from oselm.fitting.builder import build
from oselm.fitting.layer import Options
from oselm.fitting.scoring import train_and_score
from oselm.model.tasks.metrics import accuracy
from oselm.support.workers import in_parallel
from scripts.bench.tuning import SEEDS

_POWERS, _BLOCK = range(4, 8), 5000
_MOST_LOSS, _MOST_MISS = 0.007, 0.01
_CASES: list[tuple[str, dict[str, Any]]] = [
    ("drive", {"weights": "random"}),
    ("drive", {"weights": "learned"}),
    ("letter", {"activation": "sigmoid", "weights": "random"}),
    ("letter", {"activation": "sigmoid", "weights": "learned"}),
]


def _life(source: Path, options: Options) -> tuple[list[float], str]:
    """The accuracy after one pass, at each power of ten of steps, and as predicted; and its bits."""
    built, rng = build(source, options), np.random.default_rng(options.seed)
    model, scored, *_ = train_and_score(built.design, built.split)
    online, test, found = built.split.online, built.split.test, [scored["score"]["fixed"]]
    x, t = model.words("x", online.x), model.words("t", online.t)
    for steps in range(_BLOCK, 10 ** _POWERS[-1] + 1, _BLOCK):
        rows = rng.integers(len(x), size=_BLOCK)
        model.train(x[rows], t[rows])
        if steps in (10**power for power in _POWERS):
            found.append(accuracy(model.outputs(test.x), test.t))
    cost = " ".join(f"{name} {count:+}" for name, count in built.lasting_bits.items())
    return [*found, scored["score"]["lifetime"] or 0], f"K {built.design.leak_bits} {cost}".strip()


def main(data: Path) -> int:
    """Returns 1 if the mean over the seeds misses a target."""
    jobs = [
        partial(_life, data / "paper" / f"{name}.csv.gz", Options(seed=seed, **options))
        for name, options in _CASES
        for seed in SEEDS
    ]
    lives, rows = in_parallel(jobs), []
    for name, options in _CASES:
        by_seed, costs = zip(*(next(lives) for _ in SEEDS), strict=True)
        *scores, predicted = np.mean(by_seed, axis=0)
        met = max(scores) - scores[-1] <= _MOST_LOSS and abs(predicted - scores[-1]) <= _MOST_MISS
        rows.append(
            (
                " ".join([name, *options.values()]),
                *scores,
                predicted,
                "; ".join(costs),
                "met" if met else "MISSED",
            )
        )
    print(
        tabulate(
            rows,
            ("", "one pass", *(f"10^{power}" for power in _POWERS), "predicted", "bits", ""),
            floatfmt=".4f",
        )
    )
    return int(any(row[-1] == "MISSED" for row in rows))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
