"""The cells of an Excel workbook, xls or xlsx."""

import io
import warnings
from numbers import Real
from typing import Any

from oselm.dataset.formats.layout import Record
from oselm.dataset.tables.table import JOINT
from oselm.support.errors import DataError


def sheet_records(
    source: str, content: bytes, kind: str, sheet: str | int | None
) -> tuple[str, list[Record]]:
    """The name and the rows of the given sheet, or else of the only one that holds a table."""
    sheets = _sheets(source, content, kind)
    name = choose(source, list(sheets), sheet) if sheet is not None else _only_table(source, sheets)
    rows = [[str(value).replace(JOINT, "") for value in row] for row in sheets[name]]
    margin = next((at for at, cells in enumerate(zip(*rows, strict=True)) if any(cells)), 0)
    return name, [(number, row[margin:]) for number, row in enumerate(rows, 1)]


def choose(source: str, names: list[str], sheet: str | int) -> str:
    """The name that --sheet gives, or counts from 1."""
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet) in numbered:
        return numbered[str(sheet)]
    raise DataError(f"{source} has no {sheet!r} for --sheet; give one of {', '.join(map(repr, names))}")


def _sheets(source: str, content: bytes, kind: str) -> dict[str, list[list[Any]]]:
    import pandas as pd  # slow to import

    # xlrd would print its remarks into the JSON on standard output.
    engine: dict[str, Any] = {"engine": "xlrd", "engine_kwargs": {"logfile": io.StringIO()}}
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            frames = pd.read_excel(
                io.BytesIO(content),
                sheet_name=None,
                header=None,
                dtype=object,
                na_filter=False,
                **(engine if kind == "xls" else {"engine": "openpyxl"}),
            )
    except MemoryError:
        raise
    except Exception as error:  # the readers have no common class of error
        raise DataError(
            f"{source} is a damaged or encrypted workbook ({str(error)[:80]}); save it again, or as CSV"
        ) from None
    return {str(name): frame.to_numpy().tolist() for name, frame in frames.items()}


def _only_table(source: str, sheets: dict[str, list[list[Any]]]) -> str:
    filled = [name for name, rows in sheets.items() if rows]
    if not filled:
        raise DataError(f"{source} is empty")
    # A sheet of notes has a few rows and hardly a number.
    tables = [
        name
        for name in filled
        if len(sheets[name]) > 10 or sum(isinstance(value, Real) for row in sheets[name] for value in row) > 1
    ]
    if len(tables := tables or filled) > 1:
        raise DataError(f"{source} has the sheets {', '.join(map(repr, tables))}; choose one with --sheet")
    return tables[0]
