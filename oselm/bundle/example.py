"""The made-up rows of a bundle's `example.py`."""

import pprint

from oselm.host.field.commissioning import LEAST_SAMPLES
from oselm.model.design.encoding import Encoding


def example_rows(encoding: Encoding) -> dict[str, str]:
    """X and y, as Python, and the repeats of X that commission a detector."""
    shares = 0.25, 0.75
    X: list[list[str | float]] = [[] for _ in shares]
    place, spans = 0, _channel_spans(encoding)
    for name in encoding.features:
        options = encoding.categories.get(name)
        for number, (row, share) in enumerate(zip(X, shares, strict=True)):
            low, high = spans[place]
            row.append(options[-number] if options else _between(low, high, share))
        place += len(options or [name])
    length = encoding.window.length if encoding.window else 0

    def literal(pair: object) -> str:
        return f"[row for row in {_literal(pair)} for _ in range({length})]" if length else _literal(pair)

    ends = list(zip(encoding.target_low, encoding.target_high, strict=True))
    targets = [[_between(low, high, share) for low, high in ends] for share in shares]
    y = [encoding.classes[0], encoding.classes[-1]] if encoding.classes else targets
    rows = length + LEAST_SAMPLES * (encoding.window.hop if encoding.window else 1)
    return {"X": literal(X), "y": literal(y), "repeats": str(-(-rows // (len(X) * (length or 1))))}


def _channel_spans(encoding: Encoding) -> list[tuple[float, float]]:
    if (front := encoding.front_end) is None:
        return encoding.ends()
    if front.features.linear(front.length):
        return front.ends()[:: front.features.size(front.length)]
    return [(-1 / scale, 1 / scale) for scale in front.scales]


def _between(low: float, high: float, share: float) -> float:
    value = low + share * (high - low)
    short = float(f"{value:.4g}")
    return short if low <= short <= high else value


def _literal(value: object) -> str:
    return pprint.pformat(value, width=100, compact=True).replace("\n", "\n    ")
