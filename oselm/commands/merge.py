"""`oselm merge`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

from threadpoolctl import threadpool_limits

from oselm.field.sites import merged, merged_memory
from oselm.host.files import turn_at, write_together
from oselm.host.states.state_file import check_replaceable
from oselm.options.commands import command
from oselm.options.declaration import several
from oselm.rtl.shell.ports import stream_layout
from oselm.store.folder import read_design
from oselm.store.results import OfDesign
from oselm.store.states import loaded_start, saving
from oselm.support.errors import DataError, DesignError
from oselm.support.workers import track


class _OfSites(TypedDict, total=False):
    threshold: float
    """A detector's threshold that suits all the sites, if any state was commissioned."""


class MergeResult(OfDesign, _OfSites):
    """What `oselm merge --json` prints."""

    merged: int
    """The number of states."""
    output: str
    """The state that was written."""
    kept: str | None
    """Where the state that `output` held is kept, if it would have been lost."""


@command("merge")
def merge(
    folder: str | Path,
    states: Sequence[str | Path],
    output: str | Path,
    *,
    binary: bool = False,
    progress: bool = False,
) -> MergeResult:
    """Join what several devices have learned, each with the same weight, into the state file `output`.

    The parameters are the options of `oselm merge`.

    Returns
    -------
    MergeResult
        What `--json` prints.

    Raises
    ------
    ValueError
        For a state that is damaged or another design's, or rather than replace an input.

    Examples
    --------
    With the folder that the example of `design` writes:

    >>> import oselm
    >>> for name in ("a.json", "b.json"):
    ...     _ = oselm.run("core", train="iris", save_state=name)
    >>> oselm.merge("core", ["a.json", "b.json"], "both.json")["merged"]
    2
    """
    design, paths, output = read_design(Path(folder)), [*map(Path, several(states))], Path(output)
    if design.certificate is None:
        raise DesignError(
            f"only states of method proven can be merged and checked, and this is {design.method}"
        )
    if len(paths) < 2:
        raise DataError(
            f"merging takes two states or more, and here {'is one' if paths else 'are none'}; give more"
        )
    if not output.parent.is_dir() or (output.exists() and not output.is_file()):
        raise DataError(f"cannot write {output}: give the name of a plain file in an existing folder")
    if output.exists() and any(path.exists() and path.samefile(output) for path in paths):
        raise DataError(f"{output} is one of the states to merge; give another name for the result")
    layout = stream_layout(design)
    check_replaceable(output, layout)
    starts = [
        loaded_start(path, design, Path(folder)) for path in track(paths, "merging", len(paths), progress)
    ]
    with threadpool_limits(1):  # the last bits of a BLAS result depend on the number of threads
        state = merged(design, (start.state for start in starts))
        memory = merged_memory(design, state, [(start.state, start.memory) for start in starts])
    with turn_at(output):
        save = saving(output, design, state, memory, binary, [start.source for start in starts])
        write_together(save.files)
    notes, site = [*next((start.notes for start in starts if start.notes), ()), *save.notes], memory.threshold
    found: _OfSites = (
        {} if site is None else {"threshold": math.ldexp(site, -design.formats["score"].fraction_bits)}
    )
    return {
        "merged": len(paths),
        "output": str(output),
        "kept": save.kept,
        "design_hash": design.digest(),
        **found,
        "notes": notes,
    }
