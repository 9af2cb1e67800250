"""Later files, read by a design."""

from dataclasses import replace

import pytest

from oselm.support.errors import DataError


def test_later_files_are_read_by_the_designs_columns(files, rows):
    made = files.prepare(rows, ignore="load", keep_order=True)
    x, t = files.stacked(made)
    forms = {
        "reordered": ([row[::-1] for row in rows], True),
        "shouted": ([[name.upper() for name in rows[0][::-1]], *(row[::-1] for row in rows[1:])], True),
        "wider": ([["more", *row] for row in rows], True),
        "headless": (rows[1:], True),
        "unlabelled": ([row[:3] for row in rows[1:]], False),
        "features": ([row[:3:2] for row in rows[1:]], False),
    }
    for name, (form, labelled) in forms.items():
        later = files.later(made, form)
        assert later.x.tolist() == x, name
        assert later.targets.tolist() == t if labelled else later.targets is None
        assert bool(later.notes) != labelled


@pytest.mark.parametrize("columns", [slice(None), slice(2, None)], ids=["numbers", "text alone"])
def test_one_row_is_enough_with_or_without_a_header(files, rows, columns):
    rows = [row[columns] for row in rows]
    made = files.prepare(rows, keep_order=True)
    for form in (rows[:2], rows[1:2]):
        assert files.later(made, form).x.tolist() == files.stacked(made)[0][:1]


def test_the_designs_names_settle_a_doubtful_header(files, rows):
    rows[0][:2] = "400", "500"
    assert len(files.later(files.prepare(rows, header=True), rows).x) == 40


def test_the_designs_fills_are_used_and_reported(files, rows):
    made = files.prepare(rows)
    later = files.later(made, "heat,load,site\n,?,NA\n")
    assert later.x.tolist() == made.encoding.scale(list(made.encoding.fill)).tolist()
    assert later.reading["filled"]["heat"] == {"cells": 1, "with": made.encoding.fill[0]}
    unfilled = replace(made, encoding=made.encoding.model_copy(update={"fill": ()}))
    with pytest.raises(DataError, match=r"line 2, column 'load'.*no value to fill in"):
        files.later(unfilled, "heat,load,site\n1,?,Oslo\n")


def test_numbers_name_the_same_category_and_class_in_any_form(files):
    made = files.prepare([[row % 3, ("+1", "-1")[row % 2]] for row in range(20)], categorical=1)
    later = files.later(made, "2,0;1\n1;-1,0\n", to_train=True)
    assert (later.x.tolist(), later.targets.tolist()) == ([[0, 0, 1], [0, 1, 0]], [[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2,Rome,good", "'site': 'Rome' is no category of the design"),
        ("1,x,Oslo,good", "'load': 'x' is not a finite number"),
        ("1,2,Oslo,fair", "'kind': 'fair' is no class of the design"),
        ("1,2,Oslo,?", r"'kind': '\?' is a missing label"),
    ],
)
def test_a_row_that_the_design_cannot_use(files, rows, line, message):
    made, spoilt = files.prepare(rows), [*rows[:3], [line], *rows[3:]]
    with pytest.raises(DataError, match=f"line 4, column {message}"):
        files.later(made, spoilt, to_train=True)
    skipping = files.later(made, spoilt, to_train=True, skip_bad_lines=True)
    assert skipping.x.tolist() == files.later(made, rows).x.tolist()
    assert skipping.reading["skipped"]["bad"]["first"] == [4]


@pytest.mark.parametrize("skip", [False, True])
def test_a_bad_label_costs_a_prediction_only_its_score(files, rows, skip):
    later = files.later(files.prepare(rows), [*rows, [1, 2, "Oslo", "fair"]], skip_bad_lines=skip)
    assert (len(later.x), later.targets) == (41, None)
    assert later.notes[0].startswith("no score: ")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("heat,site,kind\n1,Oslo,good\n", "lacks the design's column 'load'"),
        ("heat,load,site\n1,2,Oslo\n", "lacks the design's column 'kind'"),
        ("heat,load,load,site,kind\n1,2,3,Oslo,good\n", "two columns named 'load'"),
        ("1,2\n", "has 2 columns, but the design was made from 4"),
    ],
)
def test_a_file_with_other_columns(files, rows, content, message):
    with pytest.raises(DataError, match=message):
        files.later(files.prepare(rows), content, to_train=True)


def test_an_empty_last_cell_must_not_shift_the_columns(files, rows):
    numbers = [[at % 2, *row[:2]] for at, row in enumerate(rows[1:])]
    with pytest.raises(DataError, match="leaves open"):
        files.later(files.prepare(numbers, label=1), "1,20,\n")
    later = files.later(files.prepare([row[::-1] for row in numbers]), "600,20,\n")
    assert (later.x.shape, later.targets) == ((1, 2), None)


def test_targets_and_marks_follow_the_design(files, rows):
    made = files.prepare(rows, "regress", label=[1, 2], keep_order=True)
    assert files.later(made, [row[::-1] for row in rows]).targets.tolist() == files.stacked(made)[1]
    made = files.prepare(rows, "anomaly", label="kind", normal="good")
    later = files.later(made, [rows[0], [1, 2, "Oslo", "GOOD"], [1, 2, "Oslo", "new"]], to_train=True)
    assert (later.anomalous.tolist(), all(own.x is own.t for own in later.blocks())) == ([False, True], True)
    later = files.later(made, [row[:3] for row in rows], to_train=True)
    assert (later.anomalous, later.notes) == (None, [])
