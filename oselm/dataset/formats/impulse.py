"""Edge Impulse's JSON, in which one file is one take."""

import json
import re

import numpy as np

from oselm.dataset.formats.instrument import rate_of
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.limits import check_columns, check_size
from oselm.dataset.tables.table import Grid, Table, clean, column_names
from oselm.support.errors import DataError


def is_impulse(content: bytes) -> bool:
    """Whether text is a JSON object with the keys of that format."""
    return re.match(rb"(\xef\xbb\xbf)?\s*\{", content) is not None and all(
        key in content for key in (b'"payload"', b'"sensors"', b'"values"')
    )


def read_impulse(source: str, content: bytes, form: Form) -> Table:
    """A column for each sensor."""
    try:
        payload = json.loads(content)["payload"]
        names = [clean(sensor["name"]) for sensor in payload["sensors"]]
        rows = [row if isinstance(row, list) else [row] for row in payload["values"]]
        interval = float(payload.get("interval_ms") or 0)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise DataError(
            f"{source} is a damaged Edge Impulse file ({type(error).__name__}: {str(error)[:60]}); "
            "export it again"
        ) from None
    check_columns(source, len(names))
    check_size(source, len(rows), 0, len(names))
    for number, row in enumerate(rows, 1):
        if not row or len(row) != len(names) or not all(map(_is_reading, row)):
            raise DataError(
                f"{source}, row {number}: not one number for each of the {len(names)} sensors; correct it"
            )
    values = np.array(rows, dtype=np.float64).reshape(len(rows), len(names))
    return Table(
        source,
        column_names(names),
        True,
        Grid(list(values.T), len(rows)),
        range(1, len(rows) + 1),
        form,
        unit="row",
        is_measured=True,
        rates=[rate_of(interval / 1000)],
    )


def _is_reading(cell: object) -> bool:
    return cell is None or type(cell) is float or (type(cell) is int and cell.bit_length() < 1000)
