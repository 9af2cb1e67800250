"""The values that an option may take."""

import argparse
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from oselm.support.errors import DesignError


@dataclass(frozen=True)
class Values:
    """`objection` says what a bad value must be instead. `parse` reads a word of the command line."""

    objection: Callable[[Any], str | None]
    parse: Callable[[str], Any] = str
    choices: tuple[str, ...] | None = None


def such_that(admits: Callable[[Any], object], wording: str, parse: Callable[[str], Any] = str) -> Values:
    """Those that pass a test."""
    return Values(lambda value: None if admits(value) else f"must be {wording}, not {value!r}", parse)


def is_flag(value: Any) -> bool:
    """Whether it is True or False, also NumPy's."""
    return isinstance(value, bool | np.bool_)


def is_whole(value: Any, low: float = -math.inf, high: float = math.inf) -> bool:
    """Whether it is an integer from `low` to `high`."""
    return isinstance(value, Integral) and not is_flag(value) and low <= int(value) <= high


ANY = Values(lambda _: None)
FLAG = such_that(is_flag, "True or False")


def one_of(kind: Any) -> Values:
    """The words of a `Literal`."""
    words = get_args(kind)
    return replace(such_that(words.__contains__, f"one of {', '.join(words)}"), choices=words)


def whole_numbers(low: int, high: float = math.inf, *, word: str | None = None) -> Values:
    """Those from `low` to `high`, and any one `word`."""

    def whole_number(text: str) -> int | str:
        try:
            return text if text == word else int(text)
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"give a whole number{f' or {word}' if word else ''}, not {text!r}"
            ) from None

    span = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
    return such_that(
        lambda value: is_whole(value, low, high) or (isinstance(value, str) and value == word),
        f"a whole number {span}" + (f", or {word}" if word else ""),
        whole_number,
    )


def whole(option: str, value: Any, low: int, high: float = math.inf) -> int:
    """An option's value, which must be a whole number from `low` to `high`."""
    if objection := whole_numbers(low, high).objection(value):
        raise DesignError(f"{option} {objection}")
    return int(value)


def whole_or_none(option: str, value: Any, low: int, high: float = math.inf) -> int | None:
    """`whole`, for an option that may be left to the tool."""
    return None if value is None else whole(option, value, low, high)


def not_negative(option: str, value: Any) -> float:
    """An option's value, which must be a number from 0 to infinity."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise DesignError(f"{option} must be a number of 0 or more, not {value!r}")
    return float(value)


def several(value: Any) -> list[Any]:
    """An option that may be repeated, given as none, one or many."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
