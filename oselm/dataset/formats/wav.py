"""WAV files, through SciPy. Whole samples stay the converter's own counts, about zero."""

import io
import re
import struct
import warnings

import numpy as np

from oselm.dataset.tables.account import Form
from oselm.dataset.tables.limits import check_columns, check_size
from oselm.dataset.tables.table import Grid, NoRows, Table
from oselm.support.errors import DataError

_START = re.compile(rb"(RIFF|RIFX|RF64)....WAVE", re.DOTALL)
_CURE = "convert it to plain PCM, as by `sox IN.wav -e signed OUT.wav`"


def is_wav(content: bytes) -> bool:
    """Whether a file starts as WAV does."""
    return _START.match(content) is not None


def read_wav(source: str, content: bytes, form: Form) -> Table:
    """A column for each channel."""
    from scipy.io import wavfile  # slow to import

    width, content, notes = _whole_frames(source, content)
    try:
        with warnings.catch_warnings(action="ignore"):  # of the chunks that hold no sound
            rate, samples = wavfile.read(io.BytesIO(content))
    except MemoryError:
        raise
    except Exception as error:  # it has no class of error
        raise DataError(
            f"{source} is a damaged or compressed WAV file ({str(error)[:60]}); {_CURE}"
        ) from None
    if not len(samples):
        raise NoRows(f"{source} has no samples")
    is_float = samples.dtype.kind == "f"
    if samples.dtype.kind == "u":  # 8 bits have their zero at 128
        samples = (samples ^ np.uint8(128)).view(np.int8)
    elif is_float and (gaps := np.isnan(samples)).any():  # some kinds of NaN warn at every use
        samples = np.where(gaps, np.nan, samples)
    elif not is_float and width < samples.itemsize:  # SciPy fills the low bytes with zeros
        samples = samples >> 8 * (samples.itemsize - width)
    channels = samples.astype(samples.dtype.newbyteorder("="), copy=False).reshape(len(samples), -1).T
    check_columns(source, len(channels))
    return Table(
        source,
        tuple(f"channel {number}" for number in range(1, len(channels) + 1)),
        False,
        Grid(list(channels), len(samples)),
        range(1, len(samples) + 1),
        {**form, "samples": "float" if is_float else f"{8 * width}-bit"},
        notes=notes,
        unit="row",
        is_measured=True,
        rates=[float(rate) or None],
        full_scale=1.0 if is_float else 2.0 ** (8 * width - 1),
    )


def _whole_frames(source: str, content: bytes) -> tuple[int, bytes, list[str]]:
    """The bytes of a sample, and the file with its true length, which a recorder may not have written."""
    order, at, frame, channels = ">" if content.startswith(b"RIFX") else "<", 12, 0, 0
    while at + 8 <= len(content):
        name, size = struct.unpack_from(f"{order}4sI", content, at)
        at += 8
        if name == b"fmt " and at + 16 <= len(content):
            channels, frame = struct.unpack_from(f"{order}2xH8xH", content, at)
        if name == b"data" and 0 < channels <= frame:
            present = len(content) - at
            check_size(source, min(size or present, present) // frame, 0, channels)
            if content.startswith(b"RF64") or (0 < size <= present and not size % frame):
                return frame // channels, content, []
            size = min(size or present, present) // frame * frame
            lengths = (struct.pack(f"{order}I", count) for count in (at + size - 8, size))
            mended = b"".join(
                (content[:4], next(lengths), content[8 : at - 4], next(lengths), content[at : at + size])
            )
            note = f"the header of {source} gives a wrong length; its {size // frame:,} whole rows are read"
            return frame // channels, mended, [note]
        at += size + size % 2
    raise DataError(f"{source} is a damaged WAV file, with no format or no data; fetch it again")
