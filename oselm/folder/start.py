"""The state that a model starts from, and the one that it saves."""

from pathlib import Path
from typing import Literal, NamedTuple, get_args

from oselm.bitwidth.checker import invariants_of
from oselm.folder.design_files import DESIGN_FILE, STATE_FILE
from oselm.host.states.state_file import StateError, encode_state, load_state
from oselm.model.algorithms.base import State
from oselm.model.design.schema import Design
from oselm.rtl.ports import stream_layout
from oselm.support.errors import DesignError
from oselm.targets.c.states import state_image

#: The states that a design may carry.
OwnState = Literal["trained", "initial"]
Origin = Literal["trained", "initial", "loaded"]


class Start(NamedTuple):
    """A state, where it is from, any warning, and a site's raw threshold if it has one."""

    origin: Origin
    state: State
    notes: list[str]
    threshold: int | None = None
    #: The count of the save, for the bytes of the C library.
    number: int = 0


def own_start(folder: Path, design: Design, wanted: OwnState | None) -> Start:
    """The design's state that is `wanted`, or else its trained one if it has one."""
    if wanted not in (None, *get_args(OwnState)):
        raise DesignError(f"--state must be trained or initial, not {wanted!r}")
    trained = design.trained_state()
    if wanted == "initial":
        return Start("initial", design.initial_state(), [])
    if design.trained and trained:
        if design.trained.filling != design.encoding.filling():
            raise DesignError(
                f"the fills or marks of missing values in {folder / DESIGN_FILE} have changed since it was "
                "trained; restore them, run `oselm design` again, or give --state initial"
            )
        return Start("trained", trained, [])
    why = (
        "this folder is of an older release"
        if design.method == "proven"
        else f"this is method {design.method}"
    )
    if wanted:
        raise DesignError(f"there is no trained state, as {why}; leave out --state")
    if (folder / STATE_FILE).is_file():
        cure = f"load {folder / STATE_FILE} if it is what you mean"
    else:
        cure = "`oselm run DIR --save-state FILE` writes that one, to be loaded"
    note = f"the model starts from its initial state, not from the one that was scored, as {why}; {cure}"
    return Start("initial", design.initial_state(), [note])


def loaded_start(path: Path, design: Design) -> Start:
    """A saved state, which must satisfy the invariants of any certificate."""
    P, beta, notes, threshold, number = load_state(path, stream_layout(design))
    if design.certificate and (cause := invariants_of(design).violation(P, beta)):
        raise StateError(
            f"{path} lies outside what the proof covers: {cause}; load a state that this design learned"
        )
    return Start("loaded", State(P, beta), notes, threshold, number)


def check_binary(design: Design, binary: bool) -> None:
    """Refuse, before the work, to save the bytes of a C library that cannot exist."""
    if binary and design.method != "proven":
        raise DesignError(
            f"--binary is for the C library, which needs method proven, not {design.method}; drop it"
        )


def saved_bytes(design: Design, state: State, site: int | None, binary: bool, after: int) -> bytes:
    """A state file. A `binary` one counts as the save `after` that number."""
    return (
        state_image(design, state, site, after + 1)
        if binary
        else encode_state(stream_layout(design), *state, site)
    )
