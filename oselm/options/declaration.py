"""`Option`, which declares an option beside its type: `hidden: Annotated[int, Option(...)]`.

Its check, its flag and help on the command line, and its spelling in a printed command all follow from that.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any, get_type_hints

from oselm.options.values import Values, several

#: Titles of `--help`. The first of them comes before all others, and the last after them.
USUAL, MODEL, DEVICE, RESEARCH = (
    "the usual options",
    "the model",
    "the device",
    "formats, and the paper's methods",
)


def _plainly(given: Any) -> list[str]:
    return [*map(str, several(given))]


@dataclass(frozen=True, repr=False)
class Option:
    """One with no `metavar` and no choices is a switch, which takes no value on the command line."""

    values: Values
    metavar: str | None
    help: str
    _: KW_ONLY
    #: The title that `--help` shows it under.
    group: str | None = None
    repeats: bool = False
    #: Whether a switch also has a `--no-` form, and None leaves it open.
    negates: bool = False
    #: Whether `tune` takes this option of a core too.
    of_tune: bool = False
    #: The one method that it belongs to.
    method: str | None = None
    #: The help of `run`, where that differs.
    later_help: str | None = None
    #: The words that give a value on the command line, each after the flag.
    spell: Callable[[Any], list[str]] = _plainly

    def __repr__(self) -> str:
        return repr(self.help)

    @property
    def is_switch(self) -> bool:
        """Whether its flag stands alone."""
        return self.metavar is None and self.values.choices is None

    def words(self, name: str, given: Any) -> list[str]:
        """Those of a command that gives it this value."""
        flag = flag_of(name)
        if given is None:
            return []
        if self.is_switch:
            return [flag] if given else [flag_of(f"no_{name}")] * self.negates
        return [
            word
            for value in self.spell(given)
            for word in ([f"{flag}={value}"] if value.startswith("-") else [flag, value])
        ]


def flag_of(name: str) -> str:
    """A keyword as the command line spells it."""
    return "--" + name.replace("_", "-")


@cache
def declared(holder: type) -> dict[str, Option]:
    """The options of a dataclass or a TypedDict, by their keywords."""
    hints = get_type_hints(holder, include_extras=True).items()
    return {name: hint.__metadata__[0] for name, hint in hints if hasattr(hint, "__metadata__")}


def check_values(holder: type, given: Mapping[str, Any], error: type[Exception]) -> None:
    """Refuse a value that its option cannot take. An option that is not `given` is passed over."""
    for name, option in declared(holder).items():
        if name in given:
            for value in several(given[name]) if option.repeats else [given[name]]:
                if objection := option.values.objection(value):
                    raise error(f"{flag_of(name)} {objection}")


def check_keywords(function: str, given: Iterable[str], holder: type) -> None:
    """Refuse a keyword that is none of these options, as Python does for a named one."""
    for name in given:
        if name not in declared(holder):
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
