"""`Body`: the statements of a C function."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from oselm.targets.c.code.storage import Storage, Variable
from oselm.targets.c.code.terms import Term, Type

_INDENT = "    "


class Body:
    """`peak` is the most bits that a value of the type `wide` needs in it, or 0."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.peak, self._depth = 0, 0

    def __str__(self) -> str:
        return "\n".join(line and _INDENT + line for line in self.lines)

    def line(self, text: str = "") -> None:
        """One with no term in it, or only such as `use` gave."""
        self.lines.append(text and _INDENT * self._depth + text)

    def use(self, term: Term) -> str:
        """Its code."""
        self.peak = max(self.peak, term.peak)
        return term.code

    def extend(self, other: "Body") -> None:
        """Go on with another's statements."""
        self.peak = max(self.peak, other.peak)
        for line in other.lines:
            self.line(line)

    @contextmanager
    def nested(self, opening: str) -> Iterator[None]:
        """Between braces."""
        self.line(f"{opening} {{".lstrip())
        self._depth += 1
        yield
        self._depth -= 1
        self.line("}")

    def loop(self, index: str, count: int) -> AbstractContextManager[None]:
        """From 0 to just under `count`."""
        return self.nested(f"for (size_t {index} = 0; {index} < {count}; {index}++)")

    def when(self, condition: Term) -> AbstractContextManager[None]:
        """An `if`."""
        return self.nested(f"if ({self.use(condition)})")

    def let(self, name: str, value: Term) -> Term:
        """Give a value a name."""
        local = Term.named(name, value.low, value.high)
        self.line(f"const {local.type} {name} = {self.use(_assignable(value, local.type))};")
        return local

    def variable(self, name: str, low: int, high: int, first: Term | int = 0) -> Term:
        """A local that stays within these bounds, as the caller knows."""
        local = Term.named(name, low, high)
        self.line(f"{local.type} {name} = {self.use(_assignable(Term.of(first), local.type))};")
        return local

    def assign(self, local: Term, value: Term) -> None:
        """Change such a local."""
        value = value.within(local.low, local.high)
        self.line(f"{local.code} = {self.use(_assignable(value, local.type))};")

    def add(self, local: Term, value: Term) -> None:
        """Add to it."""
        if local.type == Type.WIDE:
            self.assign(local, local + value)
        else:
            self.line(f"{local.code} += {self.use(_assignable(value, local.type))};")

    def store(self, variable: Variable, value: Term, *indices: str) -> None:
        """Write an element, which must hold the value."""
        self.store_at(variable.storage, variable.at(*indices), value)

    def store_at(self, storage: Storage, place: str, value: Term) -> None:
        """The same for any lvalue."""
        statement, held = storage.written(place, value)
        self.use(held)
        self.line(statement)


def _assignable(value: Term, kind: Type) -> Term:
    """C itself widens an integer."""
    return value if value.type < kind < Type.WIDE else value.cast(kind)
