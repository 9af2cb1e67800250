"""The rules of the field in a C library, and the seal on all that a state saves."""

import math
from collections.abc import Iterable

from oselm.host.program.operations import Input, Routine
from oselm.host.program.safeguards import COUNT_BITS
from oselm.model.program.sensor import Sensor
from oselm.targets.c.expressions import Expression
from oselm.targets.c.routines import Given, RoutineCode, Storeroom, inputs_of
from oselm.targets.c.statements import Body, Storage, Variable

_DECISION = "self->decision."
#: The public type of a class's number.
_LABEL_TYPE = "uint16_t"
#: The outputs that a user sees. The templates read one more.
_PUBLIC, _SETTLES = ("failed", "winner", "lead", "alarm", "commissioning"), "settles"
#: A turn of the loop that sums a long array takes so many values.
_SUMMED = 8


def rule_bodies(sensor: Sensor, room: Storeroom) -> dict[str, Body]:
    """By the names that the templates know. The `room` must have any window, and gets the registers."""
    rules, variables = sensor.program.rules, room.variables
    for state in rules.counts:
        storage = Storage(room.stem, *state.span, f"int{COUNT_BITS}_t")
        shape = (state.length,) if state.length else ()
        variables[state.name] = Variable(state.name, storage, shape, is_sealed=True)
    room.member("failed", Input("failed"), _DECISION)
    if "winner" in rules.decide.outputs:
        storage = Storage(room.stem, *rules.decide.outputs["winner"].span, _LABEL_TYPE)
        variables["winner"] = Variable("label", storage, path=_DECISION)

    needed = {*_PUBLIC, _SETTLES, *(each.name for own in rules.routines for each in inputs_of(own))}
    bodies = {"decide": _storing(room, rules.decide, needed), "admit": _telling(room, rules.admit, "wanted")}
    if rules.window_watch:
        bodies["watch_window"] = _telling(room, rules.window_watch, "failed")
    elif rules.watch:
        bodies["watch_inputs"] = _storing(room, rules.watch, needed)
    if rules.waiting:
        code = _code(room, rules.waiting)
        bodies["waits"] = _returning(code, code.element(rules.waiting.outputs["awaited"], "number"))
    if sensor.design.detects:
        code = _code(room, rules.decide)
        bodies["commissioning"] = _returning(code, code.scalar(rules.decide.outputs["commissioning"]))
        bodies["design_threshold"] = Body()
        bodies["design_threshold"].store(
            variables["threshold"], Expression.of(Sensor(sensor.design).threshold)
        )
        bodies["take_site"] = Body()
        bodies["take_site"].store(variables["is_of_site"], Expression.of(1))

    bodies["forget"] = Body()
    for member in (room.member(each.name, each) for each in rules.states if not each.is_saved):
        bodies["forget"].line(f"memset(&{member.at()}, 0, sizeof {member.at()});")
    return bodies | {"sum": _sum(each for each in variables.values() if each.is_sealed)}


def _code(room: Storeroom, routine: Routine) -> RoutineCode:
    def given(value: Input) -> Given:
        """The label is a parameter. Any other input is a member of the struct."""
        if value.name == "label":
            return lambda _: Expression.named("label", *value.span)
        return room.member(value.name, value).read

    return RoutineCode(room, routine, {each.name: given(each) for each in inputs_of(routine)})


def _storing(room: Storeroom, routine: Routine, needed: set[str]) -> Body:
    """Run a routine, and keep those of its outputs that are `needed`."""
    code = _code(room, routine)
    for name, term in code.finish(name for name in routine.outputs if name in needed).items():
        path = _DECISION if name in _PUBLIC else "self->"
        code.body.store(room.member(name, routine.outputs[name], path), term)
    return code.body


def _telling(room: Storeroom, routine: Routine, flag: str) -> Body:
    """Run a routine, and return one of its outputs."""
    code = _code(room, routine)
    return _returning(code, code.finish([flag])[flag])


def _returning(code: RoutineCode, term: Expression) -> Body:
    code.body.line(f"return {code.body.use(term)};")
    return code.body


def _sum(sealed: Iterable[Variable]) -> Body:
    """Add the words of some variables to the local `sum`. Each step does, so long loops are unrolled."""
    body = Body()
    for each in sealed:
        storage, count = each.storage, math.prod(each.shape)
        if not each.shape:
            body.line(f"sum += {storage.folded(each.at())};")
            continue
        whole = count - count % _SUMMED if count >= _SUMMED**2 and not storage.limbs else 0
        for first, end, step in ((0, whole, _SUMMED), (whole, count, 1)):
            if first < end:
                start = f"(const {storage} *)&{each.at()}" + f" + {first}" * bool(first)
                opening = f"const {storage} *at = {start}, *end = at + {end - first}; at != end; at += {step}"
                with body.nested(f"for ({opening})"):
                    for place in range(step):
                        body.line(f"sum += {storage.folded(f'at[{place}]')};")
    return body
