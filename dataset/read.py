"""Read a CSV file, gzipped or not, or a built-in data set."""

import csv
import gzip
import io
import zlib
from pathlib import Path

from oselm.dataset.table import DataError, Table, column_names, is_missing, is_number

#: The built-in data sets, with the paper's number of hidden nodes.
BUILT_IN = {"iris": 5, "digits": 48}


def read_table(source: str | Path, header: bool | None = None) -> Table:
    """Read a file, or the built-in set that a string names. `header` None leaves it to the first row."""
    if isinstance(source, str) and source in BUILT_IN:
        return _built_in(source)
    rows, lines = _parse(str(source), _text(Path(source)))
    has_header = bool(header)
    if header is None:
        has_header = _is_header(f"{source}, line {lines[0]}", rows[0], rows[1:2000])
    if has_header and len(rows) == 1:
        raise DataError(f"{source} has a header and no rows of data")
    columns = column_names(rows[0] if has_header else [""] * len(rows[0]))
    return Table(str(source), columns, has_header, rows[has_header:], lines[has_header:])


def _built_in(name: str) -> Table:
    from sklearn import datasets  # slow to import, and needed only here

    data = getattr(datasets, f"load_{name}")()
    rows = [
        [*map(repr, features), str(data.target_names[target])]
        for features, target in zip(data.data.tolist(), data.target, strict=True)
    ]
    return Table(name, (*data.feature_names, "label"), True, rows, range(2, len(rows) + 2))


def _text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(
            f"cannot read {path}: {error.strerror}; give a CSV file, or one of {', '.join(BUILT_IN)}"
        ) from None
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"{path} is a damaged gzip file ({error}); fetch it again") from None
    if b"\0" in content:
        raise DataError(f"{path} is not UTF-8 text; save it as CSV in UTF-8")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(f"{path}, line {line}: not UTF-8 text; save the file as CSV in UTF-8") from None


def _parse(source: str, text: str) -> tuple[list[list[str]], list[int]]:
    """The rows that are not blank, and their line numbers."""
    rows: list[list[str]] = []
    lines: list[int] = []
    reader = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True, strict=True)
    done = 0
    try:
        for raw in reader:
            done = reader.line_num
            row = [cell.strip() for cell in raw]
            if not any(row):
                continue
            if rows and len(row) != len(rows[0]):
                raise DataError(
                    f"{source}, line {reader.line_num}: {len(row)} cells, but line {lines[0]} has "
                    f"{len(rows[0])}; every line needs the same number of cells, separated by commas"
                )
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error as error:
        raise DataError(f"{source}, line {done + 1}: not valid CSV ({error}); check its quotes") from None
    if not rows:
        raise DataError(f"{source} is empty")
    return rows, lines


def _is_header(where: str, first: list[str], below: list[list[str]]) -> bool:
    """A header has words above all columns of numbers, and data has numbers. Anything else is refused."""
    numeric, lone_word = [], False
    for top, *cells in zip(first, *below, strict=True):
        if sum(map(is_number, cells)) > 0.9 * sum(not is_missing(cell) for cell in cells):
            numeric.append(top)
        elif not is_number(top) and top not in cells and len(cells) >= 10 * len(set(cells)) > 0:
            lone_word = True
    if not numeric:
        return not any(map(is_number, first))
    has_numbers = any(map(is_number, numeric))
    has_words = any(not is_number(cell) and not is_missing(cell) for cell in numeric)
    if has_words and not has_numbers:
        return True
    counts = len(first) > 2 and any(
        first == [str(start + number) for number in range(len(first))] for start in (0, 1)
    )
    if has_words or lone_word or counts:
        raise DataError(
            f"{where} could be a header or a row of data ({', '.join(first[:6])[:80]!r}); "
            "correct it, or give --header or --no-header"
        )
    return False
