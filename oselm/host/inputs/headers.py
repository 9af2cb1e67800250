"""Find a design's columns under the names that later rows give them, and convert the units in those names."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from typing import Callable, Sequence

from .cells import text_of

_STATED_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_PUNCTUATION = re.compile(r"(?<=\d)([\W_]+)(?=\d)|[\W_]+")
_GRAVITY, _DEGREE = 9.80665, math.pi / 180
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "h": 1e2, "k": 1e3, "M": 1e6}


def _prefixed(symbol: str, size: float = 1.0) -> dict[str, float]:
    return {prefix + symbol: factor * size for prefix, factor in _PREFIXES.items()}


#: The units of one quantity each, with their sizes. Scales of temperature are absent: their conversion
#: depends on whether a column holds temperatures or their differences.
_QUANTITIES = [
    {**_prefixed("m/s2"), **_prefixed("m/s/s"), "g": _GRAVITY, "G": _GRAVITY, "mg": _GRAVITY / 1000},
    {"rad/s": 1.0, "deg/s": _DEGREE, "dps": _DEGREE, "mdps": _DEGREE / 1000, "rpm": 6 * _DEGREE},
    {"rad": 1.0, "deg": _DEGREE},
    {**_prefixed("Pa"), **_prefixed("bar", 1e5), "psi": 6894.757293168},
    {**_prefixed("s"), "min": 60.0, "h": 3600.0},
    {"C": 1.0, "degC": 1.0},
    {"F": 1.0, "degF": 1.0},
    *map(_prefixed, ("V", "A", "W", "Wh", "Hz", "N", "Nm", "T", "g", "m", "m/s")),
]


def _plain(name: str) -> str:
    """Without case, spacing or punctuation. Two numbers stay apart, so that `x1_1` is not `x11`."""
    return _PUNCTUATION.sub(lambda found: " " if found[1] else "", name.casefold())


def _parts(name: str) -> tuple[str, str]:
    """A name without the unit in brackets at its end, and that unit in a usual spelling."""
    found = _STATED_UNIT.fullmatch(name)
    if not found:
        return name, ""
    unit = unicodedata.normalize("NFKC", found[2] or found[3] or "").replace("°", "deg").replace("μ", "u")
    return found[1], re.sub(r"[\s^*]", "", unit)


def bare_name(name: str) -> str:
    """What is left of a name without its unit, case, spacing and punctuation."""
    return _plain(_parts(text_of(name))[0])


def matches(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The places in a header that may stand for each of these names. The closest spelling wins.

    A name that nothing resembles is left out. So are several names that resemble one column equally.
    """
    found: dict[str, list[int]] = {}
    spellings: list[Callable[[str], str]] = [str, str.casefold, _plain, bare_name]
    for spelling in spellings:
        if len(found) == len(names):
            break
        taken = {place for places in found.values() for place in places}
        free, wanted = defaultdict(list), defaultdict(list)
        for place, name in enumerate(header):
            if place not in taken:
                free[spelling(text_of(name))].append(place)
        for name in names:
            if name not in found:
                wanted[spelling(text_of(name))].append(name)
        found.update(
            (alike[0], free[key]) for key, alike in wanted.items() if key and len(alike) == 1 and key in free
        )
    return found


def with_unit(name: str, unit: str | None) -> str:
    """A name with any unit that was stated apart from it."""
    return f"{name} [{unit}]" if unit else name


def unit_factor(given: str, own: str) -> float | None:
    """What brings a column that is named `given` to the unit in the design's `own` name for it.

    It is 1 unless both state a unit, and None if no conversion between the two is known.
    """
    source, target = _parts(given)[1], _parts(own)[1]
    if not (source and target) or given in (own.upper(), own.lower()):
        return 1.0
    for sizes in _QUANTITIES:
        if source in sizes and target in sizes:
            return sizes[source] / sizes[target]
    return 1.0 if source.casefold() == target.casefold() else None
