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
from oselm.data.later import LaterSamples, Watched, joined, read_later
from oselm.field.alarms import Alarms, alarms_of
from oselm.field.guarded import Answers, GuardedModel
from oselm.field.sites import normal_count, read_site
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
from oselm.fitting.scoring import Score, judged_outputs
from oselm.host.files import turn_at, write_together
from oselm.host.program.safeguards import Learn
from oselm.host.program.supervisor import (
    awaited_names,
    failure_note,
    mostly_skipped,
    spent_note,
    unfit_site,
    unsteady_note,
)
from oselm.host.states.state_file import check_replaceable
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import fast_model
from oselm.model.numbers import Floats
from oselm.model.program.sensor import Learning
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
    """How many of a detector's judged rows raise its alarm, by any given threshold or else its own."""
    commissioned: int
    """The samples that a detector was commissioned on."""
    threshold: float
    """The threshold of a detector's site, if it was commissioned now or before its state was saved."""
    learned: int
    """The rows of training that were learned."""
    skipped: int
    """Those that the rules kept from being learned."""
    waiting_for: list[str]
    """The classes, or the ranges of a target, that must come before another is learned again."""
    above_threshold: int
    """With a given threshold: the judged rows that raise the alarm."""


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
    failed: int
    """Those in which the sensor had failed. They get no class, raise an alarm, and are not learned."""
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
    learn: Learn = "safe",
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
    design's own test rows, and learns all its online rows. A failure leaves the saved state as it was. Runs
    that save to one file take turns.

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
            learner = _Classifier(design, start, folder)
        else:
            learner = _Regression(design, start)
        if design.detects and learner.threshold_in_use() is None and reading.get("listen") is None:
            _refuse_listened([*to_train, *to_predict])
        if training is not None:
            learning = Learning(learn, margin) if has_files else Learning("all")
            learner.train(training, learning, progress, are_new=has_files)
        if tested is not None:
            learner.predict(tested)
        learner.score()
        files = {} if predictions is None else {Path(predictions): learner.predictions()}
        save = Saving({}, None, [])
        if save_state is not None:  # last, so that a run that failed can be repeated and learns nothing twice
            save = saving(
                Path(save_state), design, learner.model.state, learner.guarded.memory, binary, [start.source]
            )
        write_together(files | save.files)

    trained, predicted = (0 if rows is None else len(rows) for rows in (training, tested))
    given = [*([site] if site else []), *to_train, *to_predict]
    notes = [*(note for rows in given for note in rows.notes), *start.notes, *learner.notes, *save.notes]
    samples = learner.judged.get("commissioned", 0) + trained + predicted
    notes += failure_note(learner.failed, samples)
    if has_files:
        notes += clamping_note(learner.clamped, "design again with --range")
    return {
        "start": start.origin,
        "proven": verdict.proven,
        "samples": samples,
        "trained": trained,
        "predicted": predicted,
        "failed": learner.failed,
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

    def __init__(self, design: Design, start: Start, threshold: float | None = None) -> None:
        self.design, self.start = design, start
        self.guarded = GuardedModel(design, start.state, start.memory, threshold)
        self.model, self.watch = self.guarded.model, self.guarded.supervisor.rules.window_watch
        self.judged, self.clamped, self.notes, self.failed = Judged(), Counter[str](), list[str](), 0
        #: The rows that the run is scored by, and the model's answers to them.
        self.answered: tuple[LaterSamples, Answers] | None = None

    def train(self, rows: LaterSamples, learning: Learning, progress: bool, *, are_new: bool) -> None:
        """Offer rows in order. Those that `are_new`, and not the design's own, are scored on the way."""
        frozen = None
        if are_new and self.has_labels(rows):
            frozen = fast_model(self.design)
            frozen.load(self.model.state)
        parts, unlearned = [], []
        with bar("training", len(rows), progress) as shown:
            for block in rows.blocks(self.watch):
                parts.append(self.guarded.learn(block, learning))
                if frozen:
                    unlearned.append(frozen.outputs(block.x))
                self.count_clamped(block)
                shown.update(len(block.x))
        online = Answers.joined(parts)
        self.failed += int(online.failed.sum())
        if frozen:
            both = (
                self.scored(rows, online._replace(outputs=each))
                for each in (online.outputs, np.vstack(unlearned))
            )
            self.judged["online_score"] = online_score(self.design.encoding, rows, *both)
        self.judged["learned"], self.judged["skipped"] = (
            self.guarded.learned,
            len(rows) - self.guarded.learned,
        )
        self.after_training(rows, online, learning, are_new)

    def predict(self, rows: LaterSamples) -> None:
        """Answer rows without learning them."""
        parts = [self.guarded.no_answers()]
        for block in rows.blocks(self.watch):
            parts.append(self.guarded.answer(block))
            self.clamped += clamped_columns(self.design, "x", block.x)
        self.answered = rows, Answers.joined(parts)
        self.failed += int(self.answered[1].failed.sum())

    def score(self) -> None:
        """Judge the answers, if there are any and their rows have labels."""
        if self.answered is None:
            return
        rows, answers = self.answered
        if not len(rows):
            self.notes.append("the trigger found no event; if each take is one, give --no-listen")
        elif rows.targets is not None:
            self.judged["score"], doubts = judged_outputs(
                self.design.encoding, self.scored(rows, answers), rows.targets, rows.anomalous, rows.takes
            )
            self.notes += doubts

    def scored(self, rows: LaterSamples, answers: Answers) -> Floats:
        """The outputs that a score goes by."""
        return answers.outputs

    def predictions(self) -> bytes:
        """The answers, as the file of `--predictions`."""
        assert self.answered is not None
        rows, answers = self.answered
        return encode_predictions(self.design.encoding, answers, self.shows_alarms(), rows.places)

    def has_labels(self, rows: LaterSamples) -> bool:
        """Whether rows to train on can be scored."""
        return True

    def count_clamped(self, block: Watched) -> None:
        """Count the values of training rows that are out of range."""
        self.clamped += clamped_columns(self.design, "x", block.x)

    def after_training(self, rows: LaterSamples, online: Answers, learning: Learning, are_new: bool) -> None:
        """Note what the training did. The `online` answers are from just before each row was offered."""
        encoding = self.design.encoding
        names = encoding.classes, encoding.labels, encoding.target_low, encoding.target_high
        self.judged["waiting_for"] = (
            awaited_names(self.guarded.supervisor, *names) if learning.learn == "safe" else []
        )

    def threshold_in_use(self) -> float | None:
        """A detector's that is given, or else its site's."""
        return None

    def shows_alarms(self) -> bool:
        """Whether the predictions have a column for them."""
        return False


class _Regression(_Learner):
    """A regression, whose targets may be out of range too."""

    def count_clamped(self, block: Watched) -> None:
        super().count_clamped(block)
        self.clamped += clamped_columns(self.design, "t", block.t)


class _Classifier(_Learner):
    """Learned in full, a stream that lacks a class may erase it."""

    def __init__(self, design: Design, start: Start, folder: Path) -> None:
        super().__init__(design, start)
        self.folder = folder

    def scored(self, rows: LaterSamples, answers: Answers) -> Floats:
        """A sample that gets no class is wrong."""
        assert rows.targets is not None
        return np.where(answers.failed[:, None] & (rows.targets > 0), -np.inf, answers.outputs)

    def after_training(self, rows: LaterSamples, online: Answers, learning: Learning, are_new: bool) -> None:
        super().after_training(rows, online, learning, are_new)
        assert rows.targets is not None
        is_guarded = learning.learn == "safe" and self.design.safeguards
        if is_guarded or not are_new or not (absent := absent_classes(rows.targets)):
            return
        split = None
        with suppress(DesignError):  # the run does not need that file
            split = read_split(self.folder, self.design)
        known, learned = split.training() if split else None, self.guarded.learned
        self.notes += erasure_note(self.design, self.start.state, self.model.state, absent, learned, known)


class _Detector(_Learner):
    """A detector. It is first commissioned on any `site`, and takes any `threshold` in place of its own."""

    def __init__(
        self, design: Design, start: Start, site: LaterSamples | None, threshold: float | None
    ) -> None:
        super().__init__(design, start, threshold)
        self.threshold = threshold
        if site is not None:
            self._commission(site)
        if (raw := self.guarded.memory.threshold) is not None:
            self.judged["threshold"] = math.ldexp(raw, -design.formats["score"].fraction_bits)

    def _commission(self, site: LaterSamples) -> None:
        def normal() -> Iterator[Watched]:
            for block in site.blocks(self.watch):
                own = block if block.anomalous is None else block.part(~block.anomalous)
                self.count_clamped(own)
                yield own

        rules, self.judged["commissioned"] = self.guarded.commission(normal()), normal_count(site)
        if problem := unfit_site(normal_count(site), rules.failures):
            raise DataError(problem)
        self.failed += rules.failures
        self.notes += unsteady_note(rules)

    def has_labels(self, rows: LaterSamples) -> bool:
        return rows.anomalous is not None

    def after_training(self, rows: LaterSamples, online: Answers, learning: Learning, are_new: bool) -> None:
        self.answered = rows, online  # with nothing to predict, it is judged as it learns
        if learning.learn == "safe" or self.threshold is not None:
            is_high = online.alarms & ~online.failed & (True if rows.anomalous is None else ~rows.anomalous)
            self.notes += mostly_skipped(int(is_high.sum()), len(rows), "--commission")
        if learning.learn == "safe":
            self.notes += spent_note(self.guarded.supervisor, "--commission")

    def threshold_in_use(self) -> float | None:
        return self.judged.get("threshold") if self.threshold is None else self.threshold

    def shows_alarms(self) -> bool:
        """Where they follow from each score and the design's threshold alone, they are left out."""
        guards, has_failed = self.design.safeguards, self.answered and self.answered[1].failed.any()
        return bool(self.threshold_in_use() is not None or has_failed or (guards and guards.delay > 1))

    def score(self) -> None:
        super().score()
        if self.answered is None:
            return
        rows, answers = self.answered
        if self.threshold is not None:
            self.judged["above_threshold"] = int(answers.alarms.sum())
        limit = self.threshold_in_use()
        if limit is None and self.design.trained:
            limit = self.design.trained.threshold
        if limit is not None:
            self.judged["alarms"] = alarms_of(self.design, answers.alarms, rows, limit)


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
        watches = design.safeguards is not None
        return [
            read_later(sources, design.encoding, reading, to_train=to_train, watches=watches)
            for sources in turns
        ]

    if has_files:
        return read(train, True), read(predict, False)
    split = read_split(folder, design)
    if split is None:
        raise DesignError(f"{folder} has no {SAMPLES_FILE}; give --train FILE or --predict FILE")
    tested = (
        [LaterSamples.of(split.test, split.anomalous, split.takes, split.begins)] if len(split.test.x) else []
    )
    return [LaterSamples.of(split.online)], tested
