"""What a front end must store, on any device."""

from oselm.host.frontend.features import transform_size
from oselm.model.frontend.schema import FrontEnd


def front_end_bits(front_end: FrontEnd) -> int:
    """Those of a window of every channel, of one transform, and of the tables."""
    formats, passes = front_end.formats, front_end.features.passes(front_end.length)
    bits = front_end.length * len(front_end.scales) * front_end.word_bits
    bits += sum(
        len(table) * max(map(abs, table)).bit_length() for table in (front_end.offsets, front_end.gains)
    )
    if passes:
        bits += transform_size(front_end.length) * formats[passes[-1]].width
        bits += sum(len(getattr(front_end, name)) * formats[name].width for name in ("taper", "cosines"))
    return bits
