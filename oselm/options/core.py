"""The options of `oselm design`, and the checks that every command's numbers pass."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

from oselm.model.algorithms.activation import Activation, ActivationName
from oselm.model.design.encoding import Task
from oselm.model.design.module_name import objection
from oselm.model.design.schema import MAX_LEAK_BITS, MAX_SIZE, DesignError, Method

MAX_FRACTION_BITS = 128
MAX_MEMORY = 10**9

Weights = Literal["random", "learned"]
_CHOICES = {"method": Method, "task": Task, "weights": Weights, "activation": ActivationName}


def whole(option: str, value: Any, low: int, high: float = math.inf) -> int:
    """An option's value, which must be a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
        raise DesignError(f"{option} must be a whole number {span}, not {value!r}")
    return int(value)


def whole_or_none(option: str, value: Any, low: int, high: float = math.inf) -> int | None:
    """The same, for an option that may be left to the tool."""
    return None if value is None else whole(option, value, low, high)


def not_negative(option: str, value: Any) -> float:
    """An option's value, which must be a number from 0 to infinity."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise DesignError(f"{option} must be a number of 0 or more, not {value!r}")
    return float(value)


def several(value: Any) -> list[Any]:
    """An option that may be repeated, given as none, one or a sequence."""
    if value is None:
        return []
    return [value] if isinstance(value, str | Integral) else list(value)


def check_name(name: str | None) -> None:
    """Refuse a name that no Verilog module can have."""
    if name is not None and (rule := objection(name)):
        raise DesignError(f"--name {rule}")


def check_keywords(function: str, given: Iterable[str], known: type) -> None:
    """Refuse a keyword that is no key of the TypedDict `known`, as Python does for a named one."""
    for name in given:
        if name not in known.__annotations__:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


@dataclass
class Options:
    """None leaves the choice to the tool."""

    method: str = "proven"
    task: Task = "classify"
    weights: Weights = "random"
    activation: ActivationName | None = None
    hidden: int | None = None
    seed: int = 0
    ridge: float | None = None
    fraction_bits: int | None = None
    extra_bit: bool = False
    lanes: int | Literal["max"] = 1
    lean: bool = False
    memory: int | None = None
    leak_bits: int | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if self.activation is None:  # learning adds nothing to a linear classifier or regressor
            self.activation = "tanh" if self.weights == "learned" and self.task != "anomaly" else "identity"
        for name, kind in _CHOICES.items():
            if (value := getattr(self, name)) not in get_args(kind):
                raise DesignError(f"--{name} must be one of {', '.join(get_args(kind))}, not {value!r}")
        check_name(self.name)
        if not isinstance(self.lean, bool):
            raise DesignError(f"--lean must be True or False, not {self.lean!r}")
        self.hidden = whole_or_none("--hidden", self.hidden, 1, MAX_SIZE)
        self.seed = whole("--seed", self.seed, 0)
        self.fraction_bits = whole_or_none("--fraction-bits", self.fraction_bits, 1, MAX_FRACTION_BITS)
        if self.lanes != "max":
            self.lanes = whole("--lanes (if not max)", self.lanes, 1)
        self.memory = whole_or_none("--memory", self.memory, 2, MAX_MEMORY)
        self.leak_bits = whole_or_none("--leak-bits", self.leak_bits, 1, MAX_LEAK_BITS)
        ridge: Any = self.ridge
        if ridge is not None and not (
            isinstance(ridge, Real) and (ridge == 0 or 1e-12 <= float(ridge) <= 1e12)
        ):
            raise DesignError(f"--ridge must be 0, or from 1e-12 to 1e12, not {ridge!r}")
        given = {
            "--lanes": self.lanes != 1,
            "--lean": self.lean,
            "--memory": self.memory,
            "--leak-bits": self.leak_bits,
        }
        for option, value in given.items():
            if value and self.method != "proven":
                raise DesignError(f"{option} belongs to --method proven; drop it, or --method {self.method}")
        if self.extra_bit and self.method != "sim":
            raise DesignError("--extra-bit belongs to --method sim; drop one of the two")

    @property
    def function(self) -> Activation:
        """The true activation."""
        assert self.activation is not None
        return Activation(self.activation)
