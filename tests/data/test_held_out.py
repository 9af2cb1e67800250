"""What is tested on. The column `at` numbers the rows, so that every sample tells where it is from."""

from pathlib import Path

import numpy as np
import pytest

from oselm.data.new_samples import prepare
from oselm.fitting.tuning.validation import validation_of
from oselm.support.errors import DataError
from recordings import folder, later, made, notes, packed, table

SCALE = {"range": {"at": (0, 10_000)}}


def origins(samples):
    return np.rint(samples.x * 10_000).astype(int)


def prepared(source, task="classify", seed=0, **options):
    return prepare(source, task, np.random.default_rng(seed), {**SCALE, **options})


def people(count=10, turns=False):
    """100 rows of each, half of either class, one person after the other or in turns."""
    at = np.arange(100 * count).reshape(count, 100)
    at = (at.T if turns else at).ravel()
    return table(who=[f"p{each}" for each in at // 100], at=at, kind=np.where(at % 100 < 50, "up", "down"))


@pytest.mark.parametrize("turns", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"window": 7}, {"keep_order": True}, {"task": "anomaly", "label": "kind", "window": 3}]
)
def test_whole_groups_are_held_out_and_no_window_spans_two(turns, options):
    source, chosen = folder({"a.csv": people(turns=turns)}), set()
    for seed in range(4):
        found = prepared(source, seed=seed, group="who", **options)
        training, test = origins(found.split.training()), origins(found.split.test)
        assert (
            found.encoding.features == ("at",)
            and (np.diff(training) == 1).all()
            and (np.diff(test) == 1).all()
        )
        assert (training[:, 0] // 100 == training[:, -1] // 100).all()
        held = sorted({f"p{each}" for each in test.ravel() // 100})
        assert found.held_out == {"by": "groups", "count": 2, "groups": held}
        assert (
            len({*training.ravel() // 100} - {*test.ravel() // 100}) == 8 == len({*training.ravel() // 100})
        )
        for fitted, _, scored, anomalous, *_ in validation_of(found, seed, 1000).folds:
            own = {*origins(scored).ravel() // 100}
            assert own and not own & {*origins(fitted).ravel() // 100, *test.ravel() // 100}
            assert anomalous.any() == ("task" in options)
        chosen.add(tuple(held))
    assert (len(chosen) == 1) == bool({"task", "keep_order"} & options.keys())
    assert (np.diff(origins(later(source, found))) == 1).all()
    if "window" in options or not turns:  # in a table, names that go round may well be a category
        assert prepared(source, seed=seed, **options).held_out == found.held_out


def test_the_only_group_with_a_class_is_trained_on():
    rows = people(3)
    rows[1:101] = [(who, at, "rare") for who, at, _ in rows[1:101]]
    source = folder({"a.csv": rows})
    assert {prepared(source, seed=seed, group=1).held_out["groups"][0] for seed in range(12)} == {"p1", "p2"}
    alone = prepared(folder({"a.csv": people(1)}), group="who")
    assert alone.held_out["by"] == "rows" and "there is one group" in notes(alone)


@pytest.mark.parametrize(
    ("path", "pattern"),
    [
        ("{0}/{1}.csv", "{group}/{label}.csv"),
        ("{1}/{0}.csv", "{label}/{group}"),
        ("top/{0}-{1}-heavy-2_x.1.csv", "{group}-{label}-*"),
        ("{0}/day 1/run_{1}.CSV", "{group}/*_{label}.csv"),
    ],
)
def test_names_take_labels_and_groups_from_paths(path, pattern):
    places = [(group, label) for group in ("Ann", "Bo") for label in ("sit", "walk")]
    files = {path.format(*each): table(at=np.arange(20) + 100 * at) for at, each in enumerate(places)}
    for source in (folder(files), packed(files)):
        found = prepared(source, names=pattern, window=4)
        assert (found.encoding.classes, found.reading["groups"]) == (("sit", "walk"), {"Ann": 40, "Bo": 40})
        assert {places[at][0] for at in origins(found.split.test).ravel() // 100} == {
            *found.held_out["groups"]
        }
    one = later(Path("d", path.format("Bo", "walk")), found, to_train=True)
    assert one.targets.argmax(axis=1).tolist() == [1] * 17
    with pytest.raises(DataError, match=r"'odd.csv' does not fit --names"):
        prepared(folder({"odd.csv": table(at=np.arange(9))}, "e"), names="{group}-{label}")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"names": "*"}, "--names must be"),
        ({"names": "{person}/{label}"}, "--names must be"),
        ({"names": "{label}", "label": "kind"}, "give one"),
        ({"names": "{group}", "group": "who"}, "both tell the groups"),
        ({"group": "kind", "label": "kind"}, "both the group and a label"),
    ],
)
def test_options_that_clash_are_refused(options, cause):
    with pytest.raises(DataError, match=cause):
        prepared(folder({"a.csv": people(2)}), **options)


def test_a_number_in_a_name_can_be_the_target():
    files = {
        f"rpm{speed}_{take}.csv": table(at=np.arange(20) + speed + take)
        for speed in (100, 300)
        for take in (1, 2)
    }
    found = prepared(folder(files), "regress", names="rpm{label}_*", window=4)
    assert (found.encoding.target_low, found.encoding.target_high) == ((100,), (300,))
    assert later("d/rpm300_1.csv", found).targets.tolist() == [[1]] * 17


@pytest.mark.parametrize("options", [{}, {"window": 5}, {"keep_order": True}])
@pytest.mark.parametrize("by_column", [False, True])
def test_files_that_are_takes_are_held_out_whole(rng, options, by_column):
    files = {}
    for at in range(6):
        rows, kind = {"at": np.arange(rng.integers(20, 90)) + 100 * at}, "ab"[at % 2]
        files[f"{at}.csv" if by_column else f"{kind}/{at}.csv"] = table(
            **rows, **{"label": kind} if by_column else {}
        )
    found = prepared(folder(files), **options)
    if by_column and "keep_order" in options:  # they are the parts of one stream
        assert found.held_out["by"] == "time"
        return
    assert found.held_out == {"by": "takes", "count": 2} and "only 2 whole files" in notes(found)
    tested = {*origins(found.split.test).ravel() // 100}
    assert len(tested) == 2 and not tested & {*origins(found.split.training()).ravel() // 100}
    for fitted, _, scored, *_ in validation_of(found, 0, 1000).folds * ("window" not in options):
        assert not {*origins(fitted).ravel() // 100} & {*origins(scored).ravel() // 100}


@pytest.mark.parametrize("options", [{}, {"window": 4}])
def test_given_test_rows_leave_all_others_to_train(options):
    files = {
        f"{part}/{kind}/1.csv": table(at=np.arange(30) + 1000 * at + 100 * (kind == "b"))
        for at, part in enumerate(("Train", "val", "test"))
        for kind in "ab"
    }
    folder(files)
    for source, test in (("d", None), (packed(files), None), (["d/Train", "d/val"], "d/test")):
        found = prepared(source, test=test, **options, **{"names": "{label}/1.csv"} if test else {})
        assert found.encoding.classes == ("a", "b") and found.held_out == {
            "by": "given",
            "count": len(found.split.test.x),
        }
        assert (
            len({*origins(found.split.training()).flat}) == 120
            and origins(found.split.training()).max() < 2000
        )
        assert {*origins(found.split.test).flat} == {*range(2000, 2030), *range(2100, 2130)}
        assert (
            found.split.test.t.argmax(axis=1).tolist() == (origins(found.split.test)[:, 0] >= 2100).tolist()
        )
    with pytest.raises(DataError, match="a test folder of its own"):
        prepared("d", test="d/val")


@pytest.mark.parametrize("spelt", [str, "S{}".format])
@pytest.mark.parametrize(("name", "rows"), [("Patient No.", 2), ("farm_id", 6), ("k", 6)])
def test_groups_are_found_by_their_name_or_their_blocks(rng, name, rows, spelt):
    who = np.repeat(np.arange(20), rows)
    cells = {name: [*map(spelt, who)], "at": rng.permutation(len(who)) + 500 * who, "kind": who % 2 + 5}
    source = folder({"a.csv": table(**cells)})
    found = prepared(source)
    tested, trained = (
        {*(origins(part)[:, -1] // 500)} for part in (found.split.test, found.split.training())
    )
    assert len(tested) == 4 and not tested & trained and "give --plain-split" in notes(found)
    # Sorted numbers with no telling name may be a real feature, so the model keeps them.
    assert (name in found.encoding.features) == (name == "k" and spelt is str)
    assert prepared(source, plain_split=True, ignore=name).held_out["by"] == "rows"
    assert prepared(source, ignore=name).held_out == found.held_out


def test_people_are_held_out_before_their_trials(rng):
    at = np.arange(120)
    found = made(folder({"a.csv": table(trial=at // 8 % 3, user=at // 24, v=rng.random(120), y=at % 2)}))
    assert found.reading["left_out"] == {"trial": "ID", "user": "group"}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("run", np.arange(120) // 7 % 2),
        ("alloy", np.repeat([*"pqr"], 40)),
        ("load", np.repeat([10, 20, 30, 40], 30)),
        ("unit", np.repeat([1.5, 2.5, 3.5], 40)),
    ],
)
def test_a_switch_or_a_setting_is_no_group(rng, name, values):
    found = prepared(folder({"a.csv": table(**{name: values}, at=rng.permutation(120), kind=[*"abc"] * 40)}))
    assert (found.held_out["by"], found.encoding.features) == ("rows", (name, "at"))


@pytest.mark.parametrize("run", [1, 7, 100])
@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
def test_rows_with_a_clock_are_held_out_and_validated_in_time(rng, order, run):
    at = {"rising": np.arange(300), "falling": np.arange(300)[::-1], "shuffled": rng.permutation(300)}[order]
    when = (np.datetime64("2025-05-01T00:00") + at).astype(str)
    source = folder({"a.csv": table(when=when, at=at, kind=np.array([*"abc"])[at // run % 3])})
    found = prepared(source)
    assert found.held_out["by"] == "time" and "give --plain-split" in notes(found)

    def times(part, kind):
        return origins(part)[part.t[:, kind] > 0, 0]

    for kind in range(3):
        assert times(found.split.training(), kind).max() < times(found.split.test, kind).min()
    for each in (found, prepared(source, test=folder({"b.csv": table(at=[400], kind="a")}, "e"))):
        for fitted, _, scored, *_ in validation_of(each, 0, 1000).folds:
            own, others = times(scored, 0), times(fitted, 0)
            assert not ((own.min() < others) & (others < own.max())).any()
    assert prepared(source, plain_split=True).held_out["by"] == "rows"


def test_a_number_of_the_row_is_left_out_where_it_tells_the_label(rng):
    columns = {"k": np.delete(np.arange(103), [5, 50, 51]), "v": rng.normal(size=100)}
    for task, label, is_sorted in (
        ("classify", np.repeat([*"ab"], 50), True),
        ("classify", np.tile([*"ab"], 50), False),
        ("regress", np.sort(rng.normal(size=100)), True),
        ("regress", columns["k"] + 3 * rng.normal(size=100), False),
    ):
        found = made(folder({"a.csv": table(**columns, y=label)}), task)
        assert found.encoding.features == (("v",) if is_sorted else ("k", "v"))
    assert made("d", "regress", range="k=0:200").encoding.features == ("k", "v")


def rows_in(part):
    return {row.tobytes() for row in part.x}


@pytest.mark.parametrize("task", ["classify", "regress"])
def test_copies_of_a_row_are_held_out_and_validated_together(rng, task):
    copies = rng.permutation(np.arange(240) % 40)
    u, v = rng.normal(size=(2, 40))[:, copies]
    source = folder({"a.csv": table(u=u, v=v, y=copies % 2 if task == "classify" else u * v)})
    found = made(source, task)
    assert found.held_out == {"by": "distinct", "count": 8} and len(found.split.test.x) == 48
    assert not rows_in(found.split.test) & (rows_in(found.split.initial) | rows_in(found.split.online))
    assert all(not rows_in(fold.fitted) & rows_in(fold.scored) for fold in validation_of(found, 0, 999).folds)
    assert made(source, task, plain_split=True).held_out["by"] == "rows"


def test_only_repeats_beyond_chance_change_the_split(rng):
    x, kind = rng.normal(size=(2, 400)), np.where(np.arange(400) < 60, "rare", "usual")
    for u, v in (x, x.round()):
        assert not made(folder({"a.csv": table(u=u, v=v, kind=kind)})).notes
    for distinct in (4, 1):  # a class that is one row, as a machine at rest may be, must still be trained on
        x[:, :60] = np.tile(x[:, :distinct], 60 // distinct)
        found = made(folder({"a.csv": table(u=x[0], v=x[1], kind=kind)}))
        assert found.held_out["by"] == "distinct"
        assert found.split.test.t.any(axis=0).all() and found.split.training().t.any(axis=0).all()


def test_given_test_rows_that_were_trained_on_are_not_scored(rng):
    rows = table(u=rng.normal(size=140), v=rng.normal(size=140), kind=[*"ab"] * 70)
    folder({"a.csv": rows[:101], "b.csv": rows[:1] + rows[71:]})
    found = made("d/a.csv", test="d/b.csv")
    assert found.held_out == {"by": "given", "count": 40} and "30 are not scored" in notes(found)
    with pytest.raises(DataError, match="all 100 test rows repeat training rows"):
        made("d/a.csv", test="d/a.csv")
    assert len(made("d/a.csv", test="d/b.csv", plain_split=True).split.test.x) == 70


@pytest.mark.parametrize(("name", "weights"), [("iris", False), ("digits", False), ("digits", True)])
def test_clean_data_gets_no_note(name, weights):
    for seed in range(3):
        assert prepare(name, "classify", np.random.default_rng(seed), {}, fenced=weights).notes == []
