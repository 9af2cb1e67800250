"""A design's C library: its header and source, its saved state, and the memory that it takes."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from oselm.host.program.alarms import LEAST_SAMPLES, MOST_SAMPLES
from oselm.host.program.operations import Turn, signed_bits
from oselm.host.program.safeguards import RANGES
from oselm.host.states import state_file
from oselm.host.states.state_file import Image, RuleMemory, encode_image, value_bytes
from oselm.model.algorithms.updates import State
from oselm.model.choices import stem
from oselm.model.design.schema import Design
from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor
from oselm.support.templates import environment
from oselm.targets.c.expressions import LIMB_BITS
from oselm.targets.c.routines import Storeroom
from oselm.targets.c.sensor import SensorCode
from oselm.targets.c.statements import Variable, listed, string_literal
from oselm.targets.c.step import StepCode


class Library:
    """All the arrays and function bodies of a design's C. Unlike a sensor core, it need have no front end."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self.design, self.stem = sensor, sensor.design, stem(sensor.design.top)
        step = StepCode(self.design, sensor.program.step)
        room = Storeroom(self.stem, step.variables)
        around = SensorCode(sensor, room)
        self.rules = around.rules
        self.variables, self.transforms, self.features = room.variables, room.transforms, around.features
        self.kernels, self.hearing, self.handed = room.kernels, around.hearing, around.handed
        self.bodies = {"predict": step.predict, "train": step.train, **around.bodies, **self.rules}
        every = step.predict, step.train, *around.all_bodies()
        #: All generated statements, less their comments.
        self.text = "\n".join(line for body in every for line in body.lines if "/*" not in line)
        if self.kernels:
            self.text += f"\n{self.kernels.word}"
        #: The limbs of the type `wide`, or 0 if nothing passes 64 bits.
        self.limbs = -(-max(body.peak for body in every) // LIMB_BITS)
        self.members, self.outputs, self.constants = map(self._at, ("self->", "self->decision.", ""))
        #: The bytes of the longest name of a class, with its end.
        self.name_bytes = max(
            (len(name.encode(errors="replace")) + 1 for name in self.design.encoding.classes), default=0
        )

    def _at(self, path: str) -> list[Variable]:
        """The variables at a path, in an order that needs no padding."""
        found = [each for each in self.variables.values() if each.path == path]
        return sorted(found, key=lambda each: -each.storage.unit)

    @cached_property
    def shipped(self) -> bytes:
        """The state that it starts from, as it would be saved."""
        return state_image(self.design, self.sensor.state, self.sensor.memory, 0)


# The RAM and the flash that a library takes, with no compiler. `make bench-c` checks the estimates.

_STACK, _STACK_PER_LIMB, _STACK_PER_WIDE_CALL_AND_LIMB = 544, 64, 3
#: For the templates' own functions, and for each operator or call in the generated ones.
_CODE, _CODE_OF_FRONT_END, _CODE_OF_TRANSFORM, _CODE_OF_LOGARITHM, _CODE_OF_WIDE = 1700, 300, 800, 150, 800
_CODE_OF_KERNELS, _STACK_OF_EVENTS = 400, 192
_CODE_PER_OPERATOR, _CODE_PER_WIDE_CALL_AND_LIMB = 14, 32


class Footprint(TypedDict):
    """The bytes that the C library takes on a 32-bit processor."""

    ram: int
    """Its struct, and an estimate of its stack."""
    flash: int
    """Its constants, and an estimate of its code."""
    struct: int
    """The size of the struct that the caller owns."""
    constants: int
    """The size of its tables, its trained state and its names of classes."""
    state: int
    """The size of a saved state."""


def _laid_out(members: list[tuple[int, int]]) -> tuple[int, int]:
    """The size and the alignment of a struct, from those of its members."""
    size, alignment = 0, max(unit for _, unit in members)
    for own, unit in members:
        size += -size % unit + own
    return size + -size % alignment, alignment


def _struct(library: Library) -> int:
    outputs, members = (
        [(each.size, each.storage.unit) for each in group] for group in (library.outputs, library.members)
    )
    # The header's template declares these itself: `seal` and `learned`, any `needed` and `oldest`, two flags.
    own = [(size, size) for size in (4, 4, *((4, 2) if library.features else ()), 1, 1)]
    return _laid_out([_laid_out(outputs), *own, *members])[0]


def _operators(text: str) -> int:
    return len(re.findall(r" [-+*&<>=?]+ |\w\(|\[", text))


def memory(library: Library) -> Footprint:
    """The estimates are meant to be upper bounds, at -O2 or -Os."""
    encoding, state, text = library.design.encoding, len(library.shipped), library.text
    calls = text.count("wide_")
    code = _CODE + _CODE_PER_OPERATOR * _operators(text)
    # Events and rules name nearly every value, and most of their operations take one instruction.
    plain = *library.hearing.values(), *library.rules.values()
    code -= _CODE_PER_OPERATOR * sum(_operators(str(body)) for body in plain) // 2
    code += _CODE_OF_TRANSFORM * len(library.transforms)
    if library.features:
        code += _CODE_OF_FRONT_END
    if library.kernels:
        code += _CODE_OF_KERNELS
    if "logarithm(" in text:
        code += _CODE_OF_LOGARITHM
    if library.limbs:
        code += _CODE_OF_WIDE + _CODE_PER_WIDE_CALL_AND_LIMB * calls * library.limbs
    stack = _STACK + library.limbs * (_STACK_PER_LIMB + _STACK_PER_WIDE_CALL_AND_LIMB * calls)
    if library.hearing:
        stack += _STACK_OF_EVENTS
    constants = (
        sum(each.size for each in library.constants) + state + library.name_bytes * len(encoding.classes)
    )
    struct = _struct(library)
    return Footprint(
        ram=struct + stack, flash=constants + code, struct=struct, constants=constants, state=state
    )


TEMPLATES = Path(__file__).with_name("templates")


def common_values(library: Library) -> dict[str, Any]:
    """What every template of a C bundle may use."""
    design, variables = library.design, library.variables
    return {
        "name": library.stem,
        "NAME": library.stem.upper(),
        "design": design,
        "encoding": design.encoding,
        "task": design.task,
        "front": bool(library.features),
        "events": design.encoding.front_end and design.encoding.front_end.events,
        "sensor": library.sensor,
        "variables": variables,
        "output": variables[library.sensor.task.output],
        "rules": library.sensor.rules,
        "least_samples": LEAST_SAMPLES,
        "most_samples": MOST_SAMPLES,
        "has_reals": not any(variables[name].storage.limbs for name in "xt" if name in variables),
    }


class _Part(NamedTuple):
    """A member that a state holds from the byte `at` on. A value has so many `bits`, and perhaps a sign."""

    member: Variable
    at: int
    bits: int
    is_signed: bool


def _parts(library: Library) -> tuple[list[_Part], int]:
    """Those of a saved state, and where the number of the rules' counts stands."""
    variables, parts, at = library.variables, list[_Part](), state_file.HEADER_BYTES
    model = [name for name in (*State._fields, "threshold") if name in variables]
    number_at = at + sum(variables[name].size for name in model)
    for name in (*model, *(each.name for each in library.sensor.rules.counts)):
        own, at = variables[name].storage, at + state_file.RULE_COUNT_BYTES * (at == number_at)
        is_signed = own.low < 0 and name != "threshold"
        parts.append(_Part(variables[name], at, signed_bits(own.low, own.high) - 1, is_signed))
        at += variables[name].size
    return parts, number_at


def _range_starts(sensor: Sensor) -> list[float]:
    """Where each range of a regression's target begins but the first, in the user's units."""
    guards, encoding = sensor.rules.guards, sensor.design.encoding
    if not guards.edges:
        return []
    low, high = encoding.target_low[guards.target], encoding.target_high[guards.target]
    return [low + (high - low) * edge / sensor.design.port_range("t")[1] for edge in guards.edges]


def source_files(library: Library) -> dict[str, bytes]:
    """The header and the source, by their names."""
    variables, text = library.variables, library.text
    (parts, number_at), watch = _parts(library), library.sensor.rules.window_watch

    def reals(numbers: Iterable[float]) -> str:
        return listed((f"({library.stem.upper()}_REAL){each!r}" for each in numbers), " " * 8)

    values = common_values(library) | {
        **{
            name: getattr(library, name)
            for name in (
                "bodies",
                "features",
                "transforms",
                "kernels",
                "hearing",
                "handed",
                "members",
                "outputs",
                "constants",
                "limbs",
                "name_bytes",
            )
        },
        "longs": {str(each.storage): each.storage.limbs for each in variables.values() if each.storage.limbs},
        "uses": lambda *helpers: any(re.search(rf"\b{helper}\(", text) for helper in helpers),
        "image": state_file,
        "state_bytes": len(library.shipped),
        "shipped": listed(f"0x{byte:02x}" for byte in library.shipped),
        "parts": parts,
        "number_at": number_at,
        "turn": watch and next(each for each in watch.names if isinstance(each, Turn)),
        "ranges": RANGES,
        "range_starts": _range_starts(library.sensor),
        "class_names": [*map(string_literal, library.design.encoding.classes)],
        "reals": reals,
        "spans": lambda lows, highs: [high - low or 1.0 for low, high in zip(lows, highs, strict=True)],
    }
    templates = environment(TEMPLATES)
    return {
        f"{library.stem}_learner.{kind}": templates.get_template(f"learner.{kind}.in").render(values).encode()
        for kind in "hc"
    }


def state_image(design: Design, state: State, memory: RuleMemory, count: int) -> bytes:
    """A state as the bytes that the library saves. With no site's threshold, a detector's is its design's."""
    P, beta = (value_bytes(design.formats[name].signed_width) for name in State._fields)
    sizes = P, beta, value_bytes(design.formats["score"].signed_width) if design.detects else 0
    sensor, identity = Sensor(design, memory), (design.digest(), design.encoding.filling())
    threshold = sensor.threshold if design.detects else 0
    return encode_image(
        Image(*identity, count, *state, threshold, memory.threshold is not None, sensor.counts), sizes
    )


#: The state, which takes most of the RAM; and the factors that each of its elements is multiplied by.
_STATE, _FACTORS = ("P", "beta"), ("k", "err")


def excess_words(formats: Mapping[str, Format]) -> int:
    """0 if all that the inner loops touch fits 32 bits. The state counts twice, as it costs RAM too."""
    words = {name: -(-value_bytes(formats[name].signed_width) // 4) - 1 for name in (*_STATE, *_FACTORS)}
    return sum(2 * count if name in _STATE else count for name, count in words.items())
