"""What the files for an existing design are. The design settles most of that."""

from collections.abc import Sequence

from oselm.dataset.columns.features import loosely
from oselm.dataset.columns.labels import names_normal
from oselm.dataset.files.gathering import Gathered, Labels
from oselm.dataset.files.names import sample_classes, stem, subfolders, unnumbered
from oselm.dataset.tables.table import clean, is_number
from oselm.model.design.encoding import Encoding
from oselm.options.reading import FileOptions


def label_names(found: Gathered, encoding: Encoding, options: FileOptions) -> Labels | None:
    """The labels of files that have no column for them, if their names or those of their folders tell.

    A mere number, such as that of a batch, counts only where the design's labels were such names.
    """
    if found.labels and options.get("files") != "parts":
        return found.labels
    folders, stems = subfolders(found.files), [stem(parts[-1]) for parts in found.files]
    parents = [clean(parts[-2]) if len(parts) > 1 else "" for parts in found.files]
    by_folder = [Labels([name or "" for name in folders], "folder")] * all(folders)
    by_file = Labels(stems, "file")
    choices = [*by_folder, by_file, Labels(parents, "folder"), Labels([*map(unnumbered, stems)], "file")]
    choices += [Labels(sample_classes(stems), "file")] * (encoding.recorded is not None)
    choices.sort(key=lambda labels: labels.origin != encoding.label_from)
    insists = options.get("files") == "classes"
    if options.get("files") == "parts":
        return None
    for labels in choices:
        is_trusted = insists or labels.origin == encoding.label_from or not any(map(is_number, labels.names))
        if is_trusted and all(labels.names) and _are_labels(labels.names, encoding, options):
            return labels
    if insists or (encoding.label_from and encoding.task == "classify"):
        return (by_folder or [Labels(parents, "folder") if encoding.label_from == "folder" else by_file])[0]
    return None


def _are_labels(names: Sequence[str], encoding: Encoding, options: FileOptions) -> bool:
    if encoding.task == "classify":
        return set(map(loosely, names)) <= set(map(loosely, encoding.classes))
    return encoding.task == "anomaly" and normal_name(names, encoding, options) is not None


def normal_name(names: Sequence[str], encoding: Encoding, options: FileOptions) -> str | None:
    """The one of these names that stands for ordinary rows."""
    if (given := options.get("normal")) is not None:
        return names_normal(names, given)
    return (encoding.normal and names_normal(names, encoding.normal)) or names_normal(names, None)
