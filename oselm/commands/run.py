"""`oselm run`."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypedDict, Unpack

import numpy as np

from oselm.data.account import Reading
from oselm.data.later import LaterSamples, joined, read_later
from oselm.field.sites import commissioned, normal_count, read_site
from oselm.field.stream import (
    OnlineScore,
    absent_classes,
    check_predictions_file,
    clamped_columns,
    clamping_note,
    encode_predictions,
    erasure_note,
    online_score,
)
from oselm.fitting.scoring import Alarms, Score, alarms_of, judged_outputs, set_threshold, train_rows
from oselm.host.files import turn_at, write_together
from oselm.host.program.rules import mostly_skipped
from oselm.host.states.state_file import check_replaceable
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import fast_model
from oselm.model.numbers import Floats
from oselm.model.tasks.samples import Samples
from oselm.options.commands import command
from oselm.options.declaration import several
from oselm.options.reading import FileOptions, Sources
from oselm.rtl.shell.ports import stream_layout
from oselm.store.folder import SAMPLES_FILE, read_design, read_split
from oselm.store.results import Counts, Noted, Proven, count_fields
from oselm.store.states import Origin, OwnState, Saving, Start, check_binary, loaded_start, own_start, saving
from oselm.store.verilog import judge, read_verilog
from oselm.support.errors import DataError, DesignError
from oselm.support.workers import bar, ticker


class Judged(TypedDict, total=False):
    """What the rows and the task allow to be said."""

    score: Score
    """The score on the predicted rows, if they have labels. A detector with none is judged as it learns."""
    online_score: OnlineScore
    """The score on the rows of `train`, if they have labels."""
    alarms: Alarms
    """How many of a detector's judged rows exceed the threshold: the one given, or else its own."""
    commissioned: int
    """The samples that a detector was commissioned on."""
    threshold: float
    """The threshold of a detector's site, if it was commissioned now or before its state was saved."""
    skipped: int
    """The rows that were not learned: by the margin, or as their score was above the threshold."""
    above_threshold: int
    """The judged rows whose score is above it."""


class RunResult(Noted, Proven, Counts, Judged):
    """What `oselm run --json` prints."""

    start: Origin
    """The state that the model began with: the design's `trained` or `initial` one, or one `loaded`."""
    samples: int
    """The rows trained on and predicted, with those of commissioning."""
    trained: int
    """The rows trained on."""
    predicted: int
    """The rows predicted."""
    readings: list[Reading]
    """How any `commission`, each `train` and each `predict` was read."""
    clamped_by_column: dict[str, int]
    """The values of x, and a regression's of t, that were out of range."""
    saved: str | None
    """The file that the state was saved to."""
    kept: str | None
    """Where the state that this file held is kept, if the run did not start from it."""


