"""`make bench-field`: commissioning, trust, memory and merging, bit-true."""

import sys
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import wavfile
from sklearn.datasets import load_digits

import oselm
from oselm.data.later import read_later
from oselm.fitting.scoring import train_rows
from oselm.host.driver.core import Core
from oselm.model.engines.bit_true import fast_model
from oselm.model.tasks.metrics import accuracy
from oselm.model.tasks.samples import Samples
from oselm.store.folder import read_design
from scripts.bench.common import Row, run_parts, with_mean
from scripts.bench.tuning import PEOPLE_PATTERN, SEEDS, people

_WINDOWS_A_CLASS, _TRUST, _MANY_STATES = 5, 20, 1000
#: Which sets and windows are taught is drawn so often.
_DRAWS = 20


def _on_the_board(core: Path, site: Path, state: Path, scores: Path) -> bool:
    """Whether the driver gives the state and the alarms of `run`, across a restart."""
    bundle, own = core.with_name("bundle"), core.with_name("board.json")
    oselm.export(core, bundle)
    own.unlink(missing_ok=True)
    with Core(bundle, virtual=True) as board:
        board.commission(wavfile.read(site / "first" / "normal.wav")[1][:, None])
        board.save_state(own)
    alarms = []
    with Core(bundle, virtual=True) as board:
        board.load_state(own)
        for path in sorted((site / "later").iterdir(), key=lambda path: path.name.lower()):
            alarms += board.alarms(wavfile.read(path)[1][:, None]).tolist()
            board.end_take()
    told = np.loadtxt(scores, delimiter=",", skiprows=1, usecols=1).astype(bool).tolist()
    return own.read_bytes() == state.read_bytes() and alarms == told


def _sites(data: Path, scratch: Path) -> list[Row]:
    sites, rows = sorted((data / "sensors" / "bearing-sites").iterdir()), list[Row]()
    for home, site in (sites, sites[::-1]):
        found = []
        for seed in SEEDS:
            core, state, scores = (
                scratch / f"{home.name}{seed}" / name for name in ("core", "state.json", "y.csv")
            )
            made = oselm.tune(home / "first", core, task="anomaly", window="auto", seed=seed)
            before = oselm.run(core, predict=site / "later")["alarms"]
            after = oselm.run(
                core, commission=site / "first", predict=site / "later", save_state=state, predictions=scores
            )["alarms"]
            found.append(
                [
                    before["normal"],
                    after["normal"],
                    after["anomalous"],
                    _on_the_board(core, site, state, scores),
                ]
            )
            print(*found[-1], made["command"].partition("--window")[2], file=sys.stderr, flush=True)
        moved, false, flagged, same = np.array(found, dtype=float).T.tolist()
        rows += [
            *with_mean(f"{home.name} to {site.name}: false alarms, as shipped", moved),
            ("once commissioned", false, None, 0.01),
            ("faults flagged", flagged, 0.99, None),
            ("the virtual board equals run", same, 1, None),
        ]
    return rows


def _personal(core: Path, files: list[Path], seed: int) -> list[tuple[float, float]]:
    """The accuracy on a person's other sets, before and after a few windows of one set of each class."""
    design, rng, found = read_design(core), np.random.default_rng(seed), []
    sets = [
        Samples(*next(read_later([path], design.encoding, {}, to_train=True).blocks())[:2]) for path in files
    ]
    classes, model, trained = (
        np.array([own.t[0].argmax() for own in sets]),
        fast_model(design),
        design.trained_state(),
    )
    assert trained
    for _ in range(_DRAWS):
        taught = [rng.choice(np.flatnonzero(classes == each)) for each in np.unique(classes)]
        x, t = map(np.vstack, zip(*(own for at, own in enumerate(sets) if at not in taught), strict=True))
        model.load(trained)
        before = accuracy(model.outputs(x), t)
        for at in taught:
            train_rows(model, sets[at].take(np.sort(rng.permutation(len(sets[at].x))[:_WINDOWS_A_CLASS])))
        found.append((before, accuracy(model.outputs(x), t)))
    return found


