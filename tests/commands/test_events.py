"""--window take, from files to decisions: what is chosen, what is scored, and what `run` hears."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest

import oselm
from oselm.data.files.kinds import read_sources
from oselm.data.new_samples import prepare
from oselm.data.pool import pruned
from oselm.fitting.layer import Options
from oselm.fitting.tuning import inputs
from oselm.fitting.tuning.validation import try_out, validation_of
from oselm.model.tasks.metrics import Quality
from oselm.store.folder import read_design
from recordings import folder, later, made, table
from scripts.rigs.instruments import wav

RATE, SWEEPS = 8000, {"up": (0.3, 1.5), "down": (1.5, 0.3), "flat": (0.9, 0.9)}


def whistle(rng, name, gain=4000):
    """A rising and a falling one have the same spectrum."""
    rows = int(rng.integers(1400, 2400))
    phase = np.cumsum(np.linspace(*SWEEPS[name], rows) * rng.uniform(0.93, 1.07))
    return gain * (np.sin(phase) * np.hanning(rows) ** 0.3 + 0.01 * rng.normal(size=rows))


def sound(values, rate=RATE):
    return wav(np.rint(values).astype(int)[:, None], rate=rate)


def stroke(rng, size, rows=None):
    """Out and back on two axes, from rest to rest."""
    along = np.linspace(0, np.pi, rows or int(rng.integers(30, 60)))
    return np.column_stack([size * np.sin(along), np.sin(2 * along)]) + 0.01 * rng.normal(
        size=(len(along), 2)
    )


def strokes(rng, count=8, sizes=(("left", -1), ("right", 1)), **more):
    return {
        f"{name}_{at}.csv": table(**dict(zip("xy", stroke(rng, size).T.round(3), strict=True)), **more)
        for name, size in sizes
        for at in range(count)
    }


def rows_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def whistles(tmp_path_factory):
    rng, top = np.random.default_rng(0), tmp_path_factory.mktemp("whistles")
    files = {f"{name}_{at}.wav": sound(whistle(rng, name)) for name in SWEEPS for at in range(10)}
    result = oselm.design(
        folder(files, top / "d"), top / "core", window="take", features="mel:8,keep:24", hidden=6
    )
    return top / "core", result


def test_a_design_is_scored_by_take_and_keeps_only_its_picks(whistles):
    core, result = whistles
    assert (
        result["shape"] == [24, 6, 3]
        and result["front_end"]["features"] == "mel:8,stretch:32,parts,kernels,keep:24"
    )
    assert result["score"]["fixed"] == 1 and result["score"]["takes"] == {"count": 6, "undecided": 0}
    assert result["held_out"] == {"by": "takes", "count": 6} and result["rows"] == 30
    assert oselm.check(core)["holds"] and oselm.run(core)["score"]["fixed"] == 1
    names = read_design(core).encoding.input_names()
    assert len(set(names)) == 24 and all("band" in name or "duration" in name for name in names)


@pytest.mark.parametrize("rate", [RATE, 2 * RATE])
def test_run_finds_each_event_of_a_long_recording_and_says_where(whistles, cli, rng, rate):
    said, parts, spans = [*rng.permutation([*SWEEPS] * 3)], [], []
    for name in said:
        parts += [np.zeros(rng.integers(3000, 9000)), whistle(rng, name, rng.uniform(2000, 12000))]
        spans.append((sum(map(len, parts[:-1])), sum(map(len, parts))))
    signal = np.concatenate([*parts, np.zeros(500)])
    Path("=talk.wav").write_bytes(
        sound(np.repeat(signal + 80 * rng.normal(size=len(signal)), rate // RATE), rate)
    )
    result = cli.json("run", whistles[0], "--predict", "=talk.wav", "--predictions", "p.csv")
    found = rows_of("p.csv")
    assert [each["prediction"] for each in found] == said and list(found[0])[-3:] == ["file", "start", "end"]
    assert {each["file"] for each in found} == {"'=talk.wav"} and result["readings"][0]["windows"][
        "listened"
    ] == 1
    places = np.array([[int(each[name]) for name in ("start", "end")] for each in found]) * RATE / rate
    assert np.abs(places - spans).max() < 600 and result["saturations"] == 0
    assert cli.json("run", whistles[0], "--predict", "=talk.wav", "--no-listen")["predicted"] == 1


def test_noise_alone_gives_no_event_and_nothing_to_learn(whistles, cli, rng):
    folder({"up.wav": sound(300 * rng.normal(size=20 * RATE))})
    result = cli.json("run", whistles[0], "--predict", "d/up.wav", "--predictions", "p.csv")
    assert result["predicted"] == 0 and not rows_of("p.csv") and "found no event" in result["notes"][-1]
    status, _, error = cli("run", whistles[0], "--train", "d/up.wav")
    assert status and "finds no event" in error


def test_a_take_without_a_decision_counts_as_wrong(whistles, cli, rng):
    files = {"up_0.wav": sound(whistle(rng, "up")), "down_0.wav": sound(whistle(rng, "down")[:100])}
    files |= {"flat_0.wav": sound(whistle(rng, "flat")), "flat_1.wav": sound(50 * rng.normal(size=5 * RATE))}
    score = cli.json("run", whistles[0], "--predict", folder(files))["score"]
    assert (score["fixed"], score["takes"]["undecided"], score["recall"]["flat"]) == (0.5, 2, 0.5)


def test_windows_say_where_they_are_in_the_rows_of_their_file(cli, rng):
    def backwards(rows):
        return table(time=np.arange(rows)[::-1] / 10, x=rng.normal(size=rows).round(3))

    design = made(folder({"a.csv": backwards(90), "b.csv": backwards(90)}), "anomaly", window=8, hop=8)
    places = later(folder({"1.csv": backwards(20), "2.csv": backwards(8)}, "e"), design).places
    assert [Path(name).name for name in places.files] == ["1.csv", "1.csv", "2.csv"]
    assert (places.starts.tolist(), places.ends.tolist()) == ([12, 4, 0], [20, 12, 8])


def is_found(files, task="classify", **options):
    return read_sources(folder(files), task, options, finds_takes=True).is_takes


def noise(rng, rows, columns):
    return rng.normal(size=(rows, columns)).round(3).tolist()


FOUND = {
    "strokes": (strokes, True),
    "strokes with a label each": (lambda rng: strokes(rng, label="same"), True),
    "strokes on one clock": (
        lambda rng: {
            f"{name}/{at}.csv": table(time=np.arange(40), x=stroke(rng, 1, 40)[:, 0])
            for name in "ab"
            for at in range(6)
        },
        True,
    ),
    "short sounds": (
        lambda rng: {f"{name}/{at}.wav": sound(whistle(rng, name)) for name in SWEEPS for at in range(4)},
        True,
    ),
    "series": (lambda _: {"a.ts": b"@classLabel true a b\n@data\n1,2,3:a\n3,2,1,0:b\n"}, True),
    "few strokes": (lambda rng: {f"{name}.csv": stroke(rng, 1).tolist() for name in "abc"}, False),
    "long sounds": (
        lambda rng: {
            f"{name}/{at}.wav": sound(99 * rng.normal(size=6 * RATE)) for name in "ab" for at in range(5)
        },
        False,
    ),
    "spectra": (
        lambda rng: {
            f"{name}/{at}.csv": table(hertz=np.arange(40), x=stroke(rng, 1, 40)[:, 0])
            for name in "ab"
            for at in range(6)
        },
        False,
    ),
    "tables": (
        lambda rng: {f"{name}/{at}.csv": noise(rng, 20 + at, 3) for name in "ab" for at in range(6)},
        False,
    ),
    "labels that change": (
        lambda rng: {
            f"{at}.csv": table(x=stroke(rng, 1, 40 + at)[:, 0], label=np.repeat(["a", "b"], [20, 20 + at]))
            for at in range(12)
        },
        False,
    ),
}


@pytest.mark.parametrize("name", FOUND)
def test_tune_takes_short_signals_with_one_label_each_for_events(cli, rng, name):
    make, wanted = FOUND[name]
    files = make(rng)
    assert is_found(files) == wanted and not is_found(files, window=4)


def test_a_detector_s_files_are_events_only_if_they_are_marked(cli, rng):
    assert not is_found(strokes(rng, 12, [("run", 1)]), "anomaly")
    assert is_found(strokes(rng, 6, [("normal", 1)]), "anomaly")


def test_no_take_is_parted_and_the_test_takes_shape_nothing(cli, rng):
    files = strokes(rng, 5)
    first = made(folder(files), window="take", features="parts")
    assert first.held_out == {"by": "takes", "count": 2} and first.encoding.classes == ("left", "right")
    trained = {len(each) for each in first.signal.clips.takes(np.arange(8))}
    assert trained <= {len(each) - 1 for each in files.values()}
    own = first.signal.clips.rows(np.arange(8))
    tested = [name for name, rows in files.items() if not np.isin(np.array(rows[1:])[:, 0], own[:, 0]).all()]
    files |= {name: [files[name][0], *(np.array(files[name][1:]) * 3).tolist()] for name in tested}
    assert (
        len(tested) == 2 and made(folder(files), window="take", features="parts").encoding == first.encoding
    )


def test_a_stray_break_does_not_halve_a_file_that_is_one_event(cli, rng):
    files = strokes(rng, 5)
    short = min(files, key=lambda name: len(files[name]))
    clean = made(folder(files), window="take", features="stats")
    broken = [*files[short][:9], [], *files[short][9:]]
    assert made(folder(files | {short: broken}), window="take", features="stats").encoding == clean.encoding
    two = [*files[short], [], *max(files.values(), key=len)[1:]]
    assert [len(later(folder({"left.csv": each}, "e"), clean)) for each in (broken, two)] == [1, 2]


def test_pruning_inside_each_fold_gives_noise_no_score(cli, rng):
    files = {f"{name}/{at}.csv": noise(rng, 24, 2) for name in "ab" for at in range(40)}
    prepared = prepare(folder(files), "classify", rng, {"window": "take", "features": "kernels,keep:32"})
    options, folds = Options(hidden=4), validation_of(prepared, 0, 1000)
    object.__setattr__(prepared, "signal", None)  # the picks of all training takes, which have seen each fold
    assert (
        try_out(folds, options).quality.value
        < 0.7
        < try_out(validation_of(prepared, 0, 1000), options).quality.value
    )


def test_pruning_keeps_what_tells_and_leaves_what_is_fixed(rng):
    t = np.eye(2)[rng.integers(2, size=300)]
    features = rng.integers(100, size=(300, 60))
    features[:, [1, 20, 47]] += 90 * t[:, :1].astype(int)
    features[:, 30] = 7
    assert pruned(features, 2, t, 2).tolist() == [18, 45] and 28 not in pruned(features, 2, t, 58)
    features[:, 3:50] = features[:, 2:3]
    assert pruned(features, 2, None, 11).tolist() == [0, *range(48, 58)]


def ranked(**found):
    def hits(share, count):
        return Quality("accuracy", share, {}, (np.arange(count) < count * share).astype(float))

    search = object.__new__(inputs.InputSearch)
    search._found = {
        (window, name): inputs._Tried(hits(share, count), hits(share, count), 1, bits, name == "pool")
        for name, (window, share, count, bits) in found.items()
    }
    return search._ranked()[0][1]


def test_the_pool_yields_only_to_what_validation_shows():
    assert ranked(pool=("take", 1, 30, 9), stats=("take", 1, 30, 1)) == "pool"
    assert ranked(pool=("take", 1, 300, 9), stats=("take", 1, 300, 1)) == "stats"
    assert ranked(pool=("take", 0.7, 30, 9), stats=("take", 0.9, 30, 1)) == "stats"
    assert ranked(pool=("take", 0.9, 300, 9), bands=(64, 0.5, 900, 1)) == "pool"
    assert ranked(pool=("take", 0.99, 300, 9), bands=(64, 0.96, 900, 1)) == "bands"


@pytest.mark.thorough
def test_auto_takes_whole_takes_for_their_shape_and_not_for_their_length(cli, rng):
    def chosen(make):
        files = {f"{name}/{at}.csv": table(x=make(name).round(3)) for name in "ab" for at in range(40)}
        options = "--window", "auto", "--files", "classes", "--hidden", 4
        return cli.json("design", folder(files), *options, "-o", "core")["reading"]["windows"]

    def knock(name):
        """Early or late."""
        return np.roll(np.r_[np.hanning(8), np.zeros(52)], 12 if name == "a" else 40) + 0.02 * rng.normal(
            size=60
        )

    assert "whole" in chosen(knock)
    assert "whole" not in chosen(lambda name: rng.normal(size=60) + (0.55 if name == "a" else 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 8, "features": "mel"}, "belongs to whole takes"),
        ({"window": "take", "features": "stats,keep:5"}, "counts parts and kernels"),
        ({"window": "take", "features": "kernels,stretch:8"}, "needs 9 rows or more; give a longer stretch"),
        ({"window": "take", "features": "stretch:1"}, "from 2 to"),
        ({"window": "take", "features": "mel,bands"}, "one transform"),
        ({"window": "take", "features": "mel:16", "hop": 2}, "too short for 16 bands"),
        ({"window": "take", "hop": 100}, "fills no window of 100"),
        ({"window": "take", "features": "raw,stretch:4000"}, "8,000 inputs"),
    ],
)
def test_options_that_cannot_be_are_refused_with_their_cause(cli, rng, options, message):
    with pytest.raises(ValueError, match=message):
        made(folder(strokes(rng, 5)), **options)


def test_one_take_of_each_class_is_refused_and_listen_needs_events(cli, rng):
    with pytest.raises(ValueError, match="too few takes"):
        made(folder(strokes(rng, 1)), window="take")
    with pytest.raises(ValueError, match="--listen belongs"):
        later("d", made("d", window=4), listen=True)


@pytest.mark.thorough
def test_tune_finds_events_by_itself_and_design_repeats_it(cli, rng):
    result = cli.json("tune", folder(strokes(rng, 15)), "--target", "c", "-o", "core")
    cli.json("report", "core")
    assert "keep:192" in Path("core/report.html").read_text()
    assert "--window take" in result["command"] and result["score"]["fixed"] == 1
    first = Path("core/design.json").read_bytes()
    assert cli(*shlex.split(result["command"])[1:])[0] == 0 and Path("core/design.json").read_bytes() == first


@pytest.mark.thorough
def test_a_regression_answers_events_by_hand_and_by_the_trigger(cli, rng):
    def files(count):
        sizes = rng.uniform(0.5, 2, count).round(2)
        return {
            f"{at}.csv": table(**dict(zip("xy", stroke(rng, size).T.round(3), strict=True)), size=size)
            for at, size in enumerate(sizes)
        }

    options = "--task", "regress", "--window", "take", "--features", "parts,keep:16", "--hidden", 6
    score = cli.json("design", folder(files(80)), *options, "-o", "core")["score"]
    assert score["fixed"] < score["baseline"] / 4
    sizes = [0.7, 1.8, 1.2]
    parts = [part for size in sizes for part in (0.01 * rng.normal(size=(90, 2)), stroke(rng, size))]
    folder({"long.csv": table(**dict(zip("xy", np.vstack(parts).T.round(3), strict=True)))}, "e")
    cli.json("run", "core", "--predict", "e/long.csv", "--predictions", "p.csv")
    assert [float(each["y[size]"]) for each in rows_of("p.csv")] == pytest.approx(sizes, abs=0.25)


@pytest.mark.thorough
def test_a_detector_of_events_alarms_on_an_odd_stroke_by_hand_and_by_the_trigger(cli, rng):
    cli.json(
        "design",
        folder(strokes(rng, 120, [("run", 1)])),
        "--task",
        "anomaly",
        "--window",
        "take",
        "-o",
        "core",
    )
    by_hand = folder(strokes(rng, 20, [("normal", 1), ("short", 0.5)]), "e")
    alarms = cli.json("run", "core", "--predict", by_hand)["alarms"]
    assert alarms["normal"] <= 0.15 and alarms["anomalous"] == 1

    def recording(size):
        parts = [part for _ in range(40) for part in (0.01 * rng.normal(size=(70, 2)), stroke(rng, size))]
        return table(**dict(zip("xy", np.vstack([*parts, parts[0]]).T.round(3), strict=True)))

    long = folder({"normal.csv": recording(1), "short.csv": recording(0.5)}, "f")
    assert "give --commission" in cli("run", "core", "--predict", long)[2]
    heard = cli.json(
        "run", "core", "--commission", folder({"site.csv": recording(1)}, "g"), "--predict", long
    )
    assert (
        heard["predicted"] == 80 and heard["alarms"]["normal"] <= 0.15 and heard["alarms"]["anomalous"] == 1
    )
