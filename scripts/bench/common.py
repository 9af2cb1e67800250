"""What the benchmarks share: figures beside their targets, and data of any shape."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from tabulate import tabulate

from oselm.data.table import Table, column_names

#: What is measured, its values, and any least and greatest value allowed.
Row = tuple[str, list[float], float | None, float | None]
#: From the data folder and one to write in.
Part = Callable[[Path, Path], list[Row]]


def with_mean(
    what: str, values: list[float], least: float | None = None, most: float | None = None
) -> list[Row]:
    """The rows for a figure of some seeds, with the target on their mean."""
    return [(what, values, None, None), ("their mean", [float(np.mean(values))], least, most)]


def shown(rows: Iterable[Row]) -> int:
    """Print some figures beside their targets. Returns 1 if a target is missed."""
    lines: list[tuple[Any, ...]] = []
    for what, values, least, most in rows:
        target = f"at least {least}" if least else "" if most is None else f"at most {most}"
        met = all((least or -np.inf) <= value <= (np.inf if most is None else most) for value in values)
        figures = " ".join(f"{value:.4f}" for value in values)
        lines.append((what, figures, target, target and ("met" if met else "MISSED")))
    print(
        tabulate(lines, ("", "by seed or size", "target", ""), disable_numparse=True), end="\n\n", flush=True
    )
    return int(any(line[-1] == "MISSED" for line in lines))


def run_parts(parts: Mapping[str, Part], arguments: Sequence[str], needed: str = "sensors") -> int:
    """The arguments are the data folder, which must have the `needed` one, and any names of parts to run."""
    data, *names = arguments
    if not Path(data, needed).is_dir():
        print(f"there is no {Path(data, needed)}; set OSELM_DATA", file=sys.stderr)
        return 1
    missed = 0
    for name in names or parts:
        with TemporaryDirectory() as scratch:
            missed |= shown(parts[name](Path(data), Path(scratch)))
    return missed


_ROWS = 2200
_BLOCK_ROWS = 10_000


def synthetic_table(inputs: int, classes: int) -> Table:
    """Seeded Gaussian clusters, one per class."""
    rng = np.random.default_rng(0)
    labels = np.arange(_ROWS) % classes
    values = rng.normal(size=(classes, inputs))[labels] + 2 * rng.normal(size=(_ROWS, inputs))
    rows = [
        [*(f"{value:.4f}" for value in row), str(label)] for row, label in zip(values, labels, strict=True)
    ]
    return Table("synthetic", column_names([""] * (inputs + 1)), False, rows, range(1, _ROWS + 1))


def write_synthetic(
    path: Path, rows: int, columns: int, number: str = "%.6f", *, messy: bool = False
) -> None:
    """Three such clusters as CSV with a header, the label among the `columns`.

    A messy file has semicolons, decimal commas, 1% of missing values, timestamps and categories.
    """
    rng = np.random.default_rng(0)
    extras = ["when", "site"] if messy else []
    centres = rng.normal(size=(3, columns - 1 - len(extras)))
    names = [*extras, *(f"x{index}" for index in range(centres.shape[1])), "label"]
    form = ",".join([number] * centres.shape[1]) + ",c%d\n"
    with path.open("w", encoding="utf-8") as file:
        file.write((";" if messy else ",").join(names) + "\n")
        for start in range(0, rows, _BLOCK_ROWS):
            index = np.arange(start, min(start + _BLOCK_ROWS, rows))
            values = centres[index % 3] + 2 * rng.normal(size=(len(index), centres.shape[1]))
            if messy:
                values[rng.random(values.shape) < 0.01] = np.nan
            lines = [form % (*row, at % 3) for row, at in zip(values.tolist(), index, strict=True)]
            if messy:
                times = np.datetime64("2024-01-01T00:00:00") + index
                german = (line.replace(",", ";").replace(".", ",").replace("nan", "") for line in lines)
                lines = [
                    f"{when};{'NESW'[at % 4]};{line}"
                    for when, at, line in zip(times, index, german, strict=True)
                ]
            file.writelines(lines)
