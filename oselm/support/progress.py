"""Progress bars on standard error."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")


class _Bar(tqdm):  # type: ignore[type-arg]
    #: tqdm's own is a semaphore of the system, which a worker that is stopped would leak.
    _lock = threading.RLock()


def bar(what: str, total: int, shown: bool, items: Iterable[Any] | None = None) -> "tqdm[Any]":
    """A bar that appears once the work has taken two seconds, and only on a terminal."""
    return _Bar(items, desc=what, total=total, disable=None if shown else True, delay=2, leave=False)


@contextmanager
def ticker(what: str, shown: bool) -> Iterator[None]:
    """The time spent so far, for work whose length is not known."""
    done = threading.Event()
    with bar(what, 0, shown) as clock:
        clock.bar_format = "{desc} [{elapsed}]"

        def tick() -> None:
            while not done.wait(1):
                clock.update()

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()


def track(items: Iterable[T], what: str, total: int, shown: bool) -> Iterable[T]:
    """The items, with a bar."""
    return bar(what, total, shown, items)
