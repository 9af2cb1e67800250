"""`Option`, which declares an option, and the values that one may take.

An option's check, its flag and help on the command line, its entry in a docstring and its spelling in a
printed command all follow from its declaration. One that several commands share stands beside its type, as
`hidden: Annotated[int, Option(...)]`.
"""

import argparse
import inspect
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from numbers import Integral, Real
from typing import Any, get_args, get_type_hints

import numpy as np

from oselm.support.errors import DesignError


@dataclass(frozen=True)
class Values:
    """`objection` says what a bad value must be instead. `parse` reads a word of the command line."""

    objection: Callable[[Any], str | None]
    parse: Callable[[str], Any] = str
    choices: tuple[str, ...] | None = None


def such_that(admits: Callable[[Any], object], wording: str, parse: Callable[[str], Any] = str) -> Values:
    """The values that pass a test."""
    return Values(lambda value: None if admits(value) else f"must be {wording}, not {value!r}", parse)


def is_flag(value: Any) -> bool:
    """Whether it is True or False, also NumPy's."""
    return isinstance(value, bool | np.bool_)


def is_whole(value: Any, low: float = -math.inf, high: float = math.inf) -> bool:
    """Whether it is an integer from `low` to `high`."""
    return isinstance(value, Integral) and not is_flag(value) and low <= int(value) <= high


def is_number(value: Any, low: float, high: float = math.inf) -> bool:
    """Whether it is a real number from `low` to `high`."""
    return isinstance(value, Real) and not is_flag(value) and low <= float(value) <= high


ANY = Values(lambda _: None)
FLAG = such_that(is_flag, "True or False")
NOT_NEGATIVE = such_that(lambda value: is_number(value, 0), "a number of 0 or more", float)


def one_of(kind: Any) -> Values:
    """The words of a `Literal`."""
    words = get_args(kind)
    return replace(such_that(words.__contains__, f"one of {', '.join(words)}"), choices=words)


def whole_numbers(low: int, high: float = math.inf, *, words: tuple[str, ...] = ()) -> Values:
    """The whole numbers from `low` to `high`, and any `words`."""
    others = "".join(f" or {word}" for word in words)

    def whole_number(text: str) -> int | str:
        try:
            return text if text in words else int(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"give a whole number{others}, not {text!r}") from None

    span = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
    return such_that(
        lambda value: is_whole(value, low, high) or (isinstance(value, str) and value in words),
        f"a whole number {span}" + (f",{others}" if words else ""),
        whole_number,
    )


def not_negative(name: str, value: Any) -> float:
    """The value of an estimator's parameter, which must be a number from 0 to infinity."""
    if objection := NOT_NEGATIVE.objection(value):
        raise DesignError(f"{name} {objection}")
    return float(value)


