"""--features, from the command line to the report."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from helpers import blobs, edit_design, write_csv
from oselm.data.clips import changed
from oselm.fitting.tuning import inputs, search
from oselm.model.tasks.metrics import Quality
from pages import Page
from recordings import folder, later, made, notes, table
from scripts.rigs.instruments import wav


def hums(rng, gains=(1,), rows=1500):
    """Two pitches in noise, on machines of some gains."""
    return {
        f"m{at}/{name}.wav": wav(
            (gain * (900 * np.sin(pitch * np.arange(rows)) + 500 * rng.normal(size=rows))).astype(int)[
                :, None
            ]
        )
        for at, gain in enumerate(gains)
        for name, pitch in (("low", 0.5), ("high", 1.9))
    }


@pytest.mark.slow
def test_bands_hold_on_a_louder_machine_and_check_covers_them(cli, rng):
    options = (
        "--names",
        "{group}/{label}",
        "--window",
        32,
        "--features",
        "bands:4,stats",
        "--weights",
        "learned",
    )
    result = cli.json("design", folder(hums(rng, (1, 1.2, 0.9))), *options, "--hidden", 4, "-o", "core")
    front = result["front_end"]
    assert (front["features"], front["word_bits"], front["scales"], result["shape"][0]) == (
        "stats,bands:4",
        16,
        [1],
        9,
    )
    louder = cli.json("run", "core", "--predict", folder(hums(rng, (2,)), "e"))
    assert louder["score"]["fixed"] > 0.95 and not any("band" in note for note in louder["notes"])
    assert cli.json("check", "core")["front_end"] == front and "pass5" in cli("check", "core")[1]

    cli.json("report", "core")
    page = Page(Path("core/report.html"))
    assert page.text.index(f"Test accuracy {result['score']['fixed']:.4g}") < page.text.index("No overflow")
    assert "Baseline 0.5, by always naming the most frequent class" in page.text and page.row("True") == [
        "True",
        "high",
        "low",
    ]
    assert page.row("m1")[1] == f"{result['score']['by_group']['m1']:.4g}"
    high, low = map(float, page.row("6", "channel 1: band 1")[2:])
    assert low > high

    edit_design(
        Path("core"),
        lambda design: design["encoding"]["front_end"]["formats"]["pass3"].update(integer_bits=3),
    )
    assert "pass3 is narrower" in cli.json("check", "core", status=1)["reason"]
    assert not cli.json("run", "core")["proven"]


@pytest.mark.parametrize(
    ("values", "options", "bits", "scale"),
    [
        (lambda noise: (noise * 300).round(), {}, 16, 1),
        (lambda noise: (noise * 9000).round().clip(-32768, 32767), {}, 24, 1),
        (lambda noise: (noise * 9000).round().clip(-32768, 32767), {"range": (-32768, 32767)}, 16, 1),
        (lambda noise: noise.clip(-1.5, 1.5), {}, 16, 4096),
        (lambda noise: 1013.25 + noise / 100, {}, 24, 2048),
        (lambda noise: noise.clip(-1.5, 1.5) * 2.0**-900, {}, 16, 2.0**912),
        (lambda noise: noise.clip(-1.5, 1.5) * 2.0**900, {}, 16, 2.0**-888),
    ],
)
def test_whole_numbers_are_their_own_words_and_others_get_a_scale(cli, rng, values, options, bits, scale):
    source = folder({"a.csv": table(v=values(rng.normal(size=400)))})
    found = made(source, "anomaly", window=10, features=["stats", "bands"], **options)
    front, x = found.encoding.front_end, found.split.training().x
    assert (front.word_bits, front.scales) == (bits, (scale,)) and "clipped" not in notes(found)
    assert x.min() > 0 and x.max() <= 1 and x.std(axis=0).min() > 0


def test_values_beyond_the_words_get_a_note(cli, rng):
    found = made(folder({"a.csv": table(v=rng.normal(size=200))}), "anomaly", window=8, features="bands")
    assert "'v' passes the 16-bit sensor words" in notes(
        later(folder({"a.csv": table(v=[1e300, -1e300] * 9)}, "e"), found)
    )


def test_with_no_window_raw_is_the_scaling_alone(cli, rng):
    header, *rows = blobs(rng)
    write_csv(
        Path("a.csv"),
        [["site", "flat", *header], *(["xy"[at % 3 > 0], 7, *row] for at, row in enumerate(rows))],
    )
    plain, exact = made("a.csv"), made("a.csv", features="raw")
    assert np.abs(plain.split.test.x - exact.split.test.x).max() < 0.01
    assert exact.encoding.input_names() == ["site = x", "site = y", "flat", "u", "v", "w"]


def test_a_file_per_sample_may_have_features(cli, rng):
    files = {
        f"{name}/{at}.csv": table(v=rng.normal(size=20) * gain)
        for name, gain in (("a", 1), ("b", 9))
        for at in range(15)
    }
    result = cli.json("design", folder(files), "--files", "samples", "--features", "stats", "-o", "core")
    assert (result["shape"][0], result["score"]["fixed"]) == (5, 1)
    assert cli.json("run", "core", "--predict", "d")["score"]["fixed"] > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--features", "bands,mfcc"), "must be a list of raw, stats"),
        (("--features", "bands:2,bands:4"), "must be a list"),
        (("--features", "stats"), "--features stats needs --window"),
        (("--features", "bands:9", "--window", 16), "has 8 bins"),
        (("--features", "bands", "--window", 2), "needs 4 rows"),
        (("--features", "raw", "--window", 8, "--spectrum"), "give one"),
    ],
)
def test_features_that_cannot_be_are_refused(cli, options, message):
    assert message in cli.refusal("design", "iris", "-o", "core", *options)


@pytest.mark.parametrize(
    ("length", "channels", "wanted"),
    [(16, 2, "stats,bands:8"), (11, 1, "stats,bands:5"), (3, 1, "stats"), (16, 400, "stats,bands:5")],
)
def test_a_spectrum_is_the_stats_and_as_many_bands_as_the_limits_allow(cli, rng, length, channels, wanted):
    source = folder({"a.csv": table(**{f"v{at}": rng.normal(size=120) for at in range(channels)})})
    spectrum = made(source, "anomaly", window=length, spectrum=True)
    assert spectrum.encoding == made(source, "anomaly", window=length, features=wanted).encoding


def test_a_file_that_is_one_sample_has_a_spectrum_in_integers(cli, rng):
    source = folder({f"{at}.csv": table(v=rng.normal(size=12)) for at in range(10)})
    assert str(made(source, "anomaly", spectrum=True).encoding.front_end.features) == "stats,bands:6"


def test_a_spectrum_tells_levels_apart_too_and_a_device_computes_it(cli, rng):
    levels = {f"{name}.csv": table(v=rng.normal(level, 1, 300)) for name, level in (("up", 9), ("flat", 0))}
    result = cli.json("design", folder(levels), "--window", 8, "--spectrum", "--hidden", 3, "-o", "core")
    assert result["score"]["fixed"] == 1 and Path("core/oselm_sensor.v").exists()
    notes = cli.json("export", "core", "--target", "c", "-o", "bundle")["notes"]
    assert "oselm_feed(" in Path("bundle/src/oselm_learner.h").read_text() and "firmware" not in str(notes)


@pytest.mark.slow
def test_tune_chooses_features_and_its_command_repeats_them(cli, rng, monkeypatch):
    monkeypatch.setattr(search, "FAMILIES", (search.Family("learned", "tanh"),))
    monkeypatch.setattr(search, "MOST_HIDDEN", 2)
    monkeypatch.setattr(inputs, "_MOST_HIDDEN", 2)
    monkeypatch.setattr(inputs, "_BAND_COUNTS", (2,))
    for module in (search, inputs):
        monkeypatch.setattr(module, "in_parallel", lambda jobs, in_order=True: (job() for job in jobs))
    result = cli.json("tune", folder(hums(rng, rows=900)) + "/m0", "--window", 32, "--hop", 16, "-o", "core")
    tried = {each["features"]: each for each in result["inputs"]}
    assert result["front_end"]["features"] == "bands:2" and tried["bands:2"]["chosen"]
    assert (
        tried["stats"]["score"] < 0.8 < tried["bands:4"]["score"]
        and tried["bands:4"]["bits"] > tried["bands:2"]["bits"]
    )
    first = Path("core/design.json").read_bytes()
    assert cli(*shlex.split(result["command"])[1:])[0] == 0 and Path("core/design.json").read_bytes() == first


def test_of_equal_scores_the_sturdy_one_wins_and_only_then_the_smallest():
    def hits(share):
        return Quality("accuracy", share, {}, (np.arange(400) < 400 * share).astype(float))

    found = object.__new__(inputs.InputSearch)
    found._found = {
        (8, "frail"): inputs._Tried(hits(1), hits(0.7), 1, 10),
        (8, "poor"): inputs._Tried(hits(0.9), hits(0.99), 1, 5),
        (16, "sturdy"): inputs._Tried(hits(1), hits(0.95), 1, 20),
        (32, "large"): inputs._Tried(hits(1), hits(0.955), 1, 40),
    }
    assert [name for _, name in found._ranked()] == ["sturdy", "large", "frail", "poor"]


@pytest.mark.parametrize(("loss", "dsp", "will_do"), [(0.01, 7, True), (0.01, 35, False), (0.1, 7, False)])
def test_five_times_the_multipliers_must_buy_more_than_one_percent(loss, dsp, will_do):
    def candidate(rmse, dsp):
        quality = Quality("rmse", rmse, {}, np.zeros(9))
        return search.Candidate(None, quality, quality, {"dsp": dsp})

    assert candidate(1 + loss, dsp).will_do_for(candidate(1, 35)) == will_do


def test_a_changed_window_has_another_gain_and_pitch_and_keeps_its_categories(rng):
    windows = np.stack([np.tile(np.sin(np.arange(512) * 1.2), (40, 1)), np.ones((40, 512))], axis=2)
    moved = changed(windows, np.array([0.7, 0]), rng)
    pitches = np.abs(np.fft.rfft(moved[..., 0], 1 << 14))[:, 200:].argmax(axis=1) + 200
    assert {*(pitches * 2 * np.pi / (1 << 14) / 1.2).round(2)} == {0.96, 1.04} and (moved[..., 1] == 1).all()
    assert {*(moved[..., 0].std(axis=1) * 2**0.5).round(1)} == {0.7, 1.4}
