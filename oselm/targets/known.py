"""The one place that picks a target."""

from oselm.model.design.schema import Design
from oselm.support.errors import DesignError
from oselm.targets.pynq_z1.board import PYNQ_Z1
from oselm.targets.target import Target
from oselm.targets.ulx3s.board import ULX3S

DEFAULT_TARGET = PYNQ_Z1


def target_named(name: object) -> Target:
    """With None, the default one."""
    targets = {each.name: each for each in (DEFAULT_TARGET, *ULX3S)}
    if name is not None and not (isinstance(name, str) and name in targets):
        raise DesignError(f"--target must be one of {', '.join(targets)}, not {name!r}")
    return targets.get(str(name), DEFAULT_TARGET)


def target_of(design: Design) -> Target:
    """The target that a design was made for."""
    return target_named(design.target)


def stored_name(target: Target) -> str | None:
    """What a design holds of it. The default one goes unnamed, so that earlier releases read the file."""
    return None if target.name == DEFAULT_TARGET.name else target.name
