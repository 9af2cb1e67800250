"""LIBSVM files: a label, then INDEX:VALUE for each feature that is not zero."""

import io
import re
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from oselm.dataset.formats.delimited import text_lines
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.limits import MAX_INPUTS, check_size
from oselm.dataset.tables.table import BAD, Grid, Table
from oselm.support.errors import DataError

_LINE = re.compile(r"[+-]?[\d.][\d.eE+-]*(\s+qid:\d+)?((?:\s+\d+:[^\s:,;]+)*)")
_TIME_OF_DAY = re.compile(r"\s+\d\d:[0-5]\d")
_LARGE_INDEX = re.compile(rb"\s0*([1-9]\d{3,}):")
_ZERO = "feature 0"


def is_libsvm(content: bytes) -> bool:
    """Whether text starts with a label, and soon has a line of pairs."""
    lines = filter(None, (line.partition("#")[0].strip() for line in islice(text_lines(content), 100)))
    matches = [_LINE.fullmatch(line) for line in islice(lines, 20)]
    found = [match for match in matches if match]
    has_pairs = not all(_TIME_OF_DAY.fullmatch(match[2]) for match in found if match[2])
    return 2 * len(found) >= len(matches) and has_pairs


def read_libsvm(source: str, content: bytes, form: Form, skip_bad: bool, design: Sequence[str]) -> Table:
    """The label comes last. `design` names a design's other columns, of which a file may use fewer."""
    data = (line.partition(b"#")[0] for line in content.splitlines())
    lines = {number: line for number, line in enumerate(data, 1) if line.strip()}
    for number, line in lines.items():
        for index in _LARGE_INDEX.findall(line):
            if len(index) > 9 or int(index) > MAX_INPUTS:
                raise DataError(
                    f"{source}, line {number}: feature {index[:20].decode()} is past the limit of "
                    f"{MAX_INPUTS:,} inputs; select fewer features, and number them from 1"
                )
    bad = []
    if (loaded := _load(list(lines.values()))) is None:
        bad = _bad_lines(list(lines.items()), every=skip_bad)
        if not skip_bad or len(bad) == len(lines):
            raise DataError(
                f"{source}, line {bad[0]}: not a number and then INDEX:VALUE pairs in rising order; "
                "correct it, or give --skip-bad-lines"
            )
        for number in bad:
            del lines[number]
        loaded = _load(list(lines.values()))
    matrix, labels = loaded
    first = 0 if _ZERO in design or (matrix.indices == 0).any() else 1
    if design and first == 0 and "feature 1" in design and _ZERO not in design:
        raise DataError(f"{source} numbers its features from 0, and the design's file from 1; renumber them")
    width = max(matrix.shape[1] - first, len(design))
    check_size(source, len(labels), width)
    matrix.resize(len(labels), first + width)
    grid = Grid([*matrix.toarray(order="F").T[first:], labels], len(labels))
    columns = (*(f"feature {first + index}" for index in range(width)), "label")
    form = {**form, "first_index": first}
    return Table(source, columns, False, grid, list(lines), form, {BAD: bad} if bad else {}, targets=1)


def _load(lines: list[bytes]) -> Any:
    from sklearn.datasets import load_svmlight_file  # slow to import

    try:
        return load_svmlight_file(io.BytesIO(b"\n".join(lines)), dtype=np.float64, zero_based=True)
    except (ValueError, OverflowError):
        return None


def _bad_lines(lines: list[tuple[int, bytes]], every: bool) -> list[int]:
    """The first line that does not load, or every one, by bisection: the loader names none."""
    if _load([line for _, line in lines]) is not None:
        return []
    if len(lines) == 1:
        return [lines[0][0]]
    early = _bad_lines(lines[: len(lines) // 2], every)
    return early if early and not every else early + _bad_lines(lines[len(lines) // 2 :], every)
