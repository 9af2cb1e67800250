import numpy as np
import pytest

from helpers import blobs, write_csv
from oselm.dataset.read import read_table
from oselm.dataset.split import split_table
from oselm.dataset.table import DataError


def split(table, label=None, ignore=()):
    return split_table(table, "classify", np.random.default_rng(0), {"label": label, "ignore": ignore})


@pytest.mark.parametrize(("name", "sizes"), [("iris", [30, 90, 30]), ("digits", [358, 1079, 360])])
def test_the_split_has_the_papers_sizes(name, sizes):
    assert [len(part.x) for part in split(read_table(name))[1].parts.values()] == sizes


def test_every_row_is_used_once_and_scaled_by_the_training_rows(tmp_path):
    rows = [["a", "k"], *([2**number, number % 2] for number in range(20))]
    table = read_table(write_csv(tmp_path / "d.csv", rows))
    outside = 0
    for seed in range(20):
        encoding, parts = split_table(table, "classify", np.random.default_rng(seed), {})
        training = np.vstack([parts.initial.x, parts.online.x])
        assert (training.min(), training.max()) == (0, 1)
        outside += (parts.test.x > 1).sum()
        used = np.vstack([training, parts.test.x])
        assert sorted(used.ravel()) == encoding.inputs(table).ravel().tolist()
    assert outside


def test_columns_by_name_and_number(tmp_path, rng):
    table = read_table(write_csv(tmp_path / "d.csv", [row[::-1] for row in blobs(rng)]))
    for label, ignore in (("kind", ["v"]), ("1", ["3"]), (1, [3])):
        encoding, _ = split(table, label, ignore)
        assert (*encoding.labels, encoding.features, encoding.classes) == ("kind", ("w", "u"), ("a", "b"))


def test_numeric_classes_are_in_numeric_order(tmp_path, rng):
    table = read_table(write_csv(tmp_path / "d.csv", blobs(rng, classes=("10", "2", "-1"))))
    assert split(table)[0].classes == ("-1", "2", "10")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "nope"}, "no column 'nope'"),
        ({"label": "0"}, "from 1 to 4"),
        ({"label": "u", "ignore": ["kind"]}, "too many to be classes"),
        ({"label": "kind", "ignore": ["4"]}, "both the label and ignored"),
        ({"ignore": ["u", "v", "w"]}, "leaves no feature"),
    ],
)
def test_bad_choices_of_columns(tmp_path, rng, options, message):
    with pytest.raises(DataError, match=message):
        split(read_table(write_csv(tmp_path / "d.csv", blobs(rng))), **options)


def test_later_files_are_read_by_the_designs_columns(tmp_path, rng):
    rows = blobs(rng)
    table = read_table(write_csv(tmp_path / "d.csv", rows))
    encoding, _ = split(table, ignore=["v"])
    forms = {
        "reordered": ([row[::-1] for row in rows], True),
        "shouted": ([[name.upper() for name in rows[0][::-1]], *(row[::-1] for row in rows[1:])], True),
        "headless": (rows[1:], True),
        "unlabelled": ([row[:3] for row in rows[1:]], False),
        "features": ([row[:3:2] for row in rows[1:]], False),
    }
    for name, (form, labelled) in forms.items():
        other = read_table(write_csv(tmp_path / name, form))
        assert np.array_equal(encoding.inputs(other), encoding.inputs(table))
        assert encoding.has_labels(other) == labelled
        assert (encoding.note_on(other) is None) == labelled
    with pytest.raises(DataError, match="lacks the design's column 'w'"):
        encoding.inputs(read_table(write_csv(tmp_path / "short", [row[:2] for row in rows])))
    with pytest.raises(DataError, match=r"line 3.*no class 'c'"):
        encoding.targets(read_table(write_csv(tmp_path / "new", [*rows[:2], [1, 2, 3, "c"]])))
