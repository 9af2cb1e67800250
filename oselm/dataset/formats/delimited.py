"""Split CSV, TSV and similar text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from oselm.dataset.formats.layout import Record
from oselm.dataset.tables.numerals import is_numeral
from oselm.support.errors import DataError

_EXCEL_HINT = re.compile(rb'"?sep=([,;\t|])"?[,;\t|]*[\r\n]', re.IGNORECASE)
_TWO_WHOLE = re.compile(r"[+-]?\d+,\d+")
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 200_000


class _Fit(NamedTuple):
    """How well a separator suits the first lines. More is better."""

    numbers: int
    even_lines: int


def text_lines(content: bytes) -> Iterator[str]:
    """The lines of UTF-8 text, with any line end."""
    return io.TextIOWrapper(io.BytesIO(content), "utf-8")


def find_separator(source: str, content: bytes, decimal: str | None) -> str:
    """The separator that splits most lines, and lays bare the most numbers. A space stands for any run."""
    if hint := _EXCEL_HINT.match(content):
        return hint[1].decode()
    lines, size = [], 0
    for line in islice(filter(str.strip, text_lines(content)), _SAMPLE_LINES):
        lines.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(lines) > 4:
            break
    if _is_one_column(source, [line.strip() for line in lines], decimal):
        return ";"
    fits = {separator: fit for separator in "\t;|, " if (fit := _fit(lines, separator))}
    spaces = fits.pop(" ", None)
    best = max(fits, key=fits.__getitem__, default=",")
    # Text and dates hold spaces too, so these beat only tabs that mix with them, and decimal commas.
    if spaces and best == "\t" and spaces.numbers >= len(lines) and not fits[best].numbers:
        return " "
    if spaces and set(fits) <= {","}:
        commas = fits.get(",", _Fit(-1, 0))
        cells = [cell.strip('"') for line in lines[len(lines) // 2 :] for cell in line.split() if "," in cell]
        better = spaces > commas and spaces.even_lines >= commas.even_lines
        if not fits or (better and all(map(is_numeral, cells))):
            return " "
    return best


def _is_one_column(source: str, lines: list[str], decimal: str | None) -> bool:
    """Lines such as 12,5 are two columns, unless a lone name or a leading zero casts doubt on that."""
    split = [line for line in lines if "," in line]
    if 2 * len(split) < len(lines) or not split or not all(map(_TWO_WHOLE.fullmatch, split)):
        return False
    if decimal is None and ("," not in lines[0] or any(re.search(r",0\d", line) for line in split)):
        raise DataError(
            f"{source} has lines such as {split[0][:40]!r}, which could be one number or two; "
            "give --decimal , for one, or --separator , for two"
        )
    return decimal == ","


def _fit(lines: list[str], separator: str) -> _Fit | None:
    try:
        rows = list(csv.reader(_spaced(lines, separator), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    lower = rows[len(rows) // 2 :]  # clear of any titles
    if 2 * sum(len(row) > 1 for row in lower) < max(len(lower), 1):
        return None
    numbers = sum(is_numeral(cell.strip()) for row in lower for cell in row)
    return _Fit(numbers, max(Counter(len(row) for row in rows if len(row) > 1).values()))


def _spaced(lines: Iterable[str], separator: str) -> Iterable[str]:
    return (line.replace("\t", " ").strip() + "\n" for line in lines) if separator == " " else lines


def records(source: str, content: bytes, separator: str, notes: list[str]) -> Iterator[Record]:
    """The cells of each line. A row of several lines is told of in `notes`."""
    hinted = _EXCEL_HINT.match(content) is not None
    lines = islice(_spaced(text_lines(content), separator), hinted, None)
    if separator != " " and b'"' not in content:  # twice as quick
        return enumerate((line.rstrip("\n").split(separator) for line in lines), 1 + hinted)
    return _quoted_records(source, lines, separator, hinted, notes)


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a row's cells hold just the separators that a row on each of its further lines would have."""
    text = "".join(cells)
    return 0 < text.count(separator) == len(re.findall(r"\n+", text)) * (len(cells) - 1)


def _quoted_records(
    source: str, lines: Iterable[str], separator: str, above: int, notes: list[str]
) -> Iterator[Record]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    done, joined = above, False
    try:
        for cells in reader:
            line = above + reader.line_num
            if line > done + 1 and _swallows_rows(cells, separator):
                raise DataError(
                    f"{source}, line {done + 1}: a quote makes one row of the lines up to {line}, each of "
                    "which has the cells of a row; remove the stray quotes, or the cell's line breaks"
                )
            if line > done + 1 and done > above and not joined:
                joined = True
                notes.append(
                    f"{source}: quotes make one row of lines {done + 1} to {line}, and maybe of more"
                )
            done = line
            yield line, cells
    except csv.Error as error:
        raise DataError(f"{source}, line {done + 1}: not valid CSV ({error}); check its quotes") from None
