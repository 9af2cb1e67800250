"""From a table to a design."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from oselm.bitwidth import paper
from oselm.bitwidth.checker import invariants_of
from oselm.bitwidth.proven.accuracy import Training
from oselm.bitwidth.proven.search import Found, Wishes, search
from oselm.bitwidth.proven.sizing import PROCESSOR, in_multipliers
from oselm.costs import beyond, memory_of, with_most_lanes
from oselm.data.clips import changed
from oselm.data.files.kinds import Data
from oselm.data.new_front_end import MOST_COPIES, NewFrontEnd
from oselm.data.new_samples import MOST_TURNS, USUAL_EVENT_NODES, Prepared, prepare
from oselm.data.table import Numbers, Table
from oselm.fitting.layer import (
    Layer,
    Options,
    at_most,
    least_squares_outputs,
    make_layer,
    most_rows,
    principal_components,
)
from oselm.fitting.scoring import FALSE_ALARMS, threshold_rows
from oselm.model.algorithms.updates import State
from oselm.model.choices import C_TARGET, MAX_SIZE
from oselm.model.design.encoding import Encoding
from oselm.model.design.schema import Design, Shape, Sized
from oselm.model.engines.floating import RIDGES, choose_ridge
from oselm.model.numbers import Floats, Ints
from oselm.model.tasks.samples import Samples, Split
from oselm.model.tasks.tasks import task_of
from oselm.options.declaration import flag_of
from oselm.options.reading import Sources, TableOptions
from oselm.store.verilog import PROVEN_GUARANTEE, judge_certificate
from oselm.support.errors import DataError, DesignError
from oselm.support.workers import ticker, track
from oselm.targets.known import stored_name

# The rule for how many learned linear nodes a detector should have, which docs/models.md describes.
_LEAST_ROWS = 20
#: The faults that count: one input is off by its deviation times a power of 2 between these. The greatest
#: is so large that to be blind to one input costs more than to be very keen on another gains.
_FAULT_EXPONENTS = -4, 8
#: Rounding leaves about this share of the inputs' variance in any score.
_LEAST_ROOM = 1e-6


def bottleneck(x: Floats, most: int) -> int | None:
    """The nodes, a constant among them, with which a fault of one input stands out best. None on few rows.

    Too few leave what is normal in the score, and too many copy a fault. The last third of these normal rows
    is scored by the principal components of the others.
    """
    if len(x) < _LEAST_ROWS:
        return None
    fitted, scored = np.split(x - x[: 2 * len(x) // 3].mean(axis=0), [2 * len(x) // 3])
    axes, _ = principal_components(fitted, min(most, x.shape[1]) - 1)
    # By the number of components that are kept, from none on.
    scores = np.square(scored).sum(axis=1, keepdims=True) - _running(np.square(scored @ axes))
    unexplained = (1 - _running(np.square(axes))) * fitted.var(axis=0)[:, None]
    room = np.quantile(scores, 1 - FALSE_ALARMS, axis=0) - np.median(scores, axis=0)
    room = room.clip(_LEAST_ROOM * fitted.var(axis=0).sum() + 1e-30)
    least_found = np.log2(room / unexplained.clip(1e-60)) / 2
    return 1 + int(least_found.clip(*_FAULT_EXPONENTS).mean(axis=0).argmin())


def _running(values: Floats) -> Floats:
    """The sums of no column, of the first, of the first two, and so on."""
    return np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))


MAX_DEFAULT_HIDDEN = 64
#: A layer learns from copies of this many windows at most.
_MOST_COPIED = 4000
#: The most coefficients in the affine forms of P and beta. At this, the analysis takes about 16 GB.
MAX_AFFINE_TERMS = 1 << 29


@dataclass(frozen=True)
class Built:
    """A design, the rows it was made from, and what its formats guarantee."""

    design: Design
    split: Split
    guarantee: str
    notes: list[str]
    lasting_bits: dict[str, int] = field(default_factory=dict)
    #: With a trust: the P that takes the place of the trained one, and the bits that it cost.
    shipped: Ints | None = None
    trust_bits: dict[str, int] = field(default_factory=dict)

    def to_ship(self, trained: State) -> State:
        """The state after the online rows, as it leaves the factory."""
        if self.shipped is None:
            return trained
        if cause := invariants_of(self.design).violation(self.shipped, trained.beta):
            raise DesignError(f"with this --trust, {cause}; give fewer rows, or a longer --memory")
        return State(self.shipped, trained.beta)


def generators(seed: int) -> list[np.random.Generator]:
    """The random generators of the shuffle, of the weights, and of the probes of method `sim`."""
    return np.random.default_rng(seed).spawn(3)


def read(source: Sources | Table | Data, options: Options, columns: TableOptions) -> Prepared:
    """The samples of files, a built-in set or a table, split by the seed."""
    fenced = options.weights == "learned"
    return prepare(source, options.task, generators(options.seed)[0], columns, fenced=fenced)


def hidden_nodes(options: Options, inputs: int, initial: int) -> int:
    """The hidden nodes asked for, or a number that suits these inputs and this many initial rows."""
    if options.hidden:
        return options.hidden
    if options.task == "anomaly":  # a bottleneck: with more than its inputs, an autoencoder copies anything
        return min(-(-inputs // 2), MAX_DEFAULT_HIDDEN)
    if options.activation == "identity":  # h has rank n + 1 at most, so more nodes add nothing
        return min(inputs + 1, MAX_DEFAULT_HIDDEN)
    return min(4 * (inputs + 1), MAX_DEFAULT_HIDDEN, max(initial, 1))


def _has_bottleneck(options: Options) -> bool:
    """Whether it is a learned linear detector, whose rows tell how many nodes it should have."""
    return options.task == "anomaly" and options.weights == "learned" and options.activation == "identity"


def hidden_for_rows(options: Options, x: Floats, initial: int) -> int:
    """The hidden nodes asked for, or a number that suits these training rows."""
    if _has_bottleneck(options) and not options.hidden:
        some = x[:: len(x) // most_rows(x.shape[1]) + 1].clip(0, 1)
        with threadpool_limits(1):
            if found := bottleneck(some, min(MAX_DEFAULT_HIDDEN, max(initial, 1))):
                return found
    return hidden_nodes(options, x.shape[1], initial)


def hidden_for(table: Prepared, options: Options) -> int:
    """The hidden nodes asked for, or a number that suits a table, and is no more than its initial rows."""
    if options.hidden:
        return options.hidden
    initial = len(table.split.initial.x)
    if _has_bottleneck(options):  # no other model needs the training rows joined, which copies them
        usual = hidden_for_rows(options, table.split.training().x, initial)
    else:
        usual = hidden_nodes(options, table.encoding.shape[0], initial)
    if table.encoding.has_events and options.weights == "learned" and options.task != "anomaly":
        usual = min(usual, USUAL_EVENT_NODES)
    return min(usual, max(initial, 1))


def build(data: Prepared | Table | Sources, options: Options, *, progress: bool = False) -> Built:
    """The design for a table. It has no more hidden nodes than initial rows."""
    table = data if isinstance(data, Prepared) else read(data, options, {})
    initial = len(table.split.initial.x)
    hidden = hidden_for(table, options)
    if initial < hidden:
        raise DataError(
            f"too few initial rows: {table.source} has {table.rows} rows, of which {initial} fit the "
            f"initial state, and {hidden} hidden nodes need {hidden}; give {5 * hidden + 4} rows or more"
            + (f", or --hidden {initial}" if initial else "")
        )
    copied = layer_rows(table, options)
    return build_from(table.encoding, table.split, hidden, options, copied, progress=progress)


def layer_rows(table: Prepared, options: Options) -> Samples | None:
    """The rows that a layer learns from, where they are more than the training rows."""
    if options.weights != "learned" or table.signal is None:
        return None
    rows, most = table.split.training(), most_rows(table.encoding.shape[0])
    numbers, rng = np.arange(len(rows.x)), generators(options.seed)[2]
    return with_copies(table.signal, table.encoding, rows, numbers, most, rng)


def with_copies(
    signal: NewFrontEnd,
    encoding: Encoding,
    rows: Samples,
    numbers: Numbers,
    most: int,
    rng: np.random.Generator,
) -> Samples | None:
    """Some training rows, each beside its changed copies; None where a layer should learn from no copies.

    A regression's target would change with the signal, and a detector may have to notice the change.
    """
    assert encoding.front_end
    stages = encoding.front_end.stages
    if stages.events and encoding.task != "anomaly":
        places, copies = signal.copies(numbers)
    elif encoding.classes:
        most = min(most // 2, _MOST_COPIED)
        numbers = numbers[at_most(len(numbers), most, rng)]
        places = np.arange(len(numbers))
        copies = [
            signal.windows(numbers, changed, rng) for _ in range(min(most // len(numbers), MOST_COPIES))
        ]
    else:
        return None
    x = np.vstack([rows.x[numbers], *(stages.of_windows(each).clip(0, 1) for each in copies)])
    origins = np.concatenate([np.arange(len(numbers)), np.tile(places, len(copies))])
    order = np.argsort(origins, kind="stable")
    return Samples(x[order], rows.t[numbers[origins[order]]])


def build_from(
    encoding: Encoding,
    split: Split,
    hidden: int,
    options: Options,
    for_layer: Samples | None = None,
    *,
    progress: bool = False,
) -> Built:
    """Make the hidden layer, fit the initial rows, and size the variables."""
    (n, m), probing = encoding.shape, generators(options.seed)[2]
    check_limits(Shape(n, hidden, m), options)
    notes = _copying(options, n, hidden)
    # The last bits of a BLAS result depend on the number of threads.
    with threadpool_limits(1):
        training = split.training()
        layer = layer_for(options, for_layer or training, len(split.online.x), hidden, progress)
        rows = Training(options.task, *training, len(split.initial.x))
        if options.method != "proven":
            ridge = ridge_for(options, layer, rows)
            fields, guarantee = _size_paper(options, layer, ridge, rows, probing, progress)
            return Built(_completed(encoding, options, ridge, fields), split, guarantee, notes)
        with ticker("choosing formats", progress):
            design, follows, lasts, grown, shipped, trust_bits = size_proven(encoding, options, layer, rows)
    if doubt := judge_certificate(design).doubt:
        raise DesignError(f"for the formats found, {doubt}; raise --ridge")
    if options.lanes == "max":
        design = with_most_lanes(design)
    if not follows:
        notes.append(_inaccurate(options))
    if not lasts:
        notes.append(_fading(options))
    if options.trust and options.trust > len(rows.x):
        notes.append(f"--trust is above the {len(rows.x):,} training rows, so the state counts as those")
    return Built(design, split, PROVEN_GUARANTEE, notes, grown, shipped, trust_bits)


def layer_for(options: Options, training: Samples, online: int, hidden: int, progress: bool = False) -> Layer:
    """A detector's learned layer does not see the last of the `online` rows, which set its threshold."""
    if options.task == "anomaly" and options.weights == "learned":
        training = training.take(slice(-threshold_rows(online)))
    return make_layer(options, training, hidden, generators(options.seed)[1], progress)


