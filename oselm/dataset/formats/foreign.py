"""Formats that are known and not read, each with a way to convert it."""

import re

from oselm.support.errors import DataError

_AS_CSV = "give the table as CSV"
_AS_WAV = "convert it, as by `ffmpeg -i IN OUT.wav`"

#: How a file starts, what it is then, and the cure.
_KNOWN = (
    (rb"PAR1", "a Parquet file", "convert it, as by `pandas.read_parquet(IN).to_csv(OUT, index=False)`"),
    (rb"ARROW1", "a Feather file", "convert it, as by `pandas.read_feather(IN).to_csv(OUT, index=False)`"),
    (rb"MATLAB 7", "a MATLAB 7.3 file, in HDF5", "in MATLAB, load it and `save(OUT, '-v7')`"),
    (rb"\x89HDF", "an HDF5 file", "convert it, as by `numpy.save(OUT, h5py.File(IN)[NAME][:])`"),
    (
        rb"TDS[mh]",
        "a TDMS file",
        "convert it, as by `nptdms.TdmsFile.read(IN).as_dataframe().to_csv(OUT, index=False)`",
    ),
    (rb"fLaC", "a FLAC file", "convert it, as by `flac -d IN`, which writes WAV"),
    (rb"OggS", "an Ogg file", _AS_WAV),
    (rb"ID3[\x02-\x04]|\xff[\xfb\xf3]", "an MP3 file", _AS_WAV),
    (rb"FORM....AIF", "an AIFF file", _AS_WAV),
    (rb"\0\0\0.ftyp", "an MP4 or M4A file", _AS_WAV),
    (rb"[\xa3\xbf]iprotected", "Edge Impulse's CBOR", "export the data as JSON"),
    (rb"SQLite format", "a database", _AS_CSV),
    (rb"%PDF", "a PDF file", _AS_CSV),
    (rb"\xfd7zXZ", "packed with xz", "unpack it, as by `xz -d`"),
    (rb"BZh91AY", "packed with bzip2", "unpack it, as by `bzip2 -d`"),
    (rb"\x80[\x04\x05]\x95", "a pickle", _AS_CSV),
    (rb"<\?xml", "XML", _AS_CSV),
    (rb"<!DOCTYPE|<html", "a web page", _AS_CSV),
    (rb'(\[\s*)?\{\s*"', "JSON", _AS_CSV),
)


def refuse_foreign(source: str, content: bytes) -> None:
    """Raise DataError for a file of such a format."""
    for start, what, cure in _KNOWN:
        if re.match(start, content, re.DOTALL):
            raise DataError(f"{source} is {what}, which is not read; {cure}")
