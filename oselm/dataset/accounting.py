"""Fill in the account of how a table was read."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.columns.features import Feature
from oselm.dataset.columns.inputs import fills_made
from oselm.dataset.columns.reader import ColumnReader, Names
from oselm.dataset.tables.account import Lines, Marks, Reading, Uses
from oselm.dataset.tables.table import Table
from oselm.model.design.encoding import Encoding

_MOST_LISTED_LINES = 100


def reading_of(
    columns: ColumnReader, encoding: Encoding, features: list[Feature], left_out: dict[str, str], uses: Uses
) -> Reading:
    """What `--json` gives."""
    table = columns.table
    filled, rows_filled = fills_made(encoding, features)
    if table.is_measured and encoding.window is None and table.form.get("format") != "ts":
        uses = {"channels": len(encoding.channels()), **uses}
    if rates := [*filter(None, table.rates)]:
        uses = {"rate": rates[0], **uses}
    if table.files:
        uses = {**uses, "files": table.files}
    return {
        "source": table.source,
        "has_header": table.has_header,
        **table.form,
        "decimal": columns.decimal,
        "rows": len(table.rows),
        "unit": table.unit,
        "skipped": {reason: _lines(table, lines) for reason, lines in table.skipped.items()},
        "filled": filled,
        "rows_filled": rows_filled,
        "left_out": left_out,
        **uses,
    }


def _lines(table: Table, lines: Sequence[int]) -> Lines:
    first = list(lines[:_MOST_LISTED_LINES])
    if table.origins is None:
        return {"count": len(lines), "first": first}
    files, numbers = zip(*map(table.origins.of, first), strict=True)
    return {"count": len(lines), "first": list(numbers), "files": list(files)}


def window_uses(encoding: Encoding, takes: int, count: int) -> Uses:
    """How any windows were cut. A file that is one sample is told of as that."""
    window = encoding.window
    if window is None or encoding.is_flat:
        return {}
    return {
        "channels": len(encoding.channels()),
        "windows": {
            "length": window.length,
            "hop": window.hop,
            "spectrum": window.spectrum,
            "takes": takes,
            "count": count,
        },
    }


def group_uses(groups: Names | None) -> Uses:
    """The rows of any groups."""
    return (
        {} if groups is None else {"groups": dict(zip(groups.values, groups.counts().tolist(), strict=True))}
    )


def marks_of(column: str, normal: str | None, anomalous: NDArray[np.bool_]) -> Marks:
    """What a label says of these samples."""
    return {"column": column, "normal": normal, "anomalous": int(anomalous.sum())}
