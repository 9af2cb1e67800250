"""The state that a model starts from, and the one that it saves."""

import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from oselm.bitwidth.checker import invariants_of
from oselm.host.states.state_file import (
    NO_MEMORY,
    ForeignState,
    RuleMemory,
    StateError,
    encode_state,
    fingerprint,
    kept_note,
    load_state,
    to_keep,
)
from oselm.model.algorithms.updates import State
from oselm.model.design.schema import Design
from oselm.model.program.sensor import rules_of
from oselm.rtl.shell.ports import stream_layout
from oselm.store.folder import DESIGN_FILE, STATE_FILE, read_design
from oselm.support.errors import DesignError
from oselm.targets.c.library import state_image

#: The states that a design may carry.
OwnState = Literal["trained", "initial"]
Origin = Literal["trained", "initial", "loaded"]


class Ancestor(NamedTuple):
    """A state that another was learned from: its fingerprint, and the count of its save."""

    fingerprint: str
    number: int


class Start(NamedTuple):
    """A state, where it is from, any warning, and what the rules of the field have kept with it."""

    origin: Origin
    state: State
    notes: list[str]
    memory: RuleMemory = NO_MEMORY
    #: The count of the save, for the bytes of the C library.
    number: int = 0

    @property
    def source(self) -> Ancestor:
        """The state as an ancestor of a later save."""
        return Ancestor(fingerprint(*self.state, self.memory), self.number)


def own_start(folder: Path, design: Design, wanted: OwnState | None) -> Start:
    """The design's state that is `wanted`, or else its trained one if it has one."""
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


def loaded_start(path: Path, design: Design, folder: Path | None = None) -> Start:
    """A saved state, which must satisfy the invariants of any certificate.

    If it belongs to a design that `folder` has kept, the error names that one.
    """
    try:
        P, beta, notes, memory, number = load_state(path, stream_layout(design))
    except ForeignState as error:
        for kept in error.kept_in(folder) if folder else ():
            with suppress(DesignError):
                if error.fits(stream_layout(read_design(kept))):
                    raise StateError(
                        f"{error.problem}; its design was replaced and is kept, so give "
                        f"{shlex.quote(str(kept))} in place of {shlex.quote(str(folder))}"
                    ) from None
        raise
    if cause := rules_of(design).misfit(memory.counts):
        raise StateError(f"{path} is damaged: {cause}; restore it from a copy")
    if design.certificate and (cause := invariants_of(design).violation(P, beta)):
        raise StateError(
            f"{path} lies outside what the proof covers: {cause}; load a state that this design learned"
        )
    return Start("loaded", State(P, beta), notes, memory, number)


def check_binary(design: Design, binary: bool) -> None:
    """Refuse, before the work, to save the bytes of a C library that cannot exist."""
    if binary and design.method != "proven":
        raise DesignError(
            f"--binary is for the C library, which needs method proven, not {design.method}; drop it"
        )


class Saving(NamedTuple):
    """The files of a save, in the order to write them. One may be the copy of a state that is `kept`."""

    files: dict[Path, bytes]
    kept: str | None
    notes: list[str]


def saving(
    path: Path, design: Design, state: State, memory: RuleMemory, binary: bool, sources: Sequence[Ancestor]
) -> Saving:
    """The save of a state that was learned from `sources`. A `binary` one counts as the save after those.

    The caller has its `turn_at` the path.
    """
    layout = stream_layout(design)
    if binary:
        content = state_image(design, state, memory, max(each.number for each in sources) + 1)
    else:
        content = encode_state(layout, *state, memory)
    copy = to_keep(path, layout, {fingerprint(*state, memory), *(each.fingerprint for each in sources)})
    notes = [kept_note(path, kept) for kept in copy]
    return Saving({**copy, path: content}, next(map(str, copy), None), notes)