def size_proven(
    encoding: Encoding, options: Options, layer: Layer, rows: Training, *, draft: bool = False
) -> Found:
    """A design whose certificate is not yet checked."""
    wishes = Wishes(
        PROCESSOR if options.target == C_TARGET else in_multipliers(options.board.multiplier),
        options.fraction_bits,
        options.leak_bits,
        options.memory,
        layer.fraction_bits,
        options.trust,
    )
    ridge = ridge_for(options, layer, rows)
    complete = partial(_completed, encoding, options, ridge)
    return search(layer.alpha, layer.b, options.function, rows, ridge, wishes, complete, draft)


def ridge_for(options: Options, layer: Layer, rows: Training) -> float:
    if options.ridge is not None:
        return float(options.ridge)
    return choose_ridge(options.function.floats(rows.x @ layer.alpha + layer.b), rows.t)


def _completed(encoding: Encoding, options: Options, ridge: float, fields: Sized) -> Design:
    given = {name: getattr(options, name) for name in ("name", "method", "task", "activation", "seed")}
    (n, m), hidden = encoding.shape, len(fields["P"])
    given |= {"shape": (n, hidden, m), "ridge": ridge, "lanes": _lanes(options), "encoding": encoding}
    given["weights"] = "learned" if options.weights == "learned" else None
    given["lean"] = options.lean or None
    given["target"] = stored_name(options.target)
    return Design.model_validate({**given, **fields})


