"""Seeded damage to bytes, JSON documents and packets."""

import json
from collections.abc import Iterator
from random import Random
from typing import Any

from oselm.host.protocol.packets import WORD_BITS

_ODD_VALUES: tuple[Any, ...] = (
    *(None, True, "", "x", "\0\ud800", [], [[]], {}, [0], [[0.5]], {"": 0}),
    *(0, 1, 2, -1, 3, 63, 64, 65, 511, 512, 4096, 10**9, 2**63, -(2**63), 2**511, 10**400),
    *(0.5, -0.0, 5e-324, 1e-300, 1e300, 1.7e308, -1.7e308, float("inf"), float("nan")),
)


def damaged_bytes(draw: Random, content: bytes) -> bytes:
    """With a few bits flipped, or a stretch cut, repeated or overwritten."""
    data = bytearray(content)
    for _ in range(draw.choice((1, 1, 2, 5))):
        start = draw.randrange(len(data) + 1)
        end = min(start + draw.choice((1, 1, 4, 50, len(data))), len(data))
        old = bytes(data[start:end])
        flipped = bytes(byte ^ 1 << draw.randrange(8) for byte in old[:1]) + old[1:]
        data[start:end] = draw.choice(
            (flipped, flipped, b"", old * 2, draw.randbytes(len(old)), b"\xff" * len(old), b"[" * 9999)
        )
    return bytes(data)


def _places(value: Any, weight: float = 1.0) -> Iterator[tuple[Any, Any, float]]:
    """Each container and key, weighted so that a long list counts no more than a single field."""
    keys = list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else []
    for key in keys:
        share = weight / (len(keys) if isinstance(value, list) else 1)
        yield value, key, share
        yield from _places(value[key], share)


def damaged_document(draw: Random, content: bytes) -> Any:
    """A JSON document with a few values removed, nudged, or replaced by odd ones or by others of its own."""
    document = json.loads(content)
    for _ in range(draw.choice((1, 1, 1, 2, 4))):
        if not (places := list(_places(document))):
            break
        (holder, key, _), (other, other_key, _) = draw.choices(
            places, [weight for _, _, weight in places], k=2
        )
        old, action = holder[key], draw.random()
        if action < 0.1:
            del holder[key]
        elif action < 0.5 and type(old) is int:
            holder[key] = draw.choice((old + 1, old - 1, -old, old * 2, old // 2, old + 70))
        else:
            holder[key] = json.loads(
                json.dumps(other[other_key] if action > 0.9 else draw.choice(_ODD_VALUES))
            )
    return document


def damaged_words(draw: Random, words: list[int]) -> list[int]:
    """A packet of at least one word, with a few words changed, added or dropped."""
    words = list(words)
    for _ in range(draw.choice((1, 1, 2, 4))):
        place = draw.choice((0, len(words) - 1, draw.randrange(len(words))))
        old = words[place]
        bit = draw.choice((draw.randrange(4), 32 + draw.randrange(2), draw.randrange(WORD_BITS)))
        words[place : place + 1] = draw.choice(
            ([old ^ 1 << bit], [old ^ 1 << bit], [], [old, old], [draw.getrandbits(WORD_BITS)])
        )
        words = words or [old]
    return words
