"""`oselm design`."""

from pathlib import Path
from typing import Literal, TypedDict, Unpack

from oselm.costs import Cost, prediction
from oselm.data.account import Reading
from oselm.data.files.kinds import read_sources
from oselm.data.new_samples import Prepared
from oselm.data.splits import HeldOut
from oselm.field.alarms import Detection, detection_of
from oselm.fitting.builder import Built, build_within_memory, read, scores_by_group
from oselm.fitting.layer import Options
from oselm.fitting.safeguards import Guarded, guard_fields, safeguarded
from oselm.fitting.scoring import Scored, suggested_threshold, train_and_score
from oselm.fitting.tuning.choosing import hint_for
from oselm.fitting.tuning.inputs import input_search
from oselm.fitting.tuning.search import Limits
from oselm.model.choices import ActivationName, TargetName, TaskName, Weights
from oselm.model.design.schema import Design
from oselm.options.commands import command
from oselm.options.reading import BUILT_IN, Sources, TableOptions, check_options
from oselm.store.folder import check_writable, write_folder
from oselm.store.records import GROUPS_RECORD, GroupScores, keep_record
from oselm.store.results import FormatFields, OfDesign, WithFrontEnd, format_fields, front_end_fields
from oselm.targets.known import target_of


class TableFields(TypedDict):
    """The table by which the core computes `sigmoid` or `tanh`."""

    values: int
    """The number of its values."""
    error: float
    """The most that it differs from the true function."""


class GivenTest(TypedDict, total=False):
    """What only test files that were given apart have."""

    test_reading: Reading
    """How the test files were read."""


class DesignResult(OfDesign, Scored, Detection, Guarded, GivenTest, WithFrontEnd):
    """What `oselm design --json` prints."""

    name: str
    """The name of the core's Verilog module."""
    target: str
    """The board that it is for, or `c`."""
    method: str
    """How the ranges were found."""
    task: str
    """What the core learns."""
    weights: str
    """Whether alpha and b are `random` or `learned`."""
    activation: str
    """The hidden layer's function."""
    table: TableFields | None
    """The activation's table; None for an activation that needs none."""
    rows: int
    """The rows of data."""
    split: dict[str, int]
    """How many are `initial`, `online` and `test` rows."""
    held_out: HeldOut
    """What the test rows are, and so what the score rests on."""
    reading: Reading
    """How the file was read."""
    labels: list[str]
    """The columns of the class, the targets, or the marks of anomalies."""
    classes: list[str]
    """The names of the classes, in the order of the core's outputs."""
    shape: list[int]
    """The inputs, hidden nodes and outputs."""
    ridge: float
    """The ridge term of the initial fit."""
    lanes: int
    """The hidden nodes that are worked on at once."""
    lean: bool
    """Whether the variables' saturators and counters are left out."""
    leak_bits: int | None
    """`proven`: K, for a leak of 2**-K per step."""
    slack: int | None
    """`proven`: what each step adds to the diagonal of P, in its LSBs."""
    lasting_bits: dict[str, int]
    """The bits that each word gained so that the score lasts, over a design for one pass."""
    trust: int | None
    """The rows that the shipped state counts as, if `--trust` was given."""
    trust_bits: dict[str, int]
    """The bits that each word gained so that the certificate covers that state."""
    formats: dict[str, FormatFields]
    """The format of every input, constant and variable."""
    intervals: dict[str, list[float]]
    """The low and high end that each format was chosen for."""
    guarantee: str
    """What the formats guarantee, in words."""
    predicted: Cost
    """The cycles that `sim` will measure, and the size that `synth` will estimate."""
    hint: str | None
    """What a quick trial on the training rows says that `oselm tune` would gain, if that is clear."""
    files: list[str]
    """The files that were written."""


