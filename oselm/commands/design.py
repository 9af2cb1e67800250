"""`oselm design`."""

from pathlib import Path
from typing import Literal, Unpack

import numpy as np

from oselm.dataset.encoding import Task
from oselm.dataset.options import TableOptions
from oselm.dataset.read import BUILT_IN
from oselm.dataset.split import Split
from oselm.flow.builder import build, read
from oselm.flow.folder import check_writable, write_folder
from oselm.flow.options import Options, check_keywords
from oselm.flow.results import Result, count_fields, format_fields, score_fields
from oselm.flow.training import train_rows
from oselm.model.activation import ActivationName
from oselm.model.bit_true import fast_model
from oselm.model.design import Design
from oselm.model.floating import float_outputs
from oselm.model.metrics import quality, rms
from oselm.synthesis.cost import prediction

#: A detector's suggested threshold has this share of the training rows at or below it.
THRESHOLD_QUANTILE = 0.99


def design(
    data: str | Path,
    output: str | Path,
    *,
    method: str = "proven",
    task: Task = "classify",
    activation: ActivationName = "identity",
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
    """Design a core for `data` (a file, "iris" or "digits") and write it to the folder `output`.

    The keywords are the options of `oselm design`, and the result is what `--json` prints.
    Raises ValueError for data or options that cannot be used.
    """
    check_keywords("design", reading, TableOptions)
    folder = Path(output)
    check_writable(folder)
    if hidden is None and isinstance(data, str) and task == "classify":
        hidden = BUILT_IN.get(data)
    options = Options(
        method=method,
        hidden=hidden,
        seed=seed,
        ridge=ridge,
        fraction_bits=fraction_bits,
        extra_bit=extra_bit,
        lanes=lanes,
        memory=memory,
        leak_bits=leak_bits,
        task=task,
        activation=activation,
    )
    table = read(data, options, reading)
    built = build(table, options, progress=progress)
    made = built.design
    predicted, warnings = prediction(made)
    return {
        "method": made.method,
        "task": made.task,
        "activation": made.activation,
        "table": _table_fields(made),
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
    outputs = {"float": float_outputs(made, split, split.test.x), "fixed": model.outputs(split.test.x)}
    scores = score_fields(
        **{name: quality(made.encoding, y, split.test.t, split.anomalous) for name, y in outputs.items()}
    )
    result = {
        "score": scores | {"rms_difference": rms(outputs["fixed"] - outputs["float"])},
        **count_fields(model.counts),
    }
    if made.detects:
        training = np.vstack([split.initial.x, split.online.x])
        result["threshold"] = float(np.quantile(model.outputs(training), THRESHOLD_QUANTILE))
    return result


def _table_fields(made: Design) -> Result | None:
    return None if made.table is None else {"values": len(made.table.values), "error": made.function.error}
