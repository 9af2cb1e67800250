"""Short answers that are slow to work out, kept in the user's cache. Any may be absent."""

import hashlib
from contextlib import suppress
from pathlib import Path

from oselm.support.cache import cache_folder


def remember(question: str, answer: str) -> None:
    """Keep an answer if the cache can be written. The question must hold all that it depends on."""
    with suppress(OSError):
        path = _place(question, answer)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def recalls(question: str, answer: str) -> bool:
    """Whether this answer was given before."""
    with suppress(OSError):
        return _place(question, answer).is_file()
    return False


def _place(question: str, answer: str) -> Path:
    """An empty file, whose name says all, cannot be half written."""
    return cache_folder() / "memos" / hashlib.sha256(f"{question}\n{answer}".encode()).hexdigest()