@command("run")
def run(
    folder: str | Path,
    *,
    train: str | Path | Sequence[Sources] | None = None,
    predict: str | Path | Sequence[Sources] | None = None,
    state: OwnState | None = None,
    load_state: str | Path | None = None,
    save_state: str | Path | None = None,
    binary: bool = False,
    predictions: str | Path | None = None,
    threshold: float | None = None,
    margin: float | None = None,
    commission: Sources | None = None,
    progress: bool = False,
    **reading: Unpack[FileOptions],
) -> RunResult:
    """Run the bit-true model: train on some files, then predict others, each in file order.

    `train` and `predict` take a file, a folder or a zip, or a list, whose items are taken in turn. Before
    both, a detector is commissioned on any normal rows of a new site in `commission`.

    It starts from the design's trained state. With neither file it starts from the initial one, and uses the
    design's own online and test rows. A failure leaves the saved state as it was. Runs that save to one file
    take turns.

    The parameters are the options of `oselm run`.

    Returns
    -------
    RunResult
        What `--json` prints.

    Raises
    ------
    ValueError
        For bad input.

    Examples
    --------
    With the folder that the example of `design` writes:

    >>> import oselm
    >>> ran = oselm.run("core", predict="iris", predictions="classes.csv")
    >>> ran["predicted"], ran["saturations"], ran["score"]["fixed"] > 0.9
    (150, 0, True)
    """
    folder = Path(folder)
    design = read_design(folder)
    _check_rules(design, threshold, margin, commission, train)
    _check_outputs(design, save_state, predictions, binary)
    has_files = any(files is not None for files in (commission, train, predict))
    site = None if commission is None else read_site(design, commission, reading)
    to_train, to_predict = _rows(folder, design, train, predict, reading, has_files)
    training, tested = joined(to_train), joined(to_predict)
    if predictions is not None and tested is None and not (design.detects and training):
        raise DataError("--predictions has no rows to predict; add --predict FILE")
    for rows in (site, training if threshold is None else None, None if predictions is None else tested):
        if rows is not None:
            rows.refuse_doubtful()

    with _turn_to_save(save_state, progress):
        start = _start(folder, design, state, load_state, has_files)
        verdict = judge(design, read_verilog(folder), recall=True)
        learner: _Learner
        if design.detects:
            learner = _Detector(design, start, site, threshold)
        elif design.task == "classify":
            learner = _Classifier(design, start, margin, folder)
        else:
            learner = _Regression(design, start, margin)
        if design.detects and learner.threshold_in_use() is None and reading.get("listen") is None:
            _refuse_listened([*to_train, *to_predict])
        if training is not None:
            learner.train(training, progress, are_new=train is not None)
        if tested is not None:
            learner.predict(tested)
        learner.score()
        files = {} if predictions is None else {Path(predictions): learner.predictions()}
        save = Saving({}, None, [])
        if save_state is not None:  # last, so that a run that failed can be repeated and learns nothing twice
            save = saving(
                Path(save_state), design, learner.model.state, learner.site_threshold, binary, [start.source]
            )
        write_together(files | save.files)

    trained, predicted = (0 if rows is None else len(rows) for rows in (training, tested))
    given = [*([site] if site else []), *to_train, *to_predict]
    notes = [*(note for rows in given for note in rows.notes), *start.notes, *learner.notes, *save.notes]
    if has_files:
        notes += clamping_note(learner.clamped, "design again with --range")
    return {
        "start": start.origin,
        "proven": verdict.proven,
        "samples": learner.judged.get("commissioned", 0) + trained + predicted,
        "trained": trained,
        "predicted": predicted,
        **learner.judged,
        **count_fields(learner.model.counts),
        "clamped_by_column": dict(learner.clamped.most_common()),
        "saved": None if save_state is None else str(save_state),
        "kept": save.kept,
        "readings": [rows.reading for rows in given if rows.reading],
        "notes": [*notes, *verdict.notes],
    }


