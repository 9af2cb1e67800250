"""What the readers of instruments' text share."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from oselm.dataset.formats.layout import Record
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.limits import check_columns, check_size
from oselm.dataset.tables.numerals import plain
from oselm.dataset.tables.table import BAD, Grid, Table, clean, column_names
from oselm.support.errors import DataError


def rate_of(seconds: float | str) -> float | None:
    """The rate in Hz of rows that lie so far apart, if that is a number that can be."""
    if isinstance(seconds, str):
        seconds = float(plain(clean(seconds).replace(",", "."), ".") or 0)
    return float(f"{1 / seconds:.6g}") if 1e-12 <= seconds <= 1e9 else None


class Collector:
    """Sorts numbered lines into the rows of a table and those that are skipped."""

    def __init__(self, source: str, skip_bad: bool) -> None:
        self._source, self._skip_bad = source, skip_bad
        self._lines: list[int] = []
        self._skipped: dict[str, list[int]] = defaultdict(list)

    def skip(self, line: int, reason: str) -> None:
        """List a line that is no row."""
        self._skipped[reason].append(line)

    def refuse(self, line: int, problem: str) -> None:
        """Name a bad line, or with --skip-bad-lines list it."""
        if not self._skip_bad:
            raise DataError(f"{self._source}, line {line}: {problem}; correct it, or give --skip-bad-lines")
        self.skip(line, BAD)

    def table(self, names: Sequence[str], rows: Iterable[Record], form: Form, **more: Any) -> Table:
        """Each row must have a cell for each name."""
        if not names:
            raise DataError(f"{self._source} names no channel; export it again")
        check_columns(self._source, len(names))
        grid = Grid.of(self._sound(rows, len(names)))
        check_size(self._source, len(grid), 0, len(names))
        skipped = {reason: sorted(lines) for reason, lines in self._skipped.items()}
        has_header = any(names)
        return Table(
            self._source,
            column_names([*map(clean, names)]),
            has_header,
            grid,
            self._lines,
            form,
            skipped,
            **more,
        )

    def _sound(self, rows: Iterable[Record], width: int) -> Iterator[list[str]]:
        for line, cells in rows:
            if not any(map(str.strip, cells)):
                self.skip(line, "empty")
            elif len(cells) != width:
                self.refuse(line, f"{len(cells)} values where the table has {width}")
            else:
                self._lines.append(line)
                yield cells
