"""`oselm run`."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from oselm.api.folder import DESIGN_FILE, SAMPLES_FILE, VERILOG_FILE, read_design, read_split
from oselm.api.results import Result, count_fields
from oselm.api.training import train_rows
from oselm.bitwidth.checker import invariants_of
from oselm.dataset.read import read_table
from oselm.dataset.split import Samples
from oselm.dataset.table import DataError, Table, is_number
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
) -> Result:
    """Run the bit-true model: train on one file, then predict another, each in file order.

    With neither file, the design's own online and test rows are used. The keywords are the options
    of `oselm run`, and the result is what `--json` prints. Raises ValueError for bad input.
    """
    folder = Path(folder)
    design = read_design(folder)
    own_files = [folder / name for name in (DESIGN_FILE, SAMPLES_FILE, VERILOG_FILE)]
    _check_output(save_state, [train, predict, *own_files])
    _check_output(predictions, [train, predict, load_state, save_state, *own_files])
    notes: list[str] = []
    training, x, t = _rows(folder, design, train, predict, notes)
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
    return {"samples": samples, **result, **count_fields(model.counts), "notes": notes}


def _check_output(output: str | Path | None, others: Sequence[str | Path | None]) -> None:
    """Refuse, before the work, a file that cannot be written or that would replace one in use."""
    if output is None:
        return
    path = Path(output).resolve()
    if path.is_dir() or not path.parent.is_dir():
        raise DataError(f"cannot write {output}: give the name of a file in an existing folder")
    if any(other is not None and Path(other).resolve() == path for other in others):
        raise DataError(f"writing {output} would replace a file that this run uses; give another name")


def _rows(
    folder: Path, design: Design, train: str | Path | None, predict: str | Path | None, notes: list[str]
) -> tuple[Samples | None, Floats | None, Floats | None]:
    """The rows to train on, the inputs to predict, and their targets."""
    encoding = design.encoding
    if train is None and predict is None:
        split = read_split(folder, design)
        if split is None:
            raise DesignError(f"{folder} has no {SAMPLES_FILE}; give --train FILE or --predict FILE")
        return split.online, *split.test

    def read(source: str | Path) -> Table:
        table = read_table(source)
        if table.has_header and not encoding.matches_by_name(table):
            notes.append(
                f"the header of {source} names none of the design's features; columns are taken in order"
            )
        return table

    training = x = t = None
    if train is not None:
        table = read(train)
        training = Samples(encoding.inputs(table), encoding.targets(table))
    if predict is not None:
        table = read(predict)
        x = encoding.inputs(table)
        if encoding.has_labels(table):
            try:
                t = encoding.targets(table)
            except DataError as error:  # labels are not needed to predict
                notes.append(f"no score: {error}")
    return training, x, t


def _predictions_csv(classes: Sequence[str], y: Floats) -> bytes:
    # A spreadsheet would run a class such as `=1+1` as a formula, unless an apostrophe leads.
    names = [f"'{name}" if name[:1] in "=+-@\t\r" and not is_number(name) else name for name in classes]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["prediction", *(f"y[{name}]" for name in classes)])
    writer.writerows([names[row.argmax()], *row.tolist()] for row in y)
    return text.getvalue().encode()
