"""The list of --features."""

import re
from collections.abc import Sequence
from typing import Any

from oselm.host.frontend.features import LEAST_BAND_ROWS, FeatureSet, transform_size
from oselm.host.inputs.windows import Window
from oselm.options.values import several
from oselm.support.errors import DataError

_ITEM = re.compile(r"raw|stats|bands(:[1-9][0-9]{0,3})?")
_MOST_DEFAULT_BANDS, _BINS_OF_A_BAND = 64, 4


def feature_items(given: Any) -> list[str]:
    """Those of a text with commas, or of a list."""
    return [item.strip().lower() for text in several(given) for item in str(text).split(",")]


def is_feature_list(given: Any) -> bool:
    """Whether it names some kinds, each once."""
    items = feature_items(given)
    return all(map(_ITEM.fullmatch, items)) and 0 < len(items) == len({item[:5] for item in items})


def default_bands(length: int) -> int:
    """One for every four bins, within limits."""
    return min(max(transform_size(length) // 2 // _BINS_OF_A_BAND, 2), _MOST_DEFAULT_BANDS)


def feature_set(given: str | Sequence[str] | None, window: Window | None) -> FeatureSet | None:
    """That which the option asks of this window."""
    if given is None:
        return None
    items = {kind: count for kind, _, count in (item.partition(":") for item in feature_items(given))}
    if window is None:
        for kind in sorted(items.keys() - {"raw"}):
            raise DataError(f"--features {kind} needs --window; give the rows of one")
        return FeatureSet(raw=True)
    if window.spectrum:
        raise DataError("--features and --spectrum both say what to make of a window; give one")
    bands = int(items["bands"] or default_bands(window.length)) if "bands" in items else 0
    if bands and window.length < LEAST_BAND_ROWS:
        raise DataError(f"--features bands needs {LEAST_BAND_ROWS} rows or more; give a longer --window")
    if bands > (bins := transform_size(window.length) // 2):
        raise DataError(
            f"a window of {window.length:,} rows has {bins:,} bins, too few for --features bands:{bands}; "
            "give fewer bands, or a longer --window"
        )
    return FeatureSet("raw" in items, "stats" in items, bands)
