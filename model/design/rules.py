"""A design's rules of the field, on the core's integers."""

from oselm.host.field.commissioning import raw_threshold
from oselm.host.field.margin import Margin
from oselm.model.design.schema import Design


def raw_score(design: Design, threshold: float) -> int:
    """A detector's threshold, from a number that may be infinite."""
    return raw_threshold(threshold, design.formats["score"].fraction_bits, design.formats["score"].maximum)


def margin_rule(design: Design, margin: float) -> Margin:
    """From a margin in the user's units."""
    y, t, encoding = design.formats["y"], design.formats["t"], design.encoding
    return Margin.of(margin, y.fraction_bits, t.fraction_bits, encoding.target_low, encoding.target_high)
