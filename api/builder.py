"""From a table to a design."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from oselm.api.options import Options
from oselm.api.predicting import with_most_lanes
from oselm.api.progress import ticker, track
from oselm.bitwidth import paper
from oselm.bitwidth.checker import Refuted, verify
from oselm.bitwidth.proven.search import Wishes, search
from oselm.dataset.options import TableOptions
from oselm.dataset.rows import Prepared, prepare
from oselm.dataset.split import Split
from oselm.dataset.table import DataError, Table
from oselm.model.design import Design, DesignError
from oselm.model.exact import Floats
from oselm.model.floating import choose_ridge

MAX_DEFAULT_HIDDEN = 64

PROVEN_GUARANTEE = "no overflow for any input, for any number of steps (certificate checked)"


@dataclass(frozen=True)
class Built:
    """A design, the rows it was made from, and what its formats guarantee."""

    design: Design
    split: Split
    guarantee: str
    notes: list[str]


def read(source: str | Path | Table, options: Options, columns: TableOptions) -> Prepared:
    """The rows of a file, a built-in set or a table, split by the seed."""
    return prepare(source, options.task, np.random.default_rng(options.seed).spawn(3)[0], columns)


def build(data: Prepared | Table | str | Path, options: Options, *, progress: bool = False) -> Built:
    """Draw the weights, fit the initial rows, and size the variables."""
    table = data if isinstance(data, Prepared) else read(data, options, {})
    _, drawing, probing = np.random.default_rng(options.seed).spawn(3)
    encoding, split = table.encoding, table.split
    n, m = encoding.shape
    # A linear hidden layer has rank n + 1 at most, so more nodes add nothing.
    hidden = options.hidden or min(n + 1, MAX_DEFAULT_HIDDEN)
    initial = len(split.initial.x)
    if initial < hidden:
        raise DataError(
            f"too few initial rows: {table.source} has {table.rows} rows, of which {initial} fit the "
            f"initial state, and {hidden} hidden nodes need {hidden}; give {5 * hidden + 4} rows or more"
            + (f", or --hidden {initial}" if initial else "")
        )
    alpha, b = drawing.uniform(-1, 1, (n, hidden)), drawing.uniform(-1, 1, (1, hidden))
    lanes = 1 if options.lanes == "max" else options.lanes
    if lanes > hidden:
        raise DesignError(f"--lanes must be at most the {hidden} hidden nodes, not {lanes}")
    # The last bits of a BLAS result depend on the number of threads.
    with threadpool_limits(1):
        x, t = (np.vstack(parts) for parts in zip(split.initial, split.online, strict=True))
        ridge = choose_ridge(x @ alpha + b, t) if options.ridge is None else float(options.ridge)
        common: dict[str, Any] = {
            "method": options.method,
            "task": options.task,
            "shape": (n, hidden, m),
            "seed": options.seed,
            "ridge": ridge,
        }

        def complete(fields: dict[str, Any]) -> Design:
            return Design(**common, lanes=lanes, encoding=encoding, **fields)

        if options.method != "proven":
            fields, guarantee = _size_paper(options, alpha, b, ridge, split, probing, progress)
            return Built(complete(fields), split, guarantee, [])
        wishes = Wishes(options.fraction_bits, options.leak_bits, options.memory)
        with ticker("choosing formats", progress):
            design, accurate = search(alpha, b, x, t, initial, ridge, wishes, complete)
    try:
        verify(design)
    except Refuted as error:
        raise DesignError(f"the formats found do not pass the check ({error}); raise --ridge") from None
    if options.lanes == "max":
        design = with_most_lanes(design)
    return Built(design, split, PROVEN_GUARANTEE, [] if accurate else [_inaccurate(options)])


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
    split: Split,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[dict[str, Any], str]:
    bits = options.fraction_bits or paper.DEFAULT_FRACTION_BITS
    start = paper.quantised_start(alpha, b, *split.initial, ridge, bits)
    steps = zip(*split.online, strict=True)
    shown = progress and options.method == "sim"
    ranges = paper.analyse(options.method, start, track(steps, "probing", len(split.online.x), shown), rng)
    if options.method == "sim":
        guarantee = "none: the formats hold what random samples reached"
    elif start.is_definite():
        guarantee = "no overflow in the first training step, for any input; later steps are not covered"
    else:
        guarantee = "none: the rounded initial P is not positive definite, which the analysis assumes"
    fields = {name: getattr(start, name).raw.tolist() for name in ("alpha", "b", "P", "beta")}
    formats = paper.formats_for(ranges, bits, extra_bit=options.extra_bit)
    return {**fields, "formats": formats, "intervals": ranges}, guarantee
