"""Random and hostile streams, with a save and a load after each, leave every place in the same state.

An estimator has no front end, and a sensor core needs one. So tables and signals each meet four of the five.
"""

import csv
import pickle
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import oselm
from helpers import write_csv
from oselm.host.driver.core import Core
from oselm.model.engines.bit_true import fast_model
from oselm.store.folder import read_design
from oselm.store.states import loaded_start
from scripts.bench.board import export_unbuilt
from scripts.rigs.playing import Device, Take

pytestmark = [pytest.mark.usefixtures("cli", "compiler"), pytest.mark.filterwarnings("ignore::UserWarning")]
TASKS = "classify", "regress", "anomaly"
CLASSES, WINDOW = np.array(["a", "b", "c"], dtype=object), 16


class Leg(NamedTuple):
    """Rows with their kinds, which are classes or levels of a target; and what is done with them."""

    X: np.ndarray
    kinds: np.ndarray
    job: str

    def y(self, task):
        return {
            "classify": CLASSES[self.kinds],
            "regress": self.kinds + self.X[:, 0] % 7 / 8,
            "anomaly": None,
        }[task]


def rows_of(rng, kinds, wobble=1.0):
    """Whole numbers, which any file holds exactly. Each kind has its own level and loudness."""
    noise = rng.normal(size=(len(kinds), 3)) * (150 + 40 * kinds[:, None]) * wobble
    return (noise + np.outer(noise[:, 0], (0, 2, -1)) + np.outer(kinds, (90, -60, 30))).round()


def legs(rng, task, unit):
    """A sample takes about `unit` rows."""
    for job in (
        "safe",
        "safe",
        "predict",
        "commission" if task == "anomaly" else "safe",
        "all",
        "safe",
        "safe",
    ):
        runs = rng.choice(3, 6, p=rng.dirichlet([0.3] * 3)) * (task != "anomaly")
        kinds = np.repeat(runs, 14 * unit)
        X, at = (
            rows_of(rng, kinds, 1 if job == "commission" else rng.choice((1, 1, 2))),
            rng.integers(20 * unit),
        )
        if job != "commission":
            X[at : at + 12 * unit] = (X[at], 0, 8000)[rng.integers(3)]
            X[30 * unit :, rng.integers(3)] *= rng.choice((1, 1, 0, 3))
        X[rng.integers(len(X))] = -8000
        kinds *= job != "predict"  # `run` would end a take where a label changes
        yield Leg(X, rng.permutation(kinds) if unit == 1 and rng.random() < 0.3 else kinds, job)


def written(name, leg, task):
    labels = [] if task == "anomaly" else [leg.y(task)]
    return write_csv(Path(name), [[*"uvw", *["y"] * len(labels)], *zip(*leg.X.T, *labels, strict=True)])


def by_run(leg, task):
    """The decisions of `run`, which also saves next.json."""
    key = {"predict": "predict", "commission": "commission"}.get(leg.job, "train")
    shown = {"predictions": "y.csv"} if leg.job == "predict" or (task == "anomaly" and key == "train") else {}
    learn = {"learn": leg.job} if key == "train" else {}
    files = {key: written("leg.csv", leg, task), "load_state": "now.json", "save_state": "next.json"}
    result = oselm.run("core", as_is=True, **files, **shown, **learn)
    if not shown or task == "regress":
        return result, None
    with Path("y.csv").open(newline="") as file:
        lines = [*csv.DictReader(file)]
    if task == "classify":
        return result, [line["prediction"] or None for line in lines]
    limit = result["alarms"]["threshold"]
    return result, [
        bool(int(line.get("above_threshold", float(line["anomaly_score"]) > limit))) for line in lines
    ]


def by_driver(core, leg, task):
    if leg.job == "predict":
        return (core.alarms if task == "anomaly" else core.predict)(leg.X).tolist()
    if leg.job == "commission":
        core.commission(leg.X)
    else:
        core.partial_fit(leg.X, leg.y(task), learn=leg.job)
    return None


def by_pins(core, leg, task):
    if leg.job == "all":  # no pin does that
        return by_driver(core, leg, task)
    pins = {"learn": leg.job == "safe", "commission": leg.job == "commission"}
    found = core.sense(leg.X, leg.y(task), last=True, **pins).tolist()
    core.sense(leg.X[:1], last=True)  # lets go of the pins
    return found


