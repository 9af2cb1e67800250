"""The options that shape a core. A default of None leaves the choice to the tool."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal, Self

from oselm.host.program.safeguards import MOST_DELAY
from oselm.model.choices import (
    C_TARGET,
    MAX_LEAK_BITS,
    MAX_SIZE,
    ActivationName,
    Method,
    TargetName,
    TaskName,
    Weights,
    objection,
)
from oselm.options.declaration import (
    ANY,
    DEVICE,
    FLAG,
    MODEL,
    RESEARCH,
    USUAL,
    Option,
    Values,
    check_values,
    declared,
    flag_of,
    is_whole,
    one_of,
    such_that,
    whole_numbers,
)
from oselm.support.errors import DesignError

MAX_FRACTION_BITS = 128
MAX_MEMORY = 10**9

_usual, _model, _device, _research = (
    partial(Option, group=title) for title in (USUAL, MODEL, DEVICE, RESEARCH)
)
_RIDGES = such_that(
    lambda ridge: isinstance(ridge, Real) and (ridge == 0 or 1e-12 <= float(ridge) <= 1e12),
    "0, or from 1e-12 to 1e12",
    float,
)


@dataclass(eq=False, repr=False)
class ModelOptions:
    """The options that `design` shares with the estimators, whose parameters these fields are."""

    hidden: Annotated[
        int | None,
        _model(whole_numbers(1, MAX_SIZE), "N", "hidden nodes (default: by the features, at most 64)"),
    ] = None
    _: KW_ONLY
    weights: Annotated[
        Weights | None,
        _model(
            one_of(Weights), None, "of the hidden layer (default: learned; random for the paper's methods)"
        ),
    ] = None
    activation: Annotated[
        ActivationName | None,
        _model(
            one_of(ActivationName),
            None,
            "of the hidden layer (default: tanh; identity for a detector or random weights)",
        ),
    ] = None
    method: Annotated[str, _research(one_of(Method), None, "how ranges are found (default: proven)")] = (
        "proven"
    )
    ridge: Annotated[
        float | None, _model(_RIDGES, "X", "ridge term; 0 is the pseudo-inverse (default: chosen)")
    ] = None
    memory: Annotated[
        int | None,
        _model(
            whole_numbers(2, MAX_MEMORY),
            "STEPS",
            "proven: forget after about this many steps, to follow drift",
            method="proven",
        ),
    ] = None
    trust: Annotated[
        int | None,
        _model(
            whole_numbers(1, MAX_MEMORY),
            "N",
            "proven: the shipped state counts as N rows, so that a few new ones move it (default: all)",
            of_tune=True,
            method="proven",
        ),
    ] = None
    delay: Annotated[
        int | None,
        _model(
            whole_numbers(1, MOST_DELAY),
            "N",
            "anomaly: the alarm follows the mean score of N samples (default: chosen for windows, else 1)",
            of_tune=True,
            method="proven",
        ),
    ] = None
    lanes: Annotated[
        int | Literal["max"],
        _device(
            whole_numbers(1, words=("max",)),
            "N|max",
            "proven: nodes worked on at once, or max for the fastest core that fits the chip (default: 1)",
            method="proven",
        ),
    ] = 1


@dataclass(kw_only=True)
class CoreOptions(ModelOptions):
    """All options of `design`, but for those that say how data is read."""

    task: Annotated[
        TaskName, _usual(one_of(TaskName), None, "what to learn (default: classify)", of_tune=True)
    ] = "classify"
    seed: Annotated[
        int, _model(whole_numbers(0), "S", "seed of the split and of the weights (default: 0)", of_tune=True)
    ] = 0
    name: Annotated[
        str | None,
        _device(
            Values(objection),
            "NAME",
            "of the Verilog module or the C library, so that several can share a project",
            of_tune=True,
        ),
    ] = None
    target: Annotated[
        TargetName | None,
        _usual(
            one_of(TargetName),
            None,
            "the board that sizes and formats are for, or c for a microcontroller (default: pynq-z1)",
            of_tune=True,
        ),
    ] = None
    max_ram: Annotated[
        int | None,
        _device(whole_numbers(1), "BYTES", "target c: the most RAM that it may take", of_tune=True),
    ] = None
    max_flash: Annotated[
        int | None,
        _device(whole_numbers(1), "BYTES", "target c: the most flash that it may take", of_tune=True),
    ] = None
    lean: Annotated[
        bool,
        _device(
            FLAG,
            None,
            "leave out the saturators and counters that the proof rules out",
            of_tune=True,
            method="proven",
        ),
    ] = False
    fraction_bits: Annotated[
        int | None,
        _research(
            whole_numbers(1, MAX_FRACTION_BITS), "F", "of P for proven (default: chosen); else of all (28)"
        ),
    ] = None
    leak_bits: Annotated[
        int | None,
        _research(
            whole_numbers(1, MAX_LEAK_BITS),
            "K",
            "proven: leak 2^-K per step (default: chosen, about 20)",
            method="proven",
        ),
    ] = None
    extra_bit: Annotated[
        bool, _research(ANY, None, "with --method sim: one more integer bit per variable", method="sim")
    ] = False

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> Self:
        """The options among a function's keywords."""
        return cls(**{name: keywords[name] for name in declared(CoreOptions) if name in keywords})

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not getattr(CoreOptions, name)}
        check_values(CoreOptions, given, DesignError)
        for name, value in given.items():
            if is_whole(value):
                setattr(self, name, int(value))  # NumPy's integers are no JSON
        for name, value in self.changed().items():
            if value and (method := declared(CoreOptions)[name].method) not in (None, self.method):
                raise DesignError(
                    f"{flag_of(name)} belongs to --method {method}; drop it, or --method {self.method}"
                )
        if self.delay is not None and self.task != "anomaly":
            raise DesignError(f"--delay belongs to --task anomaly, not {self.task}; drop it")
        if self.target == C_TARGET and self.method != "proven":
            raise DesignError(f"--target c needs --method proven, not {self.method}")
        for name in ("max_ram", "max_flash"):
            if name in given and self.target != C_TARGET:
                raise DesignError(f"{flag_of(name)} belongs to --target c; add that, or drop it")

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(CoreOptions, name)}
