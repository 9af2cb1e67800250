"""From a table to a design."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from oselm.bitwidth import paper
from oselm.bitwidth.proven.accuracy import Training
from oselm.bitwidth.proven.search import Wishes, search
from oselm.dataset.encoding import Encoding
from oselm.dataset.options import TableOptions
from oselm.dataset.rows import Prepared, prepare
from oselm.dataset.split import Split
from oselm.dataset.table import DataError, Table
from oselm.flow.options import Options
from oselm.flow.verdict import PROVEN_GUARANTEE, judge_certificate
from oselm.model.activation import Activation
from oselm.model.design import MAX_SIZE, Design, DesignError, Shape
from oselm.model.exact import Floats
from oselm.model.floating import choose_ridge
from oselm.model.sized import Sized
from oselm.support.progress import ticker, track
from oselm.synthesis.cost import with_most_lanes

MAX_DEFAULT_HIDDEN = 64
#: The most coefficients in the affine forms of P and beta. At this, the analysis takes about 16 GB.
MAX_AFFINE_TERMS = 1 << 29


@dataclass(frozen=True)
class Built:
    """A design, the rows it was made from, and what its formats guarantee."""

    design: Design
    split: Split
    guarantee: str
    notes: list[str]


def generators(seed: int) -> list[np.random.Generator]:
    """Those of the shuffle, of the weights, and of the probes of method `sim`."""
    return np.random.default_rng(seed).spawn(3)


def read(source: str | Path | Table, options: Options, columns: TableOptions) -> Prepared:
    """The rows of a file, a built-in set or a table, split by the seed."""
    return prepare(source, options.task, generators(options.seed)[0], columns)


def hidden_nodes(options: Options, inputs: int, initial: int) -> int:
    """Those asked for, or a number that suits these inputs and this many initial rows."""
    if options.hidden:
        return options.hidden
    if options.task == "anomaly":  # a bottleneck: with more than its inputs, an autoencoder copies anything
        return min(-(-inputs // 2), MAX_DEFAULT_HIDDEN)
    if options.activation == "identity":  # h has rank n + 1 at most, so more nodes add nothing
        return min(inputs + 1, MAX_DEFAULT_HIDDEN)
    return min(4 * (inputs + 1), MAX_DEFAULT_HIDDEN, max(initial, 1))


def build(data: Prepared | Table | str | Path, options: Options, *, progress: bool = False) -> Built:
    """The design for a table, which must have as many initial rows as hidden nodes."""
    table = data if isinstance(data, Prepared) else read(data, options, {})
    initial = len(table.split.initial.x)
    hidden = hidden_nodes(options, table.encoding.shape[0], initial)
    if initial < hidden:
        raise DataError(
            f"too few initial rows: {table.source} has {table.rows} rows, of which {initial} fit the "
            f"initial state, and {hidden} hidden nodes need {hidden}; give {5 * hidden + 4} rows or more"
            + (f", or --hidden {initial}" if initial else "")
        )
    return build_from(table.encoding, table.split, hidden, options, progress=progress)


def build_from(
    encoding: Encoding, split: Split, hidden: int, options: Options, *, progress: bool = False
) -> Built:
    """Draw the weights, fit the initial rows, and size the variables."""
    (n, m), (_, drawing, probing) = encoding.shape, generators(options.seed)
    lanes = 1 if options.lanes == "max" else options.lanes
    _check_limits(Shape(n, hidden, m), lanes, options.method)
    alpha, b = drawing.uniform(-1, 1, (n, hidden)), drawing.uniform(-1, 1, (1, hidden))
    activation, notes = Activation(options.activation), []
    if options.task == "anomaly" and hidden > n:
        notes.append(f"{hidden} hidden nodes can copy {n} inputs, anomalous or not; give --hidden below {n}")
    # The last bits of a BLAS result depend on the number of threads.
    with threadpool_limits(1):
        x, t = (np.vstack(parts).clip(0, 1) for parts in zip(split.initial, split.online, strict=True))
        if options.activation == "relu":  # a node that no row switches on would never learn
            signs = np.where((x @ alpha + b).max(axis=0) > 0, 1, -1)
            alpha, b = alpha * signs, b * signs
        rows = Training(options.task, x, t, len(split.initial.x))
        ridge = (
            choose_ridge(activation.floats(x @ alpha + b), t)
            if options.ridge is None
            else float(options.ridge)
        )
        common = {name: getattr(options, name) for name in ("name", "method", "task", "activation", "seed")}

        def complete(fields: Sized) -> Design:
            given = {"shape": (n, hidden, m), "ridge": ridge, "lanes": lanes, "encoding": encoding}
            return Design.model_validate({**common, **given, **fields})

        if options.method != "proven":
            fields, guarantee = _size_paper(options, alpha, b, ridge, rows, probing, progress)
            return Built(complete(fields), split, guarantee, notes)
        wishes = Wishes(options.fraction_bits, options.leak_bits, options.memory)
        with ticker("choosing formats", progress):
            design, accurate = search(alpha, b, activation, rows, ridge, wishes, complete)
    if doubt := judge_certificate(design).doubt:
        raise DesignError(f"for the formats found, {doubt}; raise --ridge")
    if options.lanes == "max":
        design = with_most_lanes(design)
    return Built(design, split, PROVEN_GUARANTEE, notes if accurate else [*notes, _inaccurate(options)])


def _check_limits(shape: Shape, lanes: int, method: str) -> None:
    n, hidden, m = shape
    if max(n, m) > MAX_SIZE:
        raise DesignError(
            f"a core has at most {MAX_SIZE} inputs and outputs, not {max(n, m)}; use fewer columns"
        )
    if lanes > hidden:
        raise DesignError(f"--lanes must be at most the {hidden} hidden nodes, not {lanes}")
    if method == "aa" and hidden * (hidden + m) * (n + m) > MAX_AFFINE_TERMS:
        raise DesignError(
            f"--method aa would need over 16 GB for the shape {tuple(shape)}; "
            "use fewer --hidden nodes, or another method"
        )


def _inaccurate(options: Options) -> str:
    fixed = [
        "--" + name.replace("_", "-")
        for name in ("fraction_bits", "leak_bits", "memory", "ridge")
        if getattr(options, name) is not None
    ]
    cure = f"change or leave out {' and '.join(fixed)}" if fixed else "try a larger --ridge"
    return f"on the training rows this design follows float64 less closely than the tool aims for; {cure}"


def _size_paper(
    options: Options,
    alpha: Floats,
    b: Floats,
    ridge: float,
    rows: Training,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Sized, str]:
    bits, first = options.fraction_bits or paper.DEFAULT_FRACTION_BITS, rows.initial
    activation, detects = Activation(options.activation), options.task == "anomaly"
    start = paper.quantised_start(
        alpha, b, rows.x[:first], rows.t[:first], ridge, bits, activation, detects=detects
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
