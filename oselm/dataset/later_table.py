"""Later files as one table, in which a design's columns are found."""

from oselm.dataset.columns.matching import locate
from oselm.dataset.files.gathering import gather
from oselm.dataset.files.listing import Listing
from oselm.dataset.files.named_labels import label_names
from oselm.dataset.files.samples import whole_samples
from oselm.dataset.signal.rates import is_near
from oselm.dataset.tables.limits import check_size
from oselm.dataset.tables.table import Table
from oselm.model.design.encoding import Encoding
from oselm.options.reading import FileOptions, Kind, Sources
from oselm.options.values import several
from oselm.support.errors import DataError


def located(
    sources: Sources | Listing, encoding: Encoding, options: FileOptions
) -> tuple[Table, Encoding, dict[str, int], list[str]]:
    """The table, the encoding that suits it, the place of each of the design's columns, and notes."""
    found, given = gather(sources, options, encoding), options.get("files")
    table, window, shape = found.table, encoding.window, encoding.sample_files
    if given == "samples" and shape is None:
        raise DataError("this design was not made from a file per sample; drop --files samples")
    if options.get("normal") is not None and encoding.task != "anomaly":
        raise DataError(f"--normal belongs to task anomaly, and this design's is {encoding.task}; drop it")
    if (
        window
        and encoding.is_flat
        and len(table.columns) >= len(encoding.features) * window.length > len(encoding.columns)
    ):
        encoding, shape = encoding.flattened(), None  # a sample in each row
    check_size(table.source, len(table.rows), 0, len(table.columns))
    named = [table.find(column) for column in several(options.get("label"))]
    if named and len(named) != max(len(encoding.labels), 1):
        raise DataError(
            f"--label names {len(named)} columns, and the design has {len(encoding.labels)}; give each once"
        )
    if named and not encoding.labels:
        encoding = _with_label(encoding, table.columns[named[0]], named[0])
    places, notes = locate(table, encoding, by_position=bool(options.get("by_position")))
    places |= dict(zip(encoding.labels, named, strict=False))
    for name in encoding.features:
        if name not in places:
            raise DataError(
                f"{table.source} lacks the design's column {name!r}; add or rename it, or give --by-position"
            )
        if places[name] in named:
            raise DataError(f"--label names {name!r}, which is a feature of the design; give another column")
    if shape and window:
        _check_sample_rates(table, encoding)
        axis = places.get(shape.axis or "")
        shape = shape.model_copy(update={"axis": None if axis is None else table.columns[axis]})
        found = found._replace(table=whole_samples(table, window.length, shape, axis, options))
    has_column = bool(named) or table.targets > 0 or any(name in places for name in encoding.labels)
    labels = (
        None
        if has_column and given != "classes" and options.get("names") is None
        else label_names(found, encoding, options)
    )
    kind: Kind = "samples" if shape else "classes" if labels else "parts"
    table = found.read_as(kind, labels, (*encoding.labels, "label")[0])
    if labels:
        encoding = (
            encoding if encoding.labels else _with_label(encoding, table.columns[-1], len(encoding.columns))
        )
        places[encoding.labels[0]] = len(table.columns) - 1
    return table, encoding, places, notes


def _check_sample_rates(table: Table, encoding: Encoding) -> None:
    own = encoding.recorded.rate if encoding.recorded else None
    for source, rate in zip(table.file_names(), table.rates, strict=False):
        if own and rate and not is_near(rate, own):
            raise DataError(
                f"{source} has {rate:.5g} Hz, and the design {own:g} Hz; a file that is one sample is not "
                "resampled, so do that first"
            )


def _with_label(encoding: Encoding, name: str, place: int) -> Encoding:
    """A detector that was designed without marks, as if its table had had them in this column."""
    columns = [*encoding.columns]
    if name not in columns or not encoding.has_header:
        name += "'" * (name in columns)
        columns.insert(place, name)
    return encoding.model_copy(update={"columns": tuple(columns), "labels": (name,)})
