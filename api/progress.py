"""Progress bars on standard error."""

from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")


def bar(what: str, total: int, shown: bool, items: Iterable[Any] | None = None) -> "tqdm[Any]":
    """A bar that appears once the work has taken two seconds, and only on a terminal."""
    return tqdm(items, desc=what, total=total, disable=None if shown else True, delay=2, leave=False)


def track(items: Iterable[T], what: str, total: int, shown: bool) -> Iterable[T]:
    """The items, with a bar."""
    return bar(what, total, shown, items)
