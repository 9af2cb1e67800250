"""From a table to a design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from oselm.api.progress import ticker, track
from oselm.bitwidth import paper
from oselm.bitwidth.checker import Refuted, verify
from oselm.bitwidth.proven.search import Wishes, search
from oselm.dataset.split import Split, split_table
from oselm.dataset.table import DataError, Table
from oselm.model.design import MAX_LEAK_BITS, Design, DesignError, Method
from oselm.model.exact import Floats
from oselm.model.floating import choose_ridge

MAX_DEFAULT_HIDDEN = 64
MAX_HIDDEN = 1024
MAX_FRACTION_BITS = 128
MAX_MEMORY = 10**9

PROVEN_GUARANTEE = "no overflow for any input, for any number of steps (certificate checked)"
_INACCURATE = (
    "on the training rows this design follows float64 less closely than the tool aims for; "
    "leave out --fraction-bits and --leak-bits, or raise --ridge"
)


def require_whole(option: str, value: Any, low: int, high: float = math.inf) -> None:
    """Refuse an option that is given and is not a whole number from `low` to `high`."""
    if value is not None and not (type(value) is int and low <= value <= high):
        span = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
        raise DesignError(f"{option} must be a whole number {span}, not {value!r}")


@dataclass(frozen=True)
class Options:
    """The options of `oselm design`. None leaves the choice to the tool."""

    method: str = "proven"
    hidden: int | None = None
    seed: int = 0
    ridge: float | None = None
    fraction_bits: int | None = None
    extra_bit: bool = False
    lanes: int = 1
    memory: int | None = None
    leak_bits: int | None = None
    label: str | int | None = None
    ignore: Sequence[str | int] = ()

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise DesignError(f"--method must be one of {', '.join(get_args(Method))}, not {self.method!r}")
        require_whole("--hidden", self.hidden, 1, MAX_HIDDEN)
        require_whole("--seed", self.seed, 0)
        require_whole("--fraction-bits", self.fraction_bits, 1, MAX_FRACTION_BITS)
        if self.ridge is not None and self.ridge != 0 and not 1e-12 <= self.ridge <= 1e12:
            raise DesignError(f"--ridge must be 0, or from 1e-12 to 1e12, not {self.ridge}")
        require_whole("--lanes", self.lanes, 1)
        require_whole("--memory", self.memory, 2, MAX_MEMORY)
        require_whole("--leak-bits", self.leak_bits, 1, MAX_LEAK_BITS)
        given = {"--lanes": self.lanes > 1, "--memory": self.memory, "--leak-bits": self.leak_bits}
        for option, value in given.items():
            if value and self.method != "proven":
                raise DesignError(f"{option} belongs to --method proven; drop it, or --method {self.method}")
        if self.extra_bit and self.method != "sim":
            raise DesignError("--extra-bit belongs to --method sim; drop one of the two")


@dataclass(frozen=True)
class Built:
    """A design, the rows it was made from, and what its formats guarantee."""

    design: Design
    split: Split
    guarantee: str
    notes: list[str]


def build(table: Table, options: Options, *, progress: bool = False) -> Built:
    """Split the table, draw the weights, fit the initial rows, and size the variables."""
    shuffling, drawing, probing = np.random.default_rng(options.seed).spawn(3)
    encoding, split = split_table(table, label=options.label, ignore=options.ignore, rng=shuffling)
    n, m = len(encoding.features), len(encoding.classes)
    # A linear hidden layer has rank n + 1 at most, so more nodes add nothing.
    hidden = options.hidden or min(n + 1, MAX_DEFAULT_HIDDEN)
    initial = len(split.initial.x)
    if initial < hidden:
        raise DataError(
            f"too few initial rows: {table.source} has {len(table.rows)} rows, of which {initial} fit the "
            f"initial state, and {hidden} hidden nodes need {hidden}; give {5 * hidden + 4} rows or more"
            + (f", or --hidden {initial}" if initial else "")
        )
    alpha, b = drawing.uniform(-1, 1, (n, hidden)), drawing.uniform(-1, 1, (1, hidden))
    if options.lanes > hidden:
        raise DesignError(f"--lanes must be at most the {hidden} hidden nodes, not {options.lanes}")
    # The last bits of a BLAS result depend on the number of threads.
    with threadpool_limits(1):
        x, t = (np.vstack(parts) for parts in zip(split.initial, split.online, strict=True))
        ridge = choose_ridge(x @ alpha + b, t) if options.ridge is None else float(options.ridge)
        common: dict[str, Any] = {
            "method": options.method,
            "shape": (n, hidden, m),
            "seed": options.seed,
            "ridge": ridge,
        }

        def complete(fields: dict[str, Any]) -> Design:
            return Design(**common, lanes=options.lanes, encoding=encoding, **fields)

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
    return Built(design, split, PROVEN_GUARANTEE, [] if accurate else [_INACCURATE])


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
