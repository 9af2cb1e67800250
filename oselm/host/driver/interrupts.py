"""Hold back Ctrl-C and a handled SIGTERM, which would otherwise leave half a packet in the core."""

from __future__ import annotations

import threading
from importlib import import_module
from typing import Any

# What `signal` wraps. The wrapper tries to make an enum of each handler, which takes longer than a row does.
signal: Any = import_module("_signal")


class Uninterrupted:
    """Signals that arrive inside this block are raised at its end."""

    def __enter__(self) -> None:
        self._held: dict[int, None] = {}
        self._handlers: dict[int, Any] = {}
        if threading.get_ident() == threading.main_thread().ident:
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(signal.getsignal(number)):
                    self._handlers[number] = signal.signal(number, self._hold)

    def _hold(self, number: int, _: object) -> None:
        self._held[number] = None

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        for number in self._held:
            signal.raise_signal(number)