def _lanes(options: Options) -> int:
    return 1 if options.lanes == "max" else options.lanes


def _copying(options: Options, inputs: int, hidden: int) -> list[str]:
    """A note on a detector that has no bottleneck. One node of a learned layer is a constant."""
    if options.task != "anomaly":
        return []
    if inputs == 1:
        return [
            "a detector of one input can at best tell a value out of range; "
            "for a signal, give --window, which cuts it into windows of many rows"
        ]
    if hidden >= (inputs + 1 if options.weights == "learned" else inputs):
        return [
            f"{hidden} hidden nodes can copy {inputs} inputs, anomalous or not; give --hidden below {inputs}"
        ]
    return []


def check_limits(shape: Shape, options: Options) -> None:
    """Refuse, before the work, a shape that no core of these options can have."""
    (n, hidden, m), lanes = shape, _lanes(options)
    if max(n, m) > MAX_SIZE:
        raise DesignError(
            f"a core has at most {MAX_SIZE} inputs and outputs, not {max(n, m)}; use fewer columns"
        )
    if lanes > hidden:
        raise DesignError(f"--lanes must be at most the {hidden} hidden nodes, not {lanes}")
    if options.method == "aa" and hidden * (hidden + m) * (n + m) > MAX_AFFINE_TERMS:
        raise DesignError(
            f"--method aa would need over 16 GB for the shape {tuple(shape)}; "
            "use fewer --hidden nodes, or another method"
        )


def _inaccurate(options: Options) -> str:
    fixed = [
        flag_of(name)
        for name in ("fraction_bits", "leak_bits", "memory", "ridge")
        if getattr(options, name) is not None
    ]
    cure = f"change or leave out {' and '.join(fixed)}" if fixed else "try a larger --ridge"
    return f"on the training rows this design follows float64 less closely than the tool aims for; {cure}"