def several(value: Any) -> list[Any]:
    """An option that may be repeated, given as none, one or many."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


#: Titles of `--help`. The first of them comes before all others, and the last after them.
USUAL, MODEL, DEVICE, RESEARCH = (
    "the usual options",
    "the model",
    "the device",
    "formats, and the paper's methods",
)


def _plainly(given: Any) -> list[str]:
    return [*map(str, several(given))]


@dataclass(frozen=True, repr=False)
class Option:
    """An option of a command. One with no `metavar` and no choices is a switch, which takes no value."""

    values: Values
    metavar: str | None
    help: str
    _: KW_ONLY
    #: The title that `--help` shows it under.
    group: str | None = None
    #: Its spellings on the command line, where they do not follow from its keyword.
    flags: tuple[str, ...] = ()
    #: Whether it has no flag, and is known by its place.
    positional: bool = False
    required: bool = False
    #: Whether it may be given again, which makes a list of its values.
    repeats: bool = False
    #: Whether several words may follow its flag.
    takes_many: bool = False
    #: Whether a switch also has a `--no-` form, and None leaves it open.
    negates: bool = False
    #: Whether `tune` takes this option of a core too.
    of_tune: bool = False
    #: The one method that it belongs to.
    method: str | None = None
    #: The help of `run`, where that differs.
    later_help: str | None = None
    #: The words that give a value on the command line, each after the flag.
    spell: Callable[[Any], list[str]] = _plainly

    def __repr__(self) -> str:
        return repr(self.help)

    @property
    def is_switch(self) -> bool:
        """Whether its flag stands alone."""
        return self.metavar is None and self.values.choices is None

    def flags_for(self, name: str) -> tuple[str, ...]:
        """Its spellings on the command line, if `name` is its keyword. The last is the long one."""
        return self.flags or (flag_of(name),)

    def settings(self) -> dict[str, Any]:
        """The keywords of argparse's `add_argument` that tell how it is read and shown."""
        if self.is_switch:
            return {
                "help": self.help,
                "action": argparse.BooleanOptionalAction if self.negates else "store_true",
            }
        action = None
        if self.repeats:
            action = "append"
        elif self.takes_many:
            action = "extend"
        return {
            "help": self.help,
            "action": action,
            "type": self.values.parse,
            "choices": self.values.choices,
            "metavar": self.metavar,
            "nargs": "+" if self.takes_many else None,
        }

    def check(self, name: str, given: Any, error: type[Exception]) -> None:
        """Refuse a value that it cannot take."""
        for value in several(given) if self.repeats else [given]:
            if objection := self.values.objection(value):
                raise error(f"{self.flags_for(name)[-1]} {objection}")

    def described(self, name: str) -> str:
        """Its entry in a docstring: how the command line gives it, and its help."""
        words = [] if self.positional else [self.flags_for(name)[-1]]
        if self.metavar:
            words.append(self.metavar)
        return f"``{' '.join(words)}``: {self.help}."

    def words(self, name: str, given: Any) -> list[str]:
        """The words of a command line that give it this value."""
        flag = self.flags_for(name)[-1]
        if given is None:
            return []
        if self.is_switch:
            if given:
                return [flag]
            return [flag_of(f"no_{name}")] if self.negates else []
        return [
            word
            for value in self.spell(given)
            for word in ([f"{flag}={value}"] if value.startswith("-") else [flag, value])
        ]


def flag_of(name: str) -> str:
    """A keyword as the command line spells it."""
    return "--" + name.replace("_", "-")


@cache
def declared(holder: type) -> dict[str, Option]:
    """The options of a dataclass or a TypedDict, by their keywords."""
    hints = get_type_hints(holder, include_extras=True).items()
    return {name: hint.__metadata__[0] for name, hint in hints if hasattr(hint, "__metadata__")}


def check_values(holder: type, given: Mapping[str, Any], error: type[Exception]) -> None:
    """Refuse a value that its option cannot take. An option that is not `given` is passed over."""
    for name, option in declared(holder).items():
        if name in given:
            option.check(name, given[name], error)


def with_parameters(public: Callable[..., Any], described: Mapping[str, str]) -> str:
    """The numpydoc docstring of a function or a class, with these entries first among its `Parameters`."""
    named, entries = inspect.signature(public).parameters, []
    for name in sorted(described, key=lambda name: [*named, name].index(name)):  # as in the signature
        entries.append(f"{name} : {_kind(named[name]) if name in named else 'optional'}")
        entries += textwrap.wrap(
            described[name], 100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
        )
    heading, text = "Parameters\n----------\n", inspect.cleandoc(public.__doc__ or "")
    if heading not in text:
        text = text.replace("Returns\n-------\n", f"{heading}\nReturns\n-------\n")
    return text.replace(heading, heading + "\n".join(entries) + "\n")


def _kind(parameter: inspect.Parameter) -> str:
    """A parameter's type and default, as a docstring has them."""
    hint = parameter.annotation
    hint = hint.__origin__ if hasattr(hint, "__metadata__") else hint
    kind = re.sub(r"(\w+\.)+", "", inspect.formatannotation(hint)).replace("NoneType", "None")
    return kind if parameter.default is parameter.empty else f"{kind}, default={parameter.default!r}"
