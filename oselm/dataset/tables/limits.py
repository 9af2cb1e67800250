"""The largest tables that are taken. They lie above what fits any FPGA."""

from oselm.support.errors import DataError

MAX_INPUTS = 4096
MAX_OUTPUTS = 1024
MAX_CATEGORIES = 256
MAX_COLUMNS = 16384
#: Of rows times inputs and outputs, each of which takes a float64.
MAX_VALUES = 250_000_000
#: A design takes at most so many windows, and values in them. Of a longer signal it takes every n-th.
MAX_WINDOWS, MAX_WINDOW_VALUES = 250_000, 10_000_000
MAX_FILES = 100_000
#: Of all that the zip archives of one table, or one MATLAB file, unpack to.
MAX_UNPACKED_BYTES = 1_000_000_000


def check_columns(source: str, columns: int) -> None:
    """Refuse a file too wide to be worth reading."""
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{source} has {columns:,} columns, and the limit is {MAX_COLUMNS:,} in a file and "
            f"{MAX_INPUTS:,} inputs in a core; give one row per sample, with fewer features"
        )


def check_size(source: str, rows: int, inputs: int, outputs: int = 0, *, windowed: bool = False) -> None:
    """Refuse a table before its matrices are allocated."""
    if inputs > MAX_INPUTS:
        cure = (
            "give a shorter --window, or --ignore columns" if windowed else "remove columns, or --ignore them"
        )
        raise DataError(
            f"{source} gives {inputs:,} inputs, counting one per category, and the limit is "
            f"{MAX_INPUTS:,}; {cure}"
        )
    if rows * (inputs + outputs) > MAX_VALUES:
        raise DataError(
            f"{source} has {rows:,} rows of {inputs + outputs:,} values, and the limit is {MAX_VALUES:,} "
            "values; design from a part of it, and give `oselm run` the rest in pieces"
        )