class _Learner:
    """A bit-true model at work on later rows, and what it finds on the way. Each task has a subclass."""

    def __init__(self, design: Design, start: Start, margin: float | None = None) -> None:
        self.design, self.start, self.margin = design, start, margin
        self.model = fast_model(design)
        self.model.load(start.state)
        #: The raw threshold that is saved with the state. Only a commissioned detector has one.
        self.site_threshold = start.threshold
        self.judged, self.clamped, self.notes = Judged(), Counter[str](), list[str]()
        #: The rows that the run is scored by, and the model's outputs on them.
        self.answered: tuple[LaterSamples, Floats] | None = None

    def train(self, rows: LaterSamples, progress: bool, *, are_new: bool) -> None:
        """Learn rows in order. Those that `are_new`, and not the design's own, are scored on the way."""
        frozen = None
        if are_new and self.has_labels(rows):
            frozen = fast_model(self.design)
            frozen.load(self.model.state)
        outputs, unlearned, skipped = [], [], 0
        with bar("training", len(rows), progress) as shown:
            for block in rows.blocks():
                answers, count = train_rows(self.model, block, answer=frozen is not None, margin=self.margin)
                outputs.append(answers)
                if frozen:
                    unlearned.append(frozen.outputs(block.x))
                skipped += count
                self.count_clamped(block)
                shown.update(len(block.x))
        online = np.vstack(outputs)
        if frozen:
            self.judged["online_score"] = online_score(
                self.design.encoding, rows, online, np.vstack(unlearned)
            )
        if self.margin is not None:
            self.judged["skipped"] = skipped
        self.after_training(rows, online, skipped, are_new)

    def predict(self, rows: LaterSamples) -> None:
        """Answer rows without learning them."""
        outputs = [np.empty((0, 1 if self.design.detects else self.design.size.outputs))]
        for block in rows.blocks():
            outputs.append(self.model.outputs(block.x))
            self.clamped += clamped_columns(self.design, "x", block.x)
        self.answered = rows, np.vstack(outputs)

    def score(self) -> None:
        """Judge the answers, if there are any and their rows have labels."""
        if self.answered is None:
            return
        rows, outputs = self.answered
        if not len(rows):
            self.notes.append("the trigger found no event; if each take is one, give --no-listen")
        elif rows.targets is not None:
            self.judged["score"], doubts = judged_outputs(
                self.design.encoding, outputs, rows.targets, rows.anomalous, rows.takes
            )
            self.notes += doubts

    def predictions(self) -> bytes:
        """The answers, as the file of `--predictions`."""
        assert self.answered is not None
        rows, outputs = self.answered
        return encode_predictions(self.design.encoding, outputs, self.threshold_in_use(), rows.places)

    def has_labels(self, rows: LaterSamples) -> bool:
        """Whether rows to train on can be scored."""
        return True

    def count_clamped(self, block: Samples) -> None:
        """Count the values of training rows that are out of range."""
        self.clamped += clamped_columns(self.design, "x", block.x)

    def after_training(self, rows: LaterSamples, outputs: Floats, skipped: int, are_new: bool) -> None:
        """Note what the training did. The `outputs` are from just before each row was learned."""

    def threshold_in_use(self) -> float | None:
        """The threshold that the predictions are set against."""
        return None


class _Regression(_Learner):
    """A regression, whose targets may be out of range too."""

    def count_clamped(self, block: Samples) -> None:
        super().count_clamped(block)
        self.clamped += clamped_columns(self.design, "t", block.t)


class _Classifier(_Learner):
    """A stream that lacks a class may erase it."""

    def __init__(self, design: Design, start: Start, margin: float | None, folder: Path) -> None:
        super().__init__(design, start, margin)
        self.folder = folder

    def after_training(self, rows: LaterSamples, outputs: Floats, skipped: int, are_new: bool) -> None:
        assert rows.targets is not None
        if not are_new or not (absent := absent_classes(rows.targets)):
            return
        split = None
        with suppress(DesignError):  # the run does not need that file
            split = read_split(self.folder, self.design)
        known, learned = split.training() if split else None, len(rows) - skipped
        self.notes += erasure_note(self.design, self.start.state, self.model.state, absent, learned, known)


class _Detector(_Learner):
    """A detector.

    It is first commissioned on any `site`, skips the rows above a `threshold`, and raises alarms.
    """

    def __init__(
        self, design: Design, start: Start, site: LaterSamples | None, threshold: float | None
    ) -> None:
        super().__init__(design, start)
        self.threshold = threshold
        if site is not None:
            self.site_threshold = commissioned(self.model, site, self.clamped)
            self.judged["commissioned"] = normal_count(site)
        if self.site_threshold is not None:
            self.judged["threshold"] = math.ldexp(self.site_threshold, -design.formats["score"].fraction_bits)
        if threshold is not None:
            set_threshold(self.model, threshold)

    def has_labels(self, rows: LaterSamples) -> bool:
        return rows.anomalous is not None

    def after_training(self, rows: LaterSamples, outputs: Floats, skipped: int, are_new: bool) -> None:
        self.answered = rows, outputs  # with nothing to predict, it is judged as it learns
        self.judged["skipped"] = skipped
        self.notes += mostly_skipped(skipped, len(rows), "--commission")

    def threshold_in_use(self) -> float | None:
        return self.judged.get("threshold") if self.threshold is None else self.threshold

    def score(self) -> None:
        super().score()
        if self.answered is None:
            return
        rows, outputs = self.answered
        if self.threshold is not None:
            self.judged["above_threshold"] = int((outputs > self.threshold).sum())
        limit = self.threshold_in_use()
        if limit is None and self.design.trained:
            limit = self.design.trained.threshold
        if limit is not None:
            self.judged["alarms"] = alarms_of(outputs, rows.anomalous, limit, rows.takes)


