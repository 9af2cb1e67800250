"""What lies around the step in a C library: its ports, its rules, and any front end.

The templates name the `bodies`, and hold the functions around them.
"""

from collections.abc import Callable, Iterator
from functools import partial

from oselm.host.program.events import EventRoutines
from oselm.host.program.operations import Input, Routine
from oselm.host.program.stages import Stages
from oselm.model.program.sensor import Sensor
from oselm.targets.c.expressions import Expression, Type
from oselm.targets.c.routines import Given, RoutineCode, Storeroom, inputs_of
from oselm.targets.c.rules import rule_bodies
from oselm.targets.c.statements import Body, Storage

_HANDED = Storage("", -(1 << 31), (1 << 31) - 1)


class SensorCode:
    """It adds to the variables of the `room`, which has those of the step."""

    def __init__(self, sensor: Sensor, room: Storeroom) -> None:
        self._sensor, self._room, self._variables = sensor, room, room.variables
        self.bodies: dict[str, Body] = {}
        #: For each routine of the front end: its name, its turns, and its body.
        self.features: list[tuple[str, int, Body]] = []
        #: The body of each routine from rows to an event's window, and the values that those hand on.
        self.hearing: dict[str, Body] = {}
        self.handed: list[str] = []
        if sensor.program.front_end:
            self._front_end(sensor.program.front_end)
        self.rules = rule_bodies(sensor, room)
        self._ports()

    def _ports(self) -> None:
        """Copy in what the caller gives, and clamp it as the core's port does."""
        design = self._sensor.design
        for name in ("x", "t") if design.task == "regress" else ("x",):
            body, own = self.bodies.setdefault(f"take_{name}", Body()), self._variables[name]
            with body.loop("i", own.shape[0]):
                body.store(own, _clamped(own.storage, f"{name}[i]", 0), "i")
        if design.task == "classify":
            body, t = self.bodies.setdefault("take_label", Body()), self._variables["t"]
            with body.loop("i", t.shape[0]):
                body.store(t, Expression("i == label", 0, 1, Type.SHORT).chooses(t.storage.high, 0), "i")
        if design.detects:
            body, own = self.bodies.setdefault("take_threshold", Body()), self._variables["threshold"]
            body.store(own, _clamped(own.storage, "threshold", 0))

    def _front_end(self, stages: Stages) -> None:
        word, x = self._sensor.front_end.formats["word"], self._variables["x"]
        limit = 1 << word.fraction_bits
        rows = self._room.array("rows", (-limit, limit - 1), self._sensor.window.length, len(stages.scales))
        body = self.bodies.setdefault("take_row", Body())
        with body.loop("channel", len(stages.scales)):
            body.store(rows, _clamped(rows.storage, "row[channel]", -limit), "self->oldest", "channel")
        if stages.hearing:
            self._events(stages.hearing)

        scaling = stages.scaling(self._sensor.design.formats["x"].fraction_bits)
        code = RoutineCode(
            self._room, scaling, {"feature": lambda _: Expression("feature", 0, 0, Type.INT32)}
        )
        code.body.store(x, code.element(scaling.outputs["x"], "input").clamped(0, x.storage.high), "input")
        self.bodies["put"] = code.body

        for routine in stages.routines:
            code = RoutineCode(self._room, routine, {})
            _write(code, routine, _put)
            self.features.append((routine.name, routine.turns, code.body))

    def _events(self, hearing: EventRoutines) -> None:
        """A routine with turns writes its words through `next`. Any other hands its outputs on in `event`."""
        room, longest = self._room, hearing.events.longest
        room.array("latest", (0, longest - 1))
        past = room.array("past", hearing.slow_word.span, longest, hearing.width)
        window = room.array("window", hearing.window_word.span, hearing.columns, hearing.rows)
        arrays = {hearing.frame: past.storage, hearing.stretch: window.storage}
        scalars = (each for each in hearing.routines if each not in arrays)
        self.handed = [*dict.fromkeys(label for each in scalars for label in each.outputs)]
        for state in hearing.hear.states:
            room.member(state.name, state)

        for routine in hearing.routines:
            code = RoutineCode(room, routine, {each.name: _local(each) for each in inputs_of(routine)})
            for value in inputs_of(routine):
                if value.name in self.handed:
                    code.body.let(value.name, _HANDED.read(f"event->{value.name}"))
                else:
                    code.body.let(value.name, room.member(value.name, value).read())
            if routine in arrays:
                _write(code, routine, partial(_append, arrays[routine]))
            else:
                for label, term in code.finish().items():
                    code.body.store_at(_HANDED, f"event->{label}", term)
            self.hearing[routine.name] = code.body

    def all_bodies(self) -> Iterator[Body]:
        """The body of every generated function."""
        yield from self.bodies.values()
        yield from self.rules.values()
        yield from self.hearing.values()
        yield from (body for _, _, body in self.features)
        yield from (each.turned for each in self._room.transforms)


def _clamped(storage: Storage, place: str, low: int) -> Expression:
    """A value that the caller gives in this type, and that may be any of the type's."""
    return storage.whole().read(place).clamped(low, storage.high)


def _local(value: Input) -> Given:
    return lambda _: Expression.named(value.name, *value.span)


def _write(code: RoutineCode, routine: Routine, use: Callable[[Body, Expression], None]) -> None:
    """Pass each word of a turn's outputs to `use`, in order."""
    for value in routine.outputs.values():
        if value.length:
            code.for_each(value, use)
        else:
            use(code.body, code.scalar(value))


def _append(storage: Storage, body: Body, word: Expression) -> None:
    body.store_at(storage, "*next++", word)


def _put(body: Body, feature: Expression) -> None:
    body.line(f"put(self, input++, {body.use(feature.tight())});")
