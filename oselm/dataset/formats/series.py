"""The .ts files of sktime: a line for each series, with colons between its channels and its label."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from oselm.dataset.formats.delimited import text_lines
from oselm.dataset.formats.instrument import Collector
from oselm.dataset.formats.layout import Record
from oselm.dataset.tables.account import Form
from oselm.dataset.tables.table import NoRows, Table, clean
from oselm.support.errors import DataError

_START = re.compile(
    rb"(?:\s|[#%][^\r\n]*+)*+@(problemname|timestamps|univariate|classlabel)\b", re.IGNORECASE
)


def is_series(content: bytes) -> bool:
    """Whether text starts as that format does."""
    return _START.match(content) is not None


def read_series(source: str, content: bytes, form: Form, skip_bad: bool, *, as_takes: bool) -> Table:
    """Each series is one row, by time and then by channel; or with `as_takes` one take of a signal."""
    stripped = enumerate(map(str.strip, text_lines(content)), 1)
    lines = ((number, line) for number, line in stripped if line and line[0] not in "#%")
    settings = _settings(source, lines)
    if settings.get("timestamps", [])[:1] == ["true"]:
        raise DataError(
            f"{source} has a time beside each value, which is not read; save it without timestamps"
        )
    labels = int(any(settings.get(key, [])[:1] == ["true"] for key in ("classlabel", "targetlabel")))
    collector, every = Collector(source, skip_bad), []
    classes = settings.get("classlabel", [])[1:]
    for number, line in lines:
        parts = line.split(":")
        channels, label = (
            [part.split(",") for part in parts[: len(parts) - labels]],
            parts[len(parts) - labels :],
        )
        if len({*map(len, channels)}) != 1:
            collector.refuse(number, "not a label after channels of one length")
        elif classes and label and clean(label[0]).lower() not in classes:
            collector.refuse(number, f"{label[0][:40]!r} is not among the classes of @classLabel")
        else:
            every.append((number, channels, label))
    if not every:
        raise NoRows(f"{source} has no series")
    count, length = Counter((len(each), len(each[0])) for _, each, _ in every).most_common(1)[0][0]

    def rows() -> Iterator[Record]:
        for number, channels, label in every:
            steps = zip(*channels, strict=True)
            if len(channels) != count:
                collector.refuse(number, f"{len(channels)} channels where the others have {count}")
            elif as_takes:
                yield from ((number, [*step, *label]) for step in steps)
            elif len(channels[0]) != length:
                raise DataError(
                    f"{source}, line {number}: a series of {len(channels[0])} values among those of "
                    f"{length}; "
                    "give --window, which cuts series of any length"
                )
            else:
                yield number, [*chain.from_iterable(steps), *label]

    names = [f"channel {number}" for number in range(1, count + 1)]
    names = names if as_takes else [f"{name}[{at}]" for at in range(length) for name in names]
    breaks = [number for number, _, _ in every] * as_takes
    table = collector.table(
        [*names, *["label"] * labels], rows(), form, targets=labels, breaks=breaks, is_measured=True
    )
    return replace(table, has_header=False)


def _settings(source: str, lines: Iterator[tuple[int, str]]) -> dict[str, list[str]]:
    settings: dict[str, list[str]] = {}
    for number, line in lines:
        key, *values = line.lower().split()
        if key == "@data":
            return settings
        if not key.startswith("@"):
            raise DataError(f"{source}, line {number}: values above the line @data; add that line")
        settings[key[1:]] = [*map(clean, values)]
    raise DataError(f"{source} has no @data line; give the whole file")
