"""`oselm run`."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from oselm.api.folder import SAMPLES_FILE, read_design, read_split
from oselm.api.options import check_keywords
from oselm.api.results import Result, count_fields
from oselm.api.training import train_rows
from oselm.bitwidth.checker import invariants_of
from oselm.dataset.options import FileOptions
from oselm.dataset.rows import Rows, read_rows
from oselm.dataset.split import Samples
from oselm.dataset.table import DataError, is_number
from oselm.host import state_file
from oselm.host.files import write_atomically
from oselm.model.algorithm import State
from oselm.model.bit_true import fast_model
from oselm.model.design import Design, DesignError
from oselm.model.exact import Floats
from oselm.model.floating import accuracy
from oselm.rtl.ports import stream_layout


def run(
    folder: str | Path,
    *,
    train: str | Path | None = None,
    predict: str | Path | None = None,
    load_state: str | Path | None = None,
    save_state: str | Path | None = None,
    predictions: str | Path | None = None,
    progress: bool = False,
    **reading: Unpack[FileOptions],
) -> Result:
    """Run the bit-true model: train on one file, then predict another, each in file order.

    With neither file, the design's own online and test rows are used. The keywords are the options
    of `oselm run`, and the result is what `--json` prints. Raises ValueError for bad input.
    """
    check_keywords("run", reading, FileOptions)
    folder = Path(folder)
    design = read_design(folder)
    _check_output(save_state, b'{"version": ', "a saved state")
    _check_output(predictions, b"prediction,y[", "a file of predictions")
    if (
        predictions is not None
        and save_state is not None
        and os.path.realpath(predictions) == os.path.realpath(save_state)
    ):
        raise DataError("--predictions and --save-state name the same file; give two")
    notes: list[str] = []
    readings: list[Result] = []
    training, x, t = _rows(folder, design, train, predict, reading, notes, readings)
    if predictions is not None and x is None:
        raise DataError("--predictions has no rows to predict; add --predict FILE")

    model, layout = fast_model(design), stream_layout(design)
    if load_state is not None:
        state = State(*state_file.load_state(Path(load_state), layout))
        if design.certificate and (cause := invariants_of(design).violation(*state)):
            raise state_file.StateError(
                f"{load_state} lies outside what the proof covers: {cause}; "
                "load a state that this design learned"
            )
        model.load(state)
    result: Result = {"trained": 0, "predicted": 0}
    if training is not None:
        train_rows(model, training, progress)
        result["trained"] = len(training.x)
    if save_state is not None:
        state_file.save_state(Path(save_state), layout, *model.state)
    if x is not None:
        y = model.outputs(x)
        result["predicted"] = len(x)
        if t is not None:
            result["score"] = {"metric": "accuracy", "fixed": accuracy(y, t)}
        if predictions is not None:
            write_atomically(Path(predictions), _predictions_csv(design.encoding.classes, y))
    samples = result["trained"] + result["predicted"]
    return {"samples": samples, **result, **count_fields(model.counts), "readings": readings, "notes": notes}


def _check_output(output: str | Path | None, signature: bytes, kind: str) -> None:
    """Refuse, before the work, a file that cannot be written or that holds anything but earlier output."""
    if output is None:
        return
    path = Path(os.path.realpath(output))
    if not path.parent.is_dir() or (os.path.lexists(path) and not path.is_file()):
        raise DataError(f"cannot write {output}: give the name of a plain file in an existing folder")
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(signature)) not in (b"", signature):
                raise DataError(
                    f"writing {output} would replace a file that is not {kind}; give another name"
                )


def _rows(
    folder: Path,
    design: Design,
    train: str | Path | None,
    predict: str | Path | None,
    reading: FileOptions,
    notes: list[str],
    readings: list[Result],
) -> tuple[Samples | None, Floats | None, Floats | None]:
    """The rows to train on, the inputs to predict, and their targets."""
    if train is None and predict is None:
        split = read_split(folder, design)
        if split is None:
            raise DesignError(f"{folder} has no {SAMPLES_FILE}; give --train FILE or --predict FILE")
        return split.online, *split.test

    def read(source: str | Path, to_train: bool) -> Rows:
        rows = read_rows(source, design.encoding, reading, to_train=to_train)
        notes.extend(rows.notes)
        readings.append(rows.reading)
        return rows

    training = x = t = None
    if train is not None:
        rows = read(train, True)
        assert rows.t is not None
        training = Samples(rows.x, rows.t)
    if predict is not None:
        rows = read(predict, False)
        x, t = rows.x, rows.t
    return training, x, t


def _predictions_csv(classes: Sequence[str], y: Floats) -> bytes:
    # A spreadsheet would run a class such as `=1+1` as a formula, unless an apostrophe leads.
    names = [f"'{name}" if name[:1] in "=+-@\t\r" and not is_number(name) else name for name in classes]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["prediction", *(f"y[{name}]" for name in classes)])
    writer.writerows([names[row.argmax()], *row.tolist()] for row in y)
    return text.getvalue().encode()