@command("design")
def design(
    data: Sources,
    output: str | Path,
    *,
    method: str = "proven",
    task: TaskName = "classify",
    weights: Weights | None = None,
    activation: ActivationName | None = None,
    hidden: int | None = None,
    seed: int = 0,
    ridge: float | None = None,
    fraction_bits: int | None = None,
    extra_bit: bool = False,
    lanes: int | Literal["max"] = 1,
    lean: bool = False,
    memory: int | None = None,
    trust: int | None = None,
    delay: int | None = None,
    leak_bits: int | None = None,
    name: str | None = None,
    target: TargetName | None = None,
    max_ram: int | None = None,
    max_flash: int | None = None,
    progress: bool = False,
    **reading: Unpack[TableOptions],
) -> DesignResult:
    """Design a core for `data` (files, folders, zips, "iris" or "digits") in the folder `output`.

    The parameters are the options of `oselm design`.

    Returns
    -------
    DesignResult
        What `--json` prints.

    Raises
    ------
    ValueError
        For data or options that cannot be used.

    Examples
    --------
    >>> import oselm
    >>> made = oselm.design("iris", "core", hidden=5)
    >>> made["shape"], made["classes"]
    ([4, 5, 3], ['setosa', 'versicolor', 'virginica'])
    """
    folder = Path(output)
    check_writable(folder)
    if hidden is None and isinstance(data, str) and task == "classify":
        hidden = BUILT_IN.get(data)
    options = Options.among(locals())
    check_options(reading)
    cells = read_sources(data, task, reading)
    if options.weights == "learned" or reading.get("window") == "auto":
        limits = Limits.of(None, None, None, None, options)
        if found := input_search(cells, options, reading, limits, progress, quick=True):
            reading = found.reading
    table = read(cells, options, reading)
    built, options = build_within_memory(table, options, progress)
    hint = hint_for(table, built.design)
    return {**score_and_write(folder, table, options, built, progress)[1], "hint": hint}


def score_and_write(
    folder: Path, table: Prepared, options: Options, built: Built, progress: bool
) -> tuple[Design, DesignResult]:
    """Train a new design, test it, and write its folder. Returns it as it was written."""
    model, scored, doubts, online = train_and_score(
        built.design, built.split, progress, follows=options.memory is not None
    )
    if table.turns:
        scored["score"]["by_group"] = scores_by_group(table, options, scored["score"]["metric"], progress)
    made, state = built.design, model.state
    threshold = suggested_threshold(online) if made.detects else None
    if made.method == "proven":
        advice = {key: scored.get(key) for key in ("margin", "remembers")}
        made = made.with_trained(built.to_ship(state), threshold, trust=options.trust, **advice)
        made = safeguarded(made, options, built.split, table.timing, table.signal)
        threshold = made.trained.threshold if made.trained else None
    detection = Detection() if threshold is None else detection_of(made, state, built.split, threshold)
    predicted, warnings = prediction(made)
    files, kept = write_folder(folder, made, built.split)
    if table.turns:
        scores = GroupScores(
            design_hash=made.digest(),
            notes=[],
            by_group=scored["score"]["by_group"],
            held_out=table.held_out.get("groups", []),
        )
        kept += keep_record(folder / GROUPS_RECORD, made, None, scores)["notes"]
    given = GivenTest(test_reading=table.test_reading) if table.test_reading else GivenTest()
    return made, {
        "name": made.top,
        "target": made.target or target_of(made).name,
        "method": made.method,
        "task": made.task,
        "weights": made.weights or "random",
        "activation": made.activation,
        "table": _table_fields(made),
        "rows": table.rows,
        "split": {part: len(rows.x) for part, rows in built.split.parts.items()},
        "held_out": table.held_out,
        "reading": table.reading,
        **given,
        "labels": list(made.encoding.labels),
        "classes": list(made.encoding.classes),
        "shape": list(made.shape),
        "ridge": made.ridge,
        "lanes": made.lanes,
        "lean": bool(made.lean),
        "leak_bits": made.leak_bits,
        "slack": made.slack,
        "lasting_bits": built.lasting_bits,
        "trust": options.trust,
        "trust_bits": built.trust_bits,
        "formats": format_fields(made),
        "intervals": {variable: list(ends) for variable, ends in made.intervals.items()},
        **front_end_fields(made),
        "guarantee": built.guarantee,
        **scored,
        **detection,
        **guard_fields(made),
        "predicted": predicted,
        "notes": [*table.notes, *built.notes, *doubts, *warnings, *kept],
        "design_hash": made.digest(),
        "hint": None,
        "files": files,
    }


def _table_fields(made: Design) -> TableFields | None:
    return None if made.table is None else {"values": len(made.table.values), "error": made.function.error}