def by_c(device, design, leg, task):
    model, encoding = fast_model(design), design.encoding
    rows = leg.X if encoding.front_end else model.words("x", encoding.scale(leg.X).clip(0, 1))
    truths = leg.kinds
    if task == "regress":
        truths = model.words("t", encoding.scale_targets(leg.y(task)[:, None]).clip(0, 1))
    offer, found = {"safe": "rules", "all": "always"}.get(leg.job), []
    breaks = np.flatnonzero(np.diff(leg.kinds)) + 1 if task == "classify" else []
    for own in np.split(np.arange(len(rows)), breaks):
        found += device.play(Take(rows[own], truths[own], offer, leg.job == "commission"))
    device.play(Take(rows[:0]))  # ends any commissioning
    return found


def state_in(path, design):
    start = loaded_start(Path(path), design)
    return [part.tolist() for part in start.state], start.memory


def compared(task, rng, unit, bundle, others):
    """Plays the legs. `others` gets each, and gives the decisions and the state of a further place."""
    design, seen = read_design(Path("core")), Counter()
    oselm.export("core", "library", target="c")
    device, own = Device(Path("library")), Leg(rows_of(rng, np.zeros(99, int)), np.zeros(99, int), "predict")
    oselm.run("core", predict=written("leg.csv", own, task), save_state="now.json", as_is=True)
    with Core(bundle, virtual=True, as_is=True) as core:
        for leg in legs(rng, task, unit):
            result, decisions = by_run(leg, task)
            wanted = state_in("next.json", design)

            oselm.run(
                "core",
                predict="leg.csv",
                load_state="now.json",
                save_state="now.bin",
                binary=True,
                as_is=True,
            )
            device.load(Path("now.bin").read_bytes())
            in_c = by_c(device, design, leg, task)
            Path("c.bin").write_bytes(device.image())
            assert state_in("c.bin", design) == wanted
            assert sum(each.failed for each in in_c) == result["failed"]
            answers = [
                bool(each.answer) if task == "anomaly" else (*CLASSES, None)[each.answer] for each in in_c
            ]
            assert decisions in (None, answers)

            for place in (by_driver, others):
                core.load_state("now.bin")
                core.end_take()
                found = place(core, leg, task)
                core.save_state("board.json")
                assert state_in("board.json", design) == wanted
                assert None in (decisions, found) or found == decisions
                if leg.job == "safe" and task != "anomaly":
                    assert core.waiting_for == result["waiting_for"] and len(device.awaited()) == len(
                        core.waiting_for
                    )
            Path("next.json").replace("now.json")
            seen.update({key: bool(result.get(key)) for key in ("failed", "learned", "skipped")})
            seen.update(counted=bool(wanted[1].counts))
    assert min(seen.values()) > 0, seen


@pytest.mark.parametrize(
    "task", [TASKS[0], *(pytest.param(each, marks=pytest.mark.thorough) for each in TASKS[1:])]
)
def test_run_an_estimator_the_driver_and_the_c_agree_on_a_table(task, rng):
    first = Leg(rows_of(rng, kinds := np.arange(150) % 3 * (task != "anomaly")), kinds, "all")
    kind = oselm.OSELMClassifier, oselm.OSELMRegressor, oselm.OSELMAnomalyDetector
    more = {"delay": 4} if task == "anomaly" else {"memory": rng.choice((None, 200))}
    held = [kind[TASKS.index(task)](hidden=3, as_is=True, **more).fit(first.X, first.y(task))]
    held[0].write_design("core")
    design = read_design(Path("core"))
    oselm.export("core", "bundle")

    def by_estimator(core, leg, task):
        """It cannot load a state, so it is pickled instead; nor be commissioned, after which it drops out."""
        if leg.job == "commission":
            held.clear()
        if not held:
            return by_driver(core, leg, task)
        model = held[0] = pickle.loads(pickle.dumps(held[0]))
        model._supervisor.restart(model._supervisor.counts)  # as a load does
        if leg.job == "predict":
            if task == "anomaly":
                return model.alarms(leg.X).tolist()
            return np.where(model.failed(leg.X), None, model.predict(leg.X)).tolist()
        with warnings.catch_warnings(action="ignore"):
            model.partial_fit(leg.X, leg.y(task), learn=leg.job).write_design("estimator")
        assert state_in("estimator/state.json", design) == state_in("next.json", design)
        return core.load_state("estimator/state.json")

    compared(task, rng, 1, "bundle", by_estimator)


@pytest.mark.thorough
@pytest.mark.parametrize("task", TASKS)
def test_run_the_driver_the_c_and_the_sensors_pins_agree_on_a_signal(task, rng):
    kinds = np.repeat(np.arange(12) % 3 * (task != "anomaly"), 8 * WINDOW)
    first = written("first.csv", Leg(rows_of(rng, kinds), kinds, "all"), task)
    oselm.design(first, "core", task=task, window=WINDOW, hop=WINDOW // 2, features="stats", hidden=3)
    compared(task, rng, WINDOW // 2, export_unbuilt(Path("core"), Path("bundle")), by_pins)
