"""Part of `make bench-software`: the released commit's speed beside today's, each in processes of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from sklearn.datasets import load_digits

RELEASE = "3da6c81"
ROWS, _ROUNDS = 200_000, 3

#: Prints the steps per second on a folder's online rows. It uses only what both commits have.
_TRAINING = """
import sys, time, pathlib, numpy
from oselm.model.engines.bit_true import fast_model
from oselm.model.design.file import decode_design
model = fast_model(decode_design(pathlib.Path(sys.argv[1], "design.json").read_bytes(), ""))
x, t = numpy.load(sys.argv[2]).values()
steps, began = 0, time.perf_counter()
while time.perf_counter() < began + 3:
    model.train(model.words("x", x), model.words("t", t))
    steps += len(x)
print(steps / (time.perf_counter() - began))
"""


class Speeds(NamedTuple):
    """Training steps per second, and the seconds that `oselm run` takes from a file to a saved state."""

    steps: float
    seconds: float


def side_by_side() -> tuple[Speeds, Speeds]:
    """The release's and today's, on Digits. They take turns, and each has the best of its rounds."""
    with TemporaryDirectory() as name:
        work, digits = Path(name), load_digits()
        source = work / "source"
        subprocess.run(["git", "clone", "-q", "--no-checkout", ".", source], check=True)
        subprocess.run(["git", "-C", source, "checkout", "-q", "--detach", RELEASE], check=True)
        install = "install", "-q", "--no-deps", "--no-build-isolation", "--no-index", "--target"
        subprocess.run([sys.executable, "-m", "pip", *install, work / "release", source], check=True)
        rows = np.column_stack([digits.data, digits.target])[
            np.random.default_rng(0).integers(1797, size=ROWS)
        ]
        np.savetxt(
            work / "rows.csv", rows, "%d", ",", header=",".join([*digits.feature_names, "label"]), comments=""
        )
        np.savez(work / "rows.npz", digits.data / 16, np.eye(10)[digits.target])

        def python(commit: str, *arguments: str) -> tuple[str, float]:
            env, began = (
                {**os.environ, "PYTHONPATH": str(work / commit), "OPENBLAS_NUM_THREADS": "1"},
                time.perf_counter(),
            )
            done = subprocess.run(
                [sys.executable, *arguments], cwd=work, env=env, check=True, stdout=subprocess.PIPE, text=True
            )
            return done.stdout, time.perf_counter() - began

        found: dict[str, list[Speeds]] = {"release": [], "today": []}
        for commit in found:
            python(commit, "-m", "oselm", "design", "digits", "-o", f"{commit}-core")
        for commit in [*found] * _ROUNDS:
            steps, _ = python(commit, "-c", _TRAINING, f"{commit}-core", "rows.npz")
            run = "run", f"{commit}-core", "--train", "rows.csv", "--save-state", f"{commit}.json"
            found[commit].append(Speeds(float(steps), python(commit, "-m", "oselm", *run)[1]))
    old, new = (
        Speeds(max(each.steps for each in rounds), min(each.seconds for each in rounds))
        for rounds in found.values()
    )
    return old, new
