"""A design: everything that defines one core."""

import hashlib
import json
from collections.abc import Mapping
from typing import Annotated, Any, Final, Literal, NamedTuple, NotRequired, Self, TypedDict

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, model_validator

from oselm.host.program.safeguards import (
    MOST_COUNT,
    MOST_DELAY,
    MOST_STREAK,
    RANGES,
    Safeguards,
    Watch,
    kinds_of,
)
from oselm.model.algorithms.activation import Activation, KnotTable
from oselm.model.algorithms.updates import Algorithm, Arithmetic, PaperAlgorithm, ProvenAlgorithm, State
from oselm.model.choices import (
    DEFAULT_NAME,
    MAX_LEAK_BITS,
    MAX_SIZE,
    ActivationName,
    Method,
    TargetName,
    TaskName,
    objection,
)
from oselm.model.design.encoding import Encoding
from oselm.model.numbers import MAX_WIDTH, Exact, Format
from oselm.support.errors import DesignError

DESIGN_VERSION: Final = 5
SLOPE_BITS = 16

_Count = Annotated[int, Field(ge=1, le=MAX_SIZE)]
_Matrix = tuple[tuple[int, ...], ...]
_Positive = Annotated[FiniteFloat, Field(gt=0)]


class Certificate(BaseModel):
    """The numbers that a proven design claims. Each float stands for the rational number that it equals.

    They are found by a search that nothing trusts, and verified by `oselm.bitwidth.checker`.

    The invariants are floor I ≺ P ≺ P₀ + headroom I, and betaᵀ P⁻¹ beta < radius² for each column.
    `norm` bounds the eigenvalues of P₀. The weights, one per input and one for the bias, bound
    h hᵀ and h P₀ hᵀ by their sums. With an activation there is one more per hidden node, and each node has
    one of the `slopes`, in units of 2**-SLOPE_BITS: that of two lines that enclose its activation.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    floor: _Positive
    headroom: _Positive
    radius: _Positive
    norm: _Positive
    h_weights: tuple[_Positive, ...]
    q_weights: tuple[_Positive, ...]
    slopes: tuple[Annotated[int, Field(ge=0, le=1 << SLOPE_BITS)], ...] | None = None


class FormatTooNarrow(DesignError):
    """A design's own constants, initial state or inputs do not fit their formats."""


class Shape(NamedTuple):
    """The paper's n, Ñ and m."""

    inputs: int
    hidden: int
    outputs: int


