"""NumPy's npy and npz files. Nothing is unpickled."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oselm.dataset.formats.workbook import choose
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.limits import check_columns
from oselm.dataset.tables.table import JOINT, Grid, Table, clean, column_names
from oselm.support.errors import DataError

Array = NDArray[Any]

_FEATURES = ("x", "data", "features", "inputs", "arr_0")
_LABELS = ("y", "t", "label", "labels", "target", "targets", "arr_1")


def read_numpy(source: str, content: bytes, form: Form, sheet: str | int | None) -> Table:
    """An npy or npz file."""
    arrays = _load(source, content, sheet)
    return table_of_arrays(
        source, arrays, {**form, "arrays": list(arrays)} if form["format"] == "npz" else form
    )


def table_of_arrays(source: str, arrays: dict[str, Array], form: Form) -> Table:
    """One array; or features and labels, such as X and y; or an array for each column."""
    x, y = ([arrays[name] for name in arrays if name.lower() in names] for names in (_FEATURES, _LABELS))
    targets, names = 0, None
    if len(arrays) == 1:
        (array,) = arrays.values()
        names = array.dtype.names
        columns = [array[name] for name in names] if names else _columns(source, array)
    elif len(arrays) == 2 and len(x) == len(y) == 1:
        labels = _columns(source, y[0])
        columns, targets = [*_columns(source, x[0]), *labels], len(labels)
    elif arrays and all(array.ndim == 1 for array in arrays.values()):
        names, columns = tuple(arrays), list(arrays.values())
    else:
        raise DataError(
            f"{source} holds the arrays {list(arrays)}; save only X and y, or choose one table with --sheet"
        )
    if len(shapes := {column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise DataError(f"{source} has columns of the shapes {sorted(shapes)}; give each one value per row")
    plain = [""] * (len(columns) - targets) + ["label"] * targets
    rows = len(columns[0])
    return Table(
        source,
        column_names([clean(name) for name in names or plain]),
        names is not None,
        Grid([_stored(source, column) for column in columns], rows),
        range(1, rows + 1),
        form,
        targets=targets,
        unit="row",
    )


def _load(source: str, content: bytes, sheet: str | int | None) -> dict[str, Array]:
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        names = loaded.files if sheet is None else [choose(source, loaded.files, sheet)]
        return {name: np.asarray(loaded[name]) for name in names}
    except DataError:
        raise
    except Exception as error:  # of the archive, of its compression or of an array's header
        if "allow_pickle" in str(error):
            raise DataError(
                f"{source} holds Python objects, which are never unpickled; save arrays of numbers or text"
            ) from None
        raise DataError(f"{source} is a damaged NumPy file ({str(error)[:80]}); save it again") from None


def _columns(source: str, array: Array) -> list[Array]:
    if array.ndim not in (1, 2) or not array.size:
        raise DataError(f"{source} holds an array of shape {array.shape}; give it one row per sample")
    table = array.reshape(len(array), -1)
    check_columns(source, table.shape[1])
    return list(table.T)


def _stored(source: str, column: Array) -> str | Array:
    if column.dtype.kind in "fiu":
        return column
    if column.dtype.kind == "b":
        return column.astype(np.uint8)
    if column.dtype.kind not in "USM":
        raise DataError(f"{source} holds values of type {column.dtype}; save real numbers or text")
    try:
        text = np.strings.decode(column, "utf-8") if column.dtype.kind == "S" else column.astype(str)
    except UnicodeDecodeError:
        raise DataError(f"{source} holds bytes that are not UTF-8; save them as text") from None
    return JOINT.join(cell.replace(JOINT, "") for cell in text.tolist())