def _refuse_listened(turns: list[LaterSamples]) -> None:
    """The trigger cuts an event otherwise than a hand does, which a detector would take for a fault."""
    for reading in (rows.reading for rows in turns if rows.reading):
        if "listened" in reading.get("windows", {}):
            raise DataError(
                f"{reading['source']} has takes that are too long for one event, and this detector has only "
                "met takes that were cut by hand; give --commission with a long recording of normal events, "
                "or --no-listen if each take is one event"
            )


def _check_rules(
    design: Design, threshold: float | None, margin: float | None, commission: object, train: object
) -> None:
    """Refuse a rule for the field that the design's task does not have."""
    for flag, given in (("--threshold", threshold), ("--commission", commission)):
        if given is not None and not design.detects:
            raise DesignError(f"{flag} belongs to task anomaly, and this design's is {design.task}; drop it")
    if margin is not None and design.detects:
        raise DesignError("--margin belongs to classes and targets; for a detector give --threshold")
    if margin is not None and train is None:
        raise DesignError("--margin says which rows to learn; add --train FILE, or drop it")


@contextmanager
def _turn_to_save(save_state: str | Path | None, progress: bool) -> Iterator[None]:
    """The turn at a state's file, from loading to saving, so that the rows of two runs both count."""
    with ExitStack() as stack:
        if save_state is not None:
            with ticker("waiting for another save", progress):
                stack.enter_context(turn_at(Path(save_state)))
        yield


def _start(
    folder: Path, design: Design, state: OwnState | None, saved: str | Path | None, has_files: bool
) -> Start:
    if saved is None:
        # The design's own online rows are what lead from its initial state to its trained one.
        return own_start(folder, design, state if has_files or state is not None else "initial")
    if state is not None:
        raise DesignError("--state and --load-state both say where to start; give one")
    return loaded_start(Path(saved), design, folder)


def _check_outputs(
    design: Design, save_state: str | Path | None, predictions: str | Path | None, binary: bool
) -> None:
    """Refuse, before the work, a file that cannot be written or that holds anything but earlier output."""
    paths = []
    for output in (each for each in (save_state, predictions) if each is not None):
        path = Path(os.path.realpath(output))
        if not path.parent.is_dir() or (os.path.lexists(path) and not path.is_file()):
            raise DataError(f"cannot write {output}: give the name of a plain file in an existing folder")
        if path in paths:
            raise DataError("--predictions and --save-state name the same file; give two")
        paths.append(path)
    if save_state is not None:
        check_replaceable(Path(save_state), stream_layout(design))
    if predictions is not None:
        check_predictions_file(Path(predictions))
    check_binary(design, binary)
    if binary and save_state is None:
        raise DesignError("--binary says how to save the state; add --save-state FILE, or drop it")


def _rows(
    folder: Path, design: Design, train: object, predict: object, reading: FileOptions, has_files: bool
) -> tuple[list[LaterSamples], list[LaterSamples]]:
    """The rows to train on, and those to predict."""

    def read(given: object, to_train: bool) -> list[LaterSamples]:
        turns = [] if given is None else several(given) or [[]]
        return [read_later(sources, design.encoding, reading, to_train=to_train) for sources in turns]

    if has_files:
        return read(train, True), read(predict, False)
    split = read_split(folder, design)
    if split is None:
        raise DesignError(f"{folder} has no {SAMPLES_FILE}; give --train FILE or --predict FILE")
    tested = [LaterSamples.of(split.test, split.anomalous, split.takes)] if len(split.test.x) else []
    return [LaterSamples.of(split.online)], tested