def _fading(options: Options) -> str:
    if options.leak_bits is not None:
        cause = "raise --leak-bits, or leave it out"
    elif options.fraction_bits is not None:
        cause = "no weaker leak closes the proof with these --fraction-bits"
    else:
        cause = "no weaker leak fits the limits of the words"
    return f"in the long run the leak is predicted to cost this design some of its best score; {cause}"


def _size_paper(
    options: Options,
    layer: Layer,
    ridge: float,
    rows: Training,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Sized, str]:
    bits, first = options.fraction_bits or paper.DEFAULT_FRACTION_BITS, rows.initial
    activation, detects = options.function, options.task == "anomaly"
    start = paper.quantised_start(
        layer.alpha, layer.b, rows.x[:first], rows.t[:first], ridge, bits, activation, detects=detects
    )
    steps = zip(rows.x[first:], rows.t[first:], strict=True)
    shown = progress and options.method == "sim"
    ranges = paper.analyse(options.method, start, track(steps, "probing", len(rows.x) - first, shown), rng)
    if options.method == "sim":
        guarantee = "none: the formats hold what random samples reached"
    elif start.is_definite():
        guarantee = "no overflow in the first training step, for any input; later steps are not covered"
    else:
        guarantee = "none: the rounded initial P is not positive definite, which the analysis assumes"
    return Sized(
        formats=paper.formats_for(ranges, bits, extra_bit=options.extra_bit),
        intervals=ranges,
        table=start.activation.table,
        alpha=start.alpha.raw.tolist(),
        b=start.b.raw.tolist(),
        P=start.P.raw.tolist(),
        beta=start.beta.raw.tolist(),
    ), guarantee


def build_within_memory(table: Prepared, options: Options, progress: bool) -> tuple[Built, Options]:
    """A design that keeps to any `--max-ram` and `--max-flash`, and its options.

    Where the hidden nodes are left to the tool, it takes as many of the usual number as fit.
    """

    def attempt(hidden: int) -> tuple[Built, dict[str, int]]:
        built = build(table, replace(options, hidden=hidden), progress=progress)
        return built, beyond(memory_of(built.design), options.max_ram, options.max_flash)

    if options.max_ram is None and options.max_flash is None:
        return build(table, options, progress=progress), options
    too_many = usual = hidden_for(table, options)
    best, needs = attempt(usual)
    if not needs:
        return best, options
    fitting = 0
    while too_many - fitting > 1 and not options.hidden:
        built, over = attempt(middle := (fitting + too_many) // 2)
        if over:
            too_many, needs = middle, over
        else:
            fitting, best = middle, built
    if not fitting:
        wanted = " and ".join(f"--max-{name} {need}" for name, need in needs.items())
        cure = (
            "give fewer --hidden nodes, or leave that out"
            if too_many > 1
            else "give fewer inputs, or a shorter --window"
        )
        raise DesignError(f"with --hidden {too_many} the C library needs {wanted}; {cure}")
    note = f"the limits of memory leave {fitting} hidden nodes of the usual {usual}"
    return replace(best, notes=[*best.notes, note]), replace(options, hidden=fitting)


def scores_by_group(
    table: Prepared, options: Options, metric: str, progress: bool = False
) -> dict[str, float | None]:
    """The score of each group when it is left out: what a new person or machine can expect.

    Each is that of a model in floats, made as `design` makes one from the other groups alone. It is None for
    a group to which the `metric` does not apply.
    """
    assert table.turns is not None
    scores: dict[str, float | None] = dict.fromkeys(table.reading["groups"])
    with threadpool_limits(1):
        for turn in track(table.turns(), "leaving out each group", min(len(scores), MOST_TURNS), progress):
            split, outputs = turn.table.split, _outputs(turn.table, options)
            for name, rows in turn.rows.items():
                takes = turn.takes[name]
                if not len(rows) and takes and metric in ("accuracy", "auc"):
                    scores[name] = 0.0
                elif len(rows):
                    marks = None if split.anomalous is None else split.anomalous[rows]
                    found = task_of(turn.table.encoding).quality(
                        outputs[rows], split.test.t[rows], marks, takes
                    )
                    scores[name] = found.value if found.metric == metric else None
    return scores


def _outputs(table: Prepared, options: Options) -> Floats:
    split, training = table.split, table.split.training()
    layer = layer_for(
        options, layer_rows(table, options) or training, len(split.online.x), hidden_for(table, options)
    )
    ridge = ridge_for(options, layer, Training(options.task, *training, len(split.initial.x)))
    test = Samples(split.test.x.clip(0, 1), split.test.t)
    (outputs,) = least_squares_outputs(training, test, layer, options, [max(ridge, RIDGES[0])])
    return outputs