class Trained(BaseModel):
    """The state after the online rows, and the `Encoding.filling` that they were read with.

    `threshold` is the one that was suggested for a detector, and `margin` that for any other core. The core
    `remembers` about so many steps. With `trust`, P is that of so many rows.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    filling: str
    threshold: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    margin: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    remembers: Annotated[int, Field(ge=0)] | None = None
    trust: Annotated[int, Field(ge=1)] | None = None
    P: _Matrix
    beta: _Matrix


class Design(BaseModel):
    """The content of `design.json`. Matrices hold raw integers in the format of the same name.

    It always has the current form: `decode_design` migrates a file of an earlier version.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    version: Literal[5] = DESIGN_VERSION
    name: str | None = None
    target: TargetName | None = None  # else the default one
    method: Method
    task: TaskName = "classify"
    weights: Literal["learned"] | None = None  # else random
    activation: ActivationName = "identity"
    shape: tuple[_Count, _Count, _Count]
    seed: int
    ridge: Annotated[FiniteFloat, Field(ge=0)]
    lanes: _Count = 1
    lean: Literal[True] | None = None  # else every variable has a saturator and counters
    leak_bits: Annotated[int, Field(ge=1, le=MAX_LEAK_BITS)] | None = None
    slack: Annotated[int, Field(ge=0, lt=1 << MAX_WIDTH)] | None = None  # in LSBs of P
    formats: dict[str, Format]
    intervals: dict[str, tuple[FiniteFloat, FiniteFloat]]
    certificate: Certificate | None = None
    encoding: Encoding
    table: KnotTable | None = None
    alpha: _Matrix
    b: _Matrix
    P: _Matrix
    beta: _Matrix
    trained: Trained | None = None
    safeguards: Safeguards | None = None  # else no rule of the field counts or watches
    states_lack_filling: Literal[True] | None = None  # else its state files carry the `filling`

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        n, hidden, m = self.shape
        if self.name is not None and (rule := objection(self.name)):
            raise ValueError(f"the name {rule}")
        if (self.encoding.task, self.encoding.shape) != (self.task, (n, m)):
            raise ValueError(f"the encoding must be one for task {self.task}, {n} inputs and {m} outputs")
        proven = self.method == "proven"
        for name in ("leak_bits", "slack", "certificate"):
            if (getattr(self, name) is None) == proven:
                raise ValueError(f"method {self.method} {'needs' if proven else 'takes no'} {name}")
        if self.lean and not proven:
            raise ValueError("only a design of method proven can be lean")
        if (self.table is None) == self.function.needs_table:
            raise ValueError(f"activation {self.activation} {'takes no' if self.table else 'needs a'} table")
        if self.lanes > (hidden if proven else 1):
            raise ValueError(f"this core has at most {hidden if proven else 1} lanes, not {self.lanes}")
        wanted = {"x", "t", "alpha", "b", *self.variables}
        for name in sorted(wanted ^ set(self.formats)):
            raise ValueError(f"the format of {name!r} is {'missing' if name in wanted else 'not known'}")
        for name in ("x", "t"):
            if self.formats[name].maximum < self.port_range(name)[1]:
                raise FormatTooNarrow(f"the format of {name} must hold 1, and {self.formats[name]} does not")
        if self.detects and self.formats["t"] != self.formats["x"]:
            raise ValueError("for task anomaly t is x, and must have its format")
        sizes = {"alpha": (n, hidden), "b": (1, hidden), "P": (hidden, hidden), "beta": (hidden, m)}
        stored = [(name, name, getattr(self, name)) for name in sizes]
        if self.trained:
            stored += [(f"the trained {name}", name, getattr(self.trained, name)) for name in State._fields]
        for name, variable, matrix in stored:
            (rows, columns), fmt = sizes[variable], self.formats[variable]
            if len(matrix) != rows or any(len(row) != columns for row in matrix):
                raise ValueError(f"{name} must have {rows} rows of {columns} values")
            if min(map(min, matrix)) < fmt.minimum or max(map(max, matrix)) > fmt.maximum:
                raise FormatTooNarrow(f"{name} holds a value outside its format {fmt}")
        if self.safeguards and not self._fits(self.safeguards):
            raise ValueError("the safeguards must suit the design's task, outputs and window")
        return self

    def _fits(self, guards: Safeguards) -> bool:
        (n, _, m), watch, front = self.shape, guards.watch or Watch(), self.encoding.front_end
        kinds, columns = kinds_of(self.task, m), front.stages.channels if front else 0
        numbers = [
            *((each, 1, MOST_COUNT) for each in (*guards.allowances, guards.steady, guards.excesses)),
            *((each, 0, kinds - 1) for each in guards.untrained),
            *(
                (each, 0, 1 << MAX_WIDTH)
                for each in (*guards.edges, *watch.flat, *watch.railed, *watch.blank)
            ),
            *((each, 0, columns - 1) for each in watch.columns),
            *((each, 0, MOST_STREAK) for each in (*watch.stuck, watch.frozen, guards.burst, guards.heaviest)),
            (guards.target, 0, m - 1),
            (guards.delay, 1, MOST_DELAY),
            (guards.room, 0, MOST_COUNT),
        ]
        return (
            all(low <= each <= high for each, low, high in numbers)
            and guards.delay.bit_count() == 1
            and len(guards.allowances) in (0, kinds)
            and len(guards.edges) == (RANGES - 1 if guards.allowances and self.task == "regress" else 0)
            and len(watch.columns) == len(watch.flat) == len(watch.railed)
            and {len(watch.stuck), len(watch.blank)} <= {0, n}
        )

    @property
    def size(self) -> Shape:
        """The shape, with names."""
        return Shape(*self.shape)

    @property
    def top(self) -> str:
        """The name of the core's module."""
        return self.name or DEFAULT_NAME

    @property
    def function(self) -> Activation:
        """The activation, as the core computes it."""
        return Activation(self.activation, self.table)

    @property
    def detects(self) -> bool:
        """Whether the core is an autoencoder, which takes x alone and gives a score."""
        return self.task == "anomaly"

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables that the core narrows and counts."""
        kind = ProvenAlgorithm if self.method == "proven" else PaperAlgorithm
        return kind.variables(self.function, detects=self.detects)

    @property
    def state_filling(self) -> str | None:
        """The `Encoding.filling` that the design's state files carry, if they carry one."""
        return None if self.states_lack_filling else self.encoding.filling()

    def exact(self, name: str) -> Exact:
        """alpha, b, or the initial P or beta."""
        return Exact.of(getattr(self, name), self.formats[name].fraction_bits)

    def initial_state(self) -> State:
        """P and beta as raw integers."""
        return State(np.array(self.P, dtype=object), np.array(self.beta, dtype=object))

    def in_floats(self, state: State) -> State:
        """The values of a raw state."""
        parts = zip(State._fields, state, strict=True)
        return State(*(Exact(raw, self.formats[name].fraction_bits).floats() for name, raw in parts))

    def trained_state(self) -> State | None:
        """P and beta after training as raw integers, if the design carries them."""
        if self.trained is None:
            return None
        return State(np.array(self.trained.P, dtype=object), np.array(self.trained.beta, dtype=object))

    def with_trained(self, state: State, threshold: float | None = None, **more: Any) -> "Design":
        """A copy that carries a trained state, with `more` fields of `Trained`."""
        P, beta = state.P.tolist(), state.beta.tolist()
        return self.with_fields(
            trained=Trained(filling=self.encoding.filling(), threshold=threshold, P=P, beta=beta, **more)
        )

    def algorithm(self, arithmetic: Arithmetic) -> Algorithm:
        """The core's algorithm in some arithmetic."""
        constants = self.exact("alpha"), self.exact("b"), self.function
        if self.leak_bits is None or self.slack is None:
            return PaperAlgorithm(arithmetic, *constants)
        slack = Exact.of(self.slack, self.formats["P"].fraction_bits)
        return ProvenAlgorithm(arithmetic, *constants, self.leak_bits, slack)

    def port_format(self, name: str) -> Format:
        """The format of a value on the stream. A threshold has that of the score."""
        return self.formats["score" if name == "threshold" else name]

    def port_range(self, name: str) -> tuple[int, int]:
        """The raw integers to which the core clamps x, t, a threshold, or a loaded P or beta."""
        fmt = self.port_format(name)
        return (0, 1 << fmt.fraction_bits) if name in ("x", "t") else (fmt.minimum, fmt.maximum)

    def digest(self) -> str:
        """The design hash: SHA-256 of all that decides the core's answers and their meaning.

        The lanes, leanness, the name, the target, the safeguards and the trained state decide neither, so a
        state moves between cores that differ only in those.
        Saved states and bitstreams carry it, so it must never change for an existing design. A field
        added later may enter it only where it differs from the value that older files imply.
        """
        content = self.model_dump(mode="json", include=_HASHED, exclude_none=True)
        encoding = content["encoding"]
        if "window" in encoding:  # the hash has had this key since there were windows
            encoding["window"].setdefault("spectrum", False)
        content["encoding"] = {key: value for key, value in encoding.items() if value}
        return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()

    def with_formats(self, formats: Mapping[str, Format]) -> "Design":
        """A copy with some formats replaced. Stored integers stay as they are."""
        return self.with_fields(formats={**self.formats, **formats})

    def with_fields(self, **fields: Any) -> "Design":
        """A validated copy with some fields replaced."""
        return Design(**{**dict(self), **fields})


_HASHED: dict[str, Any] = {
    **dict.fromkeys(
        ("task", "activation", "table", "shape", "leak_bits", "slack", "formats", "alpha", "b", "P", "beta"),
        True,
    ),
    "encoding": {"low", "high", "classes", "categories", "target_low", "target_high", "window", "front_end"},
}


class Sized(TypedDict):
    """The fields of `Design` that a bit-width method decides. Only method `proven` has the last three."""

    formats: dict[str, Format]
    intervals: dict[str, tuple[float, float]]
    table: KnotTable | None
    alpha: list[list[int]]
    b: list[list[int]]
    P: list[list[int]]
    beta: list[list[int]]
    leak_bits: NotRequired[int]
    slack: NotRequired[int]
    certificate: NotRequired[Certificate]


def given_intervals(alpha: Exact, b: Exact) -> dict[str, tuple[float, float]]:
    """The intervals of the inputs and the constants. Only learned constants leave [-1, 1]."""
    intervals = {"x": (0.0, 1.0), "t": (0.0, 1.0)}
    for name, values in (("alpha", alpha.floats()), ("b", b.floats())):
        intervals[name] = float(values.min(initial=-1)), float(values.max(initial=1))
    return intervals
