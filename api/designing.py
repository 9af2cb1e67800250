"""`oselm design`."""

from pathlib import Path
from typing import Literal, Unpack

import numpy as np

from oselm.api.builder import build, read
from oselm.api.folder import check_writable, write_folder
from oselm.api.options import Options, check_keywords
from oselm.api.predicting import prediction
from oselm.api.results import Result, count_fields, format_fields
from oselm.api.training import train_rows
from oselm.dataset.encoding import Task
from oselm.dataset.options import TableOptions
from oselm.dataset.read import BUILT_IN
from oselm.dataset.split import Split
from oselm.model.bit_true import fast_model
from oselm.model.design import Design
from oselm.model.floating import accuracy, float_outputs


def design(
    data: str | Path,
    output: str | Path,
    *,
    method: str = "proven",
    task: Task = "classify",
    hidden: int | None = None,
    seed: int = 0,
    ridge: float | None = None,
    fraction_bits: int | None = None,
    extra_bit: bool = False,
    lanes: int | Literal["max"] = 1,
    memory: int | None = None,
    leak_bits: int | None = None,
    progress: bool = False,
    **reading: Unpack[TableOptions],
) -> Result:
    """Design a core for `data` (a CSV file, "iris" or "digits") and write it to the folder `output`.

    The keywords are the options of `oselm design`, and the result is what `--json` prints.
    Raises ValueError for data or options that cannot be used.
    """
    check_keywords("design", reading, TableOptions)
    folder = Path(output)
    check_writable(folder)
    options = Options(
        method=method,
        hidden=BUILT_IN.get(data) if hidden is None and isinstance(data, str) else hidden,
        seed=seed,
        ridge=ridge,
        fraction_bits=fraction_bits,
        extra_bit=extra_bit,
        lanes=lanes,
        memory=memory,
        leak_bits=leak_bits,
        task=task,
    )
    table = read(data, options, reading)
    built = build(table, options, progress=progress)
    made = built.design
    predicted, warnings = prediction(made)
    return {
        "method": made.method,
        "rows": table.rows,
        "split": {part: len(rows.x) for part, rows in built.split.parts.items()},
        "reading": table.reading,
        "labels": list(made.encoding.labels),
        "classes": list(made.encoding.classes),
        "shape": list(made.shape),
        "ridge": made.ridge,
        "lanes": made.lanes,
        "leak_bits": made.leak_bits,
        "slack": made.slack,
        "formats": format_fields(made),
        "intervals": {name: list(ends) for name, ends in made.intervals.items()},
        "guarantee": built.guarantee,
        **score(made, built.split, progress),
        "predicted": predicted,
        "notes": [*table.notes, *built.notes, *warnings],
        "design_hash": made.digest(),
        "files": write_folder(folder, made, built.split),
    }


def score(made: Design, split: Split, progress: bool = False) -> Result:
    """Train both models on the online rows, and compare them on the test rows."""
    model = fast_model(made)
    train_rows(model, split.online, progress)
    fixed = model.outputs(split.test.x)
    floating = float_outputs(made.exact("alpha"), made.exact("b"), made.ridge, split, split.test.x)
    scores = {
        "metric": "accuracy",
        "float": accuracy(floating, split.test.t),
        "fixed": accuracy(fixed, split.test.t),
        "rms_difference": float(np.sqrt(np.mean((fixed - floating) ** 2))),
    }
    return {"score": scores, **count_fields(model.counts)}
