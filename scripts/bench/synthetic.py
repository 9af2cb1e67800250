"""Data of any shape."""

import numpy as np

from oselm.dataset.table import Table, column_names

_ROWS = 2200


def synthetic_table(inputs: int, classes: int) -> Table:
    """Seeded Gaussian clusters, one per class."""
    rng = np.random.default_rng(0)
    labels = np.arange(_ROWS) % classes
    values = rng.normal(size=(classes, inputs))[labels] + 2 * rng.normal(size=(_ROWS, inputs))
    rows = [
        [*(f"{value:.4f}" for value in row), str(label)] for row, label in zip(values, labels, strict=True)
    ]
    return Table("synthetic", column_names([""] * (inputs + 1)), False, rows, range(1, _ROWS + 1))
