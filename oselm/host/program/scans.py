"""Routines with registers, over many samples: as a loop of Python, or in NumPy where they soon forget."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, Callable, Iterable, Mapping, Sequence

import numpy as np

from .operations import Batch, Constant, Element, Index, Input, Reduction, Register, Routine, Text, Value

_LONE = Batch({}, (), object)
_FUNCTIONS = {"total": "sum", "least": "min", "greatest": "max"}


def cleared(registers: Iterable[Register]) -> dict[str, Any]:
    """A state in which they are all 0. A vector is a list."""
    return {each.name: [0] * each.length if each.length else 0 for each in registers}


class Scan:
    """Some routines, one after the other for each sample, written out as one loop.

    The inputs that are `varying` have a value for each sample. Any other is an output of an earlier routine,
    or stands in the state with the registers. It reports the outputs that are `told`, and ends after the
    first sample whose output `until` is true.
    """

    def __init__(
        self, routines: Sequence[Routine], varying: Sequence[str], told: Sequence[str], until: str = ""
    ) -> None:
        self._varying, given = varying, set(varying)
        self._lines: list[str] = []
        self._known: dict[Value, Any] = {}
        held: dict[str, None] = {}
        for routine in routines:
            held.update(
                (own.name, None) for own in routine.names if isinstance(own, Input) and own.name not in given
            )
            self._write(routine)
            given.update(routine.outputs)
        changed = [state.name for routine in routines for state in routine.updates]
        source = [
            f"def scan(state, {', '.join(varying)}):",
            "    found = []",
            *(f"    {name} = state[{name!r}]" for name in held),
            f"    for {', '.join(varying)}, in zip({', '.join(varying)}):",
            *(f"        {line}" for line in self._lines),
            f"        found.append(({', '.join(told)},))",
            *([f"        if {until}: break"] if until else []),
            *(f"    state[{name!r}] = {name}" for name in changed),
            "    return found",
        ]
        scope: dict[str, Any] = {}
        exec("\n".join(source), scope)
        self._scan: Callable[..., list[tuple[Any, ...]]] = scope["scan"]

    def run(self, given: Mapping[str, Sequence[Any]], state: dict[str, Any]) -> list[tuple[Any, ...]]:
        """The outputs of each sample that it took, from lists of Python's integers. The `state` moves on."""
        return self._scan(state, *(given[name] for name in self._varying))

    def _write(self, routine: Routine) -> None:
        self._known = {}
        results = {**routine.outputs, **{state.name: new for state, new in routine.updates.items()}}
        if results:
            values = [self._whole(value) for value in results.values()]
            self._lines.append(f"{', '.join(results)} = {', '.join(map(str, values))}")

    def _whole(self, value: Value) -> Any:
        """A scalar, which gets a line of its own; or a list."""
        if isinstance(value, Input):
            return Text(value.name)
        if value.length:
            return f"[{self._at(value, Text('i'))} for i in range({value.length})]"
        if value not in self._known:
            if isinstance(value, Element):
                found = self._at(value.vector, self._whole(value.position))
            elif isinstance(value, Reduction):
                found = f"{_FUNCTIONS[value.kind]}({self._whole(value.operands[0])})"
            else:
                found = value.compute(_LONE, *map(self._whole, value.operands))
            self._known[value] = found if isinstance(value, Constant) else Text(f"v{len(self._lines)}")
            if not isinstance(value, Constant):
                self._lines.append(f"{self._known[value]} = {found}")
        return self._known[value]

    def _at(self, value: Value, index: Any) -> Any:
        """An element of a vector, as one expression."""
        if not value.length:
            return self._whole(value)
        if isinstance(value, Input):
            return Text(f"{value.name}[{index}]")
        if isinstance(value, Index):
            return Text(str(index))
        return value.compute(_LONE, *(self._at(each, index) for each in value.operands))


def settled(routine: Routine, given: Mapping[str, Any], count: int, state: dict[str, Any]) -> dict[str, Any]:
    """The outputs for one or more samples, of a routine whose registers depend on only the last few.

    All are computed at once, each from a guess of its registers, until that is what the one before leaves.
    """
    whole, dtype = _with_updates_told(routine), np.int64 if routine.working_bits <= 64 else object
    guess = {
        own.name: np.array(state[own.name], dtype)[..., None].repeat(count, -1) for own in routine.updates
    }
    while True:
        found, has_moved = whole.run({**given, **guess}, (count,)), False
        for name, before in guess.items():
            after = found[f"next {name}"][..., :-1]
            if not np.array_equal(before[..., 1:], after):
                before[..., 1:], has_moved = after, True
        if not has_moved:
            state.update((name, found[f"next {name}"][..., -1].tolist()) for name in guess)
            return found


@lru_cache(maxsize=8)
def _with_updates_told(routine: Routine) -> Routine:
    updates = {f"next {own.name}": new for own, new in routine.updates.items()}
    return Routine(routine.name, {**routine.outputs, **updates})
