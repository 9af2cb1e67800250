"""Routines with registers, over many samples: as a loop of Python, or in NumPy where they soon forget."""

from __future__ import annotations

from collections import Counter
from typing import Any, Callable, Iterable, Mapping, Sequence

import numpy as np

from .operations import (
    Batch,
    Constant,
    Element,
    Index,
    Input,
    Lookup,
    Reduction,
    Register,
    Routine,
    Text,
    Value,
)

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
        self._shared: set[Value] = set()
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
        results = {**routine.outputs, **{state.name: new for state, new in routine.updates.items()}}
        readers = Counter([*(each for value in routine.names for each in value.operands), *results.values()])
        self._known, self._shared = (
            {},
            {value for value, count in readers.items() if count > 1 and value.name},
        )
        if results:
            values = [self._whole(value) for value in results.values()]
            self._lines.append(f"{', '.join(results)} = {', '.join(map(str, values))}")

    def _whole(self, value: Value) -> Any:
        """A scalar or a list, which gets a line of its own."""
        if isinstance(value, (Input, Constant)):
            return Text(value.name) if isinstance(value, Input) else value.value
        if value not in self._known:
            if value.length:
                found = f"[{self._computed(value, Text('i'))} for i in range({value.length})]"
            elif isinstance(value, Element):
                found = self._at(value.vector, self._whole(value.position))
            elif isinstance(value, Reduction):
                found = f"{_FUNCTIONS[value.kind]}({self._whole(value.operands[0])})"
            else:
                found = value.compute(_LONE, *map(self._whole, value.operands))
            self._known[value] = Text(f"v{len(self._lines)}")
            self._lines.append(f"{self._known[value]} = {found}")
        return self._known[value]

    def _at(self, value: Value, index: Any) -> Any:
        """An element of a vector. Only one that has a name and several readers is worth a list."""
        if not value.length:
            return self._whole(value)
        if isinstance(value, Input) or (
            value in self._shared and not (value.is_flag or isinstance(value, Lookup))
        ):
            return Text(f"{self._whole(value)}[{index}]")
        return self._computed(value, index)

    def _computed(self, vector: Value, index: Any) -> Any:
        if isinstance(vector, Index):
            return Text(str(index))
        return vector.compute(_LONE, *(self._at(each, index) for each in vector.operands))


class Settling:
    """A routine whose registers depend on only the last few samples, for many samples at once.

    Each register in turn is computed from a guess of its values, until that is what the samples before leave.
    So none may follow from one that is updated before it.
    """

    def __init__(self, routine: Routine) -> None:
        self._outputs = Routine(routine.name, routine.outputs)
        self._updates = [(own, Routine(own.name, {"next": new})) for own, new in routine.updates.items()][
            ::-1
        ]
        bits = routine.working_bits
        self._dtype = next(
            (each for each in (np.int16, np.int32, np.int64) if bits < np.iinfo(each).bits), object
        )

    def run(self, given: Mapping[str, Any], count: int, state: dict[str, Any]) -> dict[str, Any]:
        """The outputs for one or more samples. The `state` moves on."""
        known = {name: np.ascontiguousarray(each, self._dtype) for name, each in given.items()}
        for register, update in self._updates:
            guess = known[register.name] = np.zeros(
                (register.length, count) if register.length else count, self._dtype
            )
            guess[..., 0], is_settled = state[register.name], False
            while not is_settled:
                after = update.run(known, (count,), self._dtype)["next"]
                is_settled = register not in update.names or np.array_equal(guess[..., 1:], after[..., :-1])
                guess[..., 1:] = after[..., :-1]
            state[register.name] = after[..., -1].tolist()
        return self._outputs.run(known, (count,), self._dtype)
