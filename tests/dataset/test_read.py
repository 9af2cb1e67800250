import gzip

import pytest

from oselm.dataset.read import read_table
from oselm.dataset.table import DataError


def read(tmp_path, content):
    (tmp_path / "data.csv").write_bytes(content)
    return read_table(tmp_path / "data.csv")


@pytest.mark.parametrize(
    "content",
    [
        b"a,b,c\n1,2.5,x\n3,4,y\n",
        gzip.compress(b"a,b,c\n1,2.5,x\n3,4,y\n"),
        b"\xef\xbb\xbfa,b,c\r\n1,2.5,x\r\n\r\n3,4,y",
        b'"a", "b", c\r 1 , 25e-1,"x"\r+3,4.,y\r,,\r',
    ],
    ids=["plain", "gzip", "bom-crlf", "padded-cr"],
)
def test_spellings_of_one_table(tmp_path, content):
    table = read(tmp_path, content)
    assert table.columns == ("a", "b", "c")
    assert table.numbers([0, 1]).tolist() == [[1, 2.5], [3, 4]]
    assert table.labels(2) == ["x", "y"]


BODY = "4,5,6,x\n7,8,9,y\n" * 10


@pytest.mark.parametrize(
    ("first", "is_header"),
    [("1,2,.3,x", False), ("?,2,3,x", False), ("0,1,2,y", False), (",4nm,5nm,kind", True), ("a,b,c,x", True)],
)
def test_a_clear_first_row(tmp_path, first, is_header):
    table = read(tmp_path, f"{first}\n{BODY}".encode())
    assert (table.has_header, len(table.rows)) == (is_header, 21 - is_header)


@pytest.mark.parametrize("first", ["O.5,2,3,x", "inf,2,3,x", "400,500,600,kind", "0,1,2,3"])
def test_a_first_row_that_could_be_either_needs_an_option(tmp_path, first):
    with pytest.raises(DataError, match=r"line 1 could be a header.*--no-header"):
        read(tmp_path, f"{first}\n{BODY}".encode())
    assert [len(read_table(tmp_path / "data.csv", header).rows) for header in (True, False)] == [20, 21]


def test_a_text_label_among_numeric_ones_is_no_header(tmp_path):
    assert not read(tmp_path, b"1,none\n2,1\n3,none\n").has_header


def test_blank_and_repeated_names_become_distinct(tmp_path):
    assert read(tmp_path, b",a,a,a (2)\n1,2,3,4\n").columns == ("column 1", "a", "a (2)", "a (2) (2)")


def test_labels_that_are_the_same_whole_number_are_one_class(tmp_path):
    assert read(tmp_path, b"a,b\n1,1.0\n2,1.00e+00\n3,1.5\n4,01\n").labels(1) == ["1", "1", "1.5", "01"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "no rows of data"),
        (b"a,b\n1,2\n\n3\n", "line 4: 1 cells, but line 1 has 2"),
        (b'a,b\n1,"2\n3,4\n', "line 2: not valid CSV"),
        (b"a,b\n1,\xe9\n", "line 2: not UTF-8"),
        ("a,b\n1,2\n".encode("utf-16"), "not UTF-8"),
        (gzip.compress(b"a,b\n1,2\n")[:-6], "damaged gzip"),
    ],
    ids=range(7),
)
def test_unreadable_files(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("cell", ["NaN", "", "?", "inf", "1e999", "1_0", "0x10", "one"])
def test_a_cell_that_is_no_number_is_named(tmp_path, cell):
    table = read(tmp_path, f"a,b,c\n1,2,x\n3,{cell},y\n".encode())
    with pytest.raises(DataError, match="line 3, column 'b'"):
        table.numbers([0, 1])