def _trust(data: Path, scratch: Path) -> list[Row]:
    options: dict[str, Any] = {
        "names": PEOPLE_PATTERN,
        "window": 32,
        "features": "stats,bands",
        "weights": "learned",
    }
    folders, rows = people(data, scratch).values(), list[Row]()
    for hidden, trust, least in ((None, None, None), (None, _TRUST, 0.04), (24, _TRUST, None)):
        found, bits = [], []
        for seed, folder in product(SEEDS, folders):
            made = oselm.design(folder, scratch / "core", hidden=hidden, trust=trust, seed=seed, **options)
            found.append(_personal(scratch / "core", sorted((folder / "test").iterdir()), seed))
            bits.append([made["trust_bits"].get(name, 0) for name in ("P", "beta", "g")])
        before, after = np.reshape(found, (len(SEEDS), -1, 2)).mean(axis=1).T
        rows += [
            *with_mean(f"barbell, a new person, {made['shape'][1]} nodes", before.tolist()),
            *with_mean(f"the gain from a few windows, with trust {trust}", (after - before).tolist(), least),
            ("the most bits that P, beta and g gained", np.max(bits, axis=0).tolist(), None, None),
        ]
    return rows


def _digits(scratch: Path, seed: int) -> tuple[dict[str, Any], Any]:
    """The rows of a design, a later third, and test rows; and a way to write some of them as a file."""
    rows = np.random.default_rng(seed).permutation(np.column_stack(load_digits(return_X_y=True))).astype(int)

    def written(name: str, own: Any) -> Path:
        np.savetxt(scratch / f"{name}.csv", own, "%d", ",")
        return scratch / f"{name}.csv"

    return dict(zip(("first", "later", "test"), np.split(rows, [900, 1440]), strict=True)), written


def _memory(data: Path, scratch: Path) -> list[Row]:
    first, later = (data / "more" / f"air_{name}.csv.gz" for name in ("first", "later"))
    made, scores = [], []
    for seed in SEEDS:
        made.append(oselm.tune(first, scratch / "core", task="regress", keep_order=True, seed=seed))
        scores.append(oselm.run(scratch / "core", train=later)["online_score"])
        print(made[-1]["command"].partition("--task")[2], file=sys.stderr, flush=True)
    return [
        *with_mean("air, online RMSE", [score["fixed"] for score in scores], most=0.36),
        *with_mean("frozen", [score["frozen"] for score in scores]),
        ("repeating the last target", [scores[0]["repeating"] or 0], None, None),
        ("steps remembered", [each["remembers"] for each in made], None, None),
        ("DSPs", [each["predicted"]["dsp"] for each in made], None, None),
    ]


def _merging(_: Path, scratch: Path) -> list[Row]:
    found = []
    for seed in SEEDS:
        (rows, written), core = _digits(scratch, seed), scratch / f"core{seed}"
        known = np.vstack([rows["first"], rows["later"]])
        kinds = np.split(np.random.default_rng(seed).permutation(10), [4, 7])
        first, *new = (
            written(f"part{at}", known[np.isin(known[:, -1], own)]) for at, own in enumerate(kinds)
        )
        oselm.design(first, core, classes=range(10), range=(0, 16), weights="learned", hidden=48, seed=seed)
        states = [core / f"{name}.json" for name in ("a", "b", "merged", "both", "mixed")]
        mixed = written("mixed", known[~np.isin(known[:, -1], kinds[0])])
        for files, state in (
            (new[:1], states[0]),
            (new[1:], states[1]),
            (new, states[3]),
            ([mixed], states[4]),
        ):
            oselm.run(core, train=files, save_state=state)
        oselm.merge(core, states[:2], states[2])
        test = written("test", rows["test"])
        found.append([oselm.run(core, load_state=state, predict=test)["score"]["fixed"] for state in states])
    began = time.perf_counter()
    oselm.merge(core, states[:2] * (_MANY_STATES // 2), states[2])
    seconds, (one, other, joined, both, shuffled) = time.perf_counter() - began, np.array(found).T
    return [
        *with_mean("Digits, a core with three new classes", ((one + other) / 2).tolist()),
        *with_mean("two such, merged", joined.tolist()),
        *with_mean("their loss against one that learned both in turn", (both - joined).tolist(), most=0.02),
        *with_mean("and against one that learned both mixed", (shuffled - joined).tolist()),
        (f"seconds to merge {_MANY_STATES:,} states", [seconds], None, 60),
    ]


PARTS = {"sites": _sites, "trust": _trust, "memory": _memory, "merging": _merging}

if __name__ == "__main__":
    sys.exit(run_parts(PARTS, sys.argv[1:]))
