"""What is read as it stands, with a note; and the options that the notes name."""

import numpy as np
import pytest

from oselm.support.errors import DataError


def notes(made):
    return " | ".join(made.notes)


def beside(rows, name, values, place=0):
    return [[*row[:place], cell, *row[place:]] for row, cell in zip(rows, [name, *values], strict=True)]


def test_ordinary_columns_get_no_note(files, rng, rows):
    rows = beside(rows, "idle", rng.normal(100, 1, 40) * (rng.random(40) < 0.7))
    rows = beside(rows, "step", rng.integers(-1, 12, 40))
    assert files.prepare(beside(rows, "rare", np.arange(40) % 9 == 0)).notes == []


@pytest.mark.parametrize(("task", "options"), [("classify", {}), ("regress", {"label": "heat"})])
@pytest.mark.parametrize("wild", ["4095", "-32768"])
def test_a_wild_cell_is_named_with_its_cure(files, rows, task, options, wild):
    rows[7][0] = wild
    found = notes(files.prepare(rows, task, **options))
    assert f"line 8, column 'heat': {wild} lies far outside" in found and f"--missing {wild}" in found
    assert not files.prepare(rows, task, missing=wild, skip_bad_lines=True, **options).notes
    assert "far outside" not in notes(files.prepare(rows, task, range="heat=0:50", **options))


@pytest.mark.parametrize(("column", "mark"), [(0, "-1"), (0, "999"), (1, "-99999")])
def test_a_mark_of_missing_values_is_suggested(files, rows, column, mark):
    for row in rows[3::5]:
        row[column] = mark
    found = notes(files.prepare(rows))
    assert "in 8 of the rows" in found and found.endswith(f"give --missing {mark}")
    assert not files.prepare(rows, missing=mark).notes
    assert notes(files.prepare(rows, "regress", label=column + 1)).endswith("--skip-bad-lines")


@pytest.mark.parametrize("task", ["classify", "anomaly"])
def test_a_second_label_is_told_by_its_name_or_its_values(files, rng, rows, task):
    for name, values in (("changePoint", rng.integers(2, size=40)), ("code", np.arange(40) % 2 + 7)):
        made = files.prepare(beside(rows, name, values), task, label="kind")
        assert f"{name!r} may be a second one" in notes(made)


def test_a_constant_column_is_named_unless_it_has_a_range(files, rows):
    rows = beside(rows, "valve", [100] * 40)
    assert "'valve' never changes" in notes(files.prepare(rows))
    assert not files.prepare(rows, range="valve=0:100").notes


@pytest.mark.parametrize(
    ("word", "others"), [("NA", ["EU", "AF"]), ("Na", ["K", "Cl"]), ("null", ["low", "high"])]
)
def test_a_name_that_is_spelt_like_a_gap_can_be_kept(files, rows, word, others):
    rows[1][0] = word  # among numbers it stays a gap
    rows = beside(rows, "group", np.resize([word, *others], 40))
    assert f"--not-missing {word}" in notes(files.prepare(rows))
    made = files.prepare(rows, not_missing=word)
    assert (made.encoding.categories["group"], made.notes) == (tuple(sorted([word, *others])), [])
    assert list(made.reading["filled"]) == list(files.later(made, rows).reading["filled"]) == ["heat"]
    with pytest.raises(DataError, match=f"missing label.*--not-missing {word}"):
        files.prepare(rows, label="group")
    classes = files.prepare(rows, label="group", not_missing=word)
    assert files.later(classes, rows, to_train=True).targets[0, classes.encoding.classes.index(word)] == 1


def test_a_gap_among_longer_names_gets_no_such_note(files, rows):
    rows[1][2] = "NA"
    assert not files.prepare(rows).notes


def test_a_header_one_name_short_leaves_the_first_column_unnamed(files, rng, rows):
    wanted = files.stacked(files.prepare([[*row[:2], row[3]] for row in rows]))
    leading = [rows[0][:2], *([row[3], *row[:2]] for row in rows[1:])]
    made = files.prepare(leading)
    assert (files.stacked(made), made.encoding.labels) == (wanted, ("column 1",))
    assert "one name short" in notes(made) and files.later(made, leading, to_train=True).targets.shape == (
        40,
        2,
    )
    for names in ([f'"pump {at}"' for at in range(40)], rng.permutation(900)[:40]):
        named = files.prepare([rows[0], *([name, *row] for name, row in zip(names, rows[1:], strict=True))])
        assert files.stacked(named) == files.stacked(files.prepare(rows))


def test_classes_can_be_reserved(files, rows):
    for given in ('ugly, "so, so",bad', ["ugly", "so, so"]):
        made = files.prepare(rows, classes=given)
        assert made.encoding.classes == ("bad", "good", "so, so", "ugly")
    assert files.later(made, [rows[0], [*rows[1][:3], "ugly"]], to_train=True).targets.tolist() == [
        [0, 0, 0, 1]
    ]
    numbered = [rows[0], *([*row[:3], 2] for row in rows[1:])]
    assert files.prepare(numbered, classes=[10, 1.0]).encoding.classes == ("1", "2", "10")
    for options, cause in (
        ({"classes": "Good"}, "another spelling of 'good'"),
        ({"classes": "a,,b"}, "marks a missing value"),
        ({"classes": '"a'}, "commas between"),
        ({"classes": "a", "task": "anomaly"}, "belongs to --task classify"),
    ):
        with pytest.raises(DataError, match=cause):
            files.prepare(rows, **options)


def test_a_range_with_no_column_is_that_of_every_other_feature(files, rows):
    for given in (["-5:1e5", "heat=0:40"], {None: (-5, 1e5), 1: (0, 40)}):
        encoding = files.prepare(rows, range=given).encoding
        assert (encoding.low, encoding.high) == ((0, -5, 0, 0, 0), (40, 1e5, 1, 1, 1))
    with pytest.raises(DataError, match="given twice"):
        files.prepare(rows, range=["0:1", "0:2"])


@pytest.mark.parametrize("has_header", [True, False])
def test_a_detector_takes_marks_that_only_a_later_file_has(files, rows, has_header):
    made = files.prepare([row[:2] for row in rows[not has_header :]], "anomaly")
    later = [[row[3], *row[:2]] for row in rows[not has_header :]]
    assert files.later(made, later, label=1, normal="good").anomalous.tolist() == [True, False] * 20
    if has_header:
        assert files.later(made, later).anomalous is None
        marked = beside([row[:2] for row in rows], "is_fault", [1] * 30 + [0] * 10, 2)
        assert files.later(made, marked).anomalous.sum() == 30
