"""The routines of a front end and of the rules as C, with one case for each operation.

A scalar is computed when it is first needed. A vector is no array, but an expression in the loop that reads
it; only a transform is stored. Nothing saturates: each type holds its bounds.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from oselm.host.program import operations as op
from oselm.host.program.operations import Routine, Value, beneath, unique
from oselm.targets.c.expressions import Expression, Type
from oselm.targets.c.statements import Body, Storage, Variable

#: An input, or its element at an index.
Given = Callable[[str], Expression]


class TransformCode(NamedTuple):
    """What the template of a Hartley transform needs. `turned` rounds `cosine * a + sine * b`."""

    bins: Variable
    cosines: Variable
    turned: Body


class KernelCode(NamedTuple):
    """What the template of the kernels needs.

    `mixed` holds a sum of channels, with room for a `reach` of rows at each end. `word` reads the window at
    the row `i` of `channel`. Sums of taps have the type `sums`.
    """

    tables: dict[str, Variable]
    mixed: Variable
    rows: int
    reach: int
    word: str
    sums: Type


@dataclass
class Storeroom:
    """The `variables` that a library's routines ask for, and the fixed functions that they call."""

    stem: str
    variables: dict[str, Variable]
    transforms: list[TransformCode] = field(default_factory=list)
    kernels: KernelCode | None = None

    def table(self, name: str, values: Sequence[int]) -> Variable:
        """A constant array. Asking again for the same one gives the same."""
        if name in self.variables and np.array_equal(self.variables[name].values, values):
            return self.variables[name]
        made = Variable.constant(self.stem, unique(name, self.variables), values)
        return self.variables.setdefault(made.name, made)

    def member(self, name: str, value: Value, path: str = "self->") -> Variable:
        """The member of the struct that holds a value. A saved flag is no bool, as all its bits count."""
        is_saved = isinstance(value, op.Register) and value.is_saved
        storage = Storage(self.stem, *value.span, "bool" if value.is_flag and not is_saved else "")
        shape = (value.length,) if value.length else ()
        return self.variables.setdefault(name, Variable(name, storage, shape, path, is_sealed=is_saved))

    def array(self, name: str, span: op.Span, *shape: int) -> Variable:
        """A new member of the struct."""
        made = Variable(unique(name, self.variables), Storage(self.stem, *span), shape)
        return self.variables.setdefault(made.name, made)

    def word(self, source: str, row: str, channel: str, *, is_in_order: bool = True) -> Expression:
        """A word of a frame or a window. The newest `rows` are a ring, but an event's window is not."""
        if source in self.variables:
            return self.variables[source].read(channel, row)
        return self.variables["rows"].read(f"row_of(self, {row})" if is_in_order else row, channel)


@dataclass
class _Loop:
    """The body of a loop over `index`, and the elements that it has computed so far."""

    body: Body
    index: str
    is_in_order: bool = True
    terms: dict[Value, Expression] = field(default_factory=dict)


class RoutineCode:
    """Writes a routine into `body`. The function around that has `self`, and any `turn` under its name."""

    def __init__(self, room: Storeroom, routine: Routine, given: Mapping[str, Given]) -> None:
        self.body, self._room, self._routine, self._given = Body(), room, routine, given
        self._known: dict[Value, Expression] = {}
        self._bins: dict[Value, Variable] = {}
        self._readers = Counter(each for value in routine.names for each in value.operands)
        self._readers.update([*routine.outputs.values(), *routine.updates.values()])

    def scalar(self, value: Value) -> Expression:
        """Compute a scalar, unless that has been done."""
        if value not in self._known:
            if isinstance(value, op.Element):
                self._known[value] = self._indexed(value)
            elif isinstance(value, op.Reduction):
                self._reduce(value)
            else:
                terms = [self.scalar(each) for each in value.operands]
                self._known[value] = self._result(_Loop(self.body, ""), value, terms)
        return self._known[value]

    def for_each(self, vector: Value, use: Callable[[Body, Expression], None]) -> None:
        """Write a loop that passes each element of a vector to `use`, in order."""
        self._prepare(vector)
        with self.body.loop("i", vector.length):
            use(self.body, self._element(_Loop(self.body, "i"), vector))

    def element(self, vector: Value, index: str) -> Expression:
        """The element at an index that the caller has."""
        self._prepare(vector)
        return self._element(_Loop(self.body, index), vector)

    def finish(self, labels: Iterable[str] | None = None) -> dict[str, Expression]:
        """Compute these outputs or all, which must be scalars, and then move the states on."""
        routine, body = self._routine, self.body
        labels = routine.outputs if labels is None else labels
        outputs = {label: self.scalar(routine.outputs[label]) for label in labels}
        for value in routine.updates.values():  # all that reads a whole vector comes before any store
            if value.length:
                self._prepare(value)
            else:
                self.scalar(value)
        for state, value in routine.updates.items():
            member = self._room.member(state.name, state)
            if state.length:
                with body.loop("i", state.length):
                    body.store(member, self._element(_Loop(body, "i"), value), "i")
            else:
                body.store(member, self.scalar(value))
        return outputs

    def _prepare(self, vector: Value) -> None:
        for each in (*beneath(vector), *_scalar_states(vector)):
            if isinstance(each, op.Hartley):
                self._transform(each)
            else:
                self.scalar(each)

    def _element(self, loop: _Loop, value: Value) -> Expression:
        if not value.length:
            return self.scalar(value)
        if value not in loop.terms:
            if isinstance(value, op.Hartley):
                loop.terms[value] = self._bins[value].read(loop.index).within(*value.span)
            else:
                operands = () if isinstance(value, op.Energies) else value.operands
                terms = [self._element(loop, each) for each in operands]
                loop.terms[value] = self._result(loop, value, terms)
        return loop.terms[value]

    def _result(self, loop: _Loop, value: Value, terms: list[Expression]) -> Expression:
        """A value gets a local if it has a name, or is read twice. So does a state, as it may change."""
        term = self._operation(loop, value, terms).within(*value.span).tight()
        is_plain = isinstance(value, op.Input | op.Index) and not isinstance(value, op.Register)
        if term.is_constant or term.code.isidentifier() or is_plain:
            return term
        if value.name or self._readers[value] > 1:
            return self._local(loop.body, value, term)
        return term

    def _local(self, body: Body, value: Value, term: Expression) -> Expression:
        if term.is_constant or term.code.isidentifier():
            return term
        name = self._routine.names[value] + ("_entry" if isinstance(value, op.Lookup) else "")
        return body.flag(name, term) if value.is_flag else body.let(name, term)

    def _operation(self, loop: _Loop, value: Value, terms: list[Expression]) -> Expression:
        match value, terms:
            case op.Constant(), _:
                return Expression.of(int(value.value))
            case op.Register(), _:
                return self._room.member(value.name, value).read(loop.index)
            case op.Input(), _:
                return self._given[value.name](loop.index)
            case op.Index(), _:
                return Expression(f"(int32_t){loop.index}", *value.span, Type.INT32)
            case op.Turn(), _:
                return Expression.named(value.name, *value.span)
            case op.Column(), [channel]:
                return self._room.word(value.source, loop.index, channel.code, is_in_order=loop.is_in_order)
            case op.Past(), [age, channel]:
                return self._room.variables["past"].read(f"past_of(self, {age.code})", channel.code)
            case op.Lookup(), [position]:
                at = loop.index if isinstance(value.operands[0], op.Index) else position.code
                return self._room.table(value.name, value.table).read(at)
            case op.Sum(), [a, b]:
                return a - b if value.subtracts else a + b
            case op.Shift(), [a]:
                return a << value.count if value.count > 0 else a >> -value.count
            case op.Product(), [a, b]:
                return (a * b).rounded(value.shift)
            case op.Towards(), [old, new, count]:
                old = self._local(loop.body, value.operands[0], old)
                gap = new - old
                return old + gap.halved(count)
            case op.Log(), [a]:
                if a.type == Type.WIDE:
                    raise ValueError(f"the C takes logarithms of up to 64 bits, and {a.code} has more")
                return Expression(
                    f"logarithm({a.code}, {value.fraction_bits})", *value.span, Type.INT32, a.peak
                )
            case op.Extreme(), _:
                a, b = (self._local(loop.body, *each) for each in zip(value.operands, terms, strict=True))
                return a.less(b).chooses(b, a) if value.is_larger else a.less(b).chooses(a, b)
            case op.Choice(), [flag, yes, no]:
                return flag.chooses(yes, no)
            case op.Less(), [a, b]:
                return a.less(b)
            case op.Differs(), [a, b]:
                return a.differs(b)
            case op.Not(), [flag]:
                return flag.negated()
            case op.Gate(), [a, b]:
                return a.joined("&&" if value.kind == "and" else "||", b)
            case op.Energies(), _:
                return self._energy(loop, value)
            case op.KernelCount(), [turn]:
                self._room.kernels = self._kernels(value)
                return Expression(f"count_above(self, {turn.code})", *value.span, Type.INT32)
        raise NotImplementedError(f"the C has no case for {type(value).__name__}")

    def _indexed(self, value: op.Element) -> Expression:
        """Any locals on the way stand in a block, as another element of the vector has the same names."""
        self._prepare(value.vector)
        position, block = self.scalar(value.position), Body()
        index = position.code if position.is_constant else f"(size_t)({position.code})"
        if isinstance(value.vector, op.Register):
            return self._local(self.body, value, self._operation(_Loop(block, index), value.vector, []))
        term = self._element(_Loop(block, index), value.vector)
        local = self.body.variable(self._routine.names[value], *value.span)
        with self.body.nested(""):
            self.body.extend(block)
            self.body.assign(local, term)
        return local

    def _reduce(self, first: op.Reduction) -> None:
        """One loop finds all that it can. The rows of the window may come in any order, if that is all."""
        self._prepare(first.operands[0])
        others = self._routine.alongside(first, {*self._known, *self._bins})
        group = [first, *(each for each in others if not isinstance(each, op.Element))]
        for each in group:
            self._prepare(each.operands[0])
        for each in group:
            (vector,), name = each.operands, self._routine.names[each]
            low, high = vector.span
            if each.kind == "total":
                bounds = vector.length * min(low, 0), vector.length * max(high, 0)
                self._known[each] = self.body.variable(name, *bounds)
            else:
                self._known[each] = self.body.variable(name, low, high, high if each.kind == "least" else low)
        loop = _Loop(self.body, "i", any(_needs_order(each.operands[0]) for each in group))
        with self.body.loop("i", first.operands[0].length):
            for each in group:
                local, term = self._known[each], self._element(loop, each.operands[0])
                if each.kind == "total":
                    self.body.add(local, term)
                else:
                    term = loop.terms[each.operands[0]] = self._local(self.body, each.operands[0], term)
                    with self.body.when(term.less(local) if each.kind == "least" else local.less(term)):
                        self.body.assign(local, term)
        self._known.update((each, self._known[each].within(*each.span)) for each in group)

    def _transform(self, value: op.Hartley) -> None:
        """Store the elements in bit-reversed order, and call the template's function."""
        if value in self._bins:
            return
        (vector,), room, body = value.operands, self._room, self.body
        self._prepare(vector)
        # The butterflies work on whole int32_t.
        bins = room.array(self._routine.names[value], (-(1 << 31), (1 << 31) - 1), value.length)
        self._bins[value] = bins
        if vector.length < value.length:
            body.line(f"memset({bins.at()}, 0, sizeof {bins.at()});")
        with body.nested(f"for (size_t i = 0, reversed = 0; i < {vector.length}; i++)"):
            body.store(bins, self._element(_Loop(body, "i"), vector), "reversed")
            body.line(f"reversed = next_reversed(reversed, {value.length});")
        body.line(f"transform_{bins.name}({bins.at()});")

        turned, one = Body(), value.cosines[0]
        cosine, sine = (Expression.named(name, -one, one) for name in ("cosine", "sine"))
        a, b = (Expression.named(name, *value.span) for name in "ab")
        result = (cosine * a + sine * b).rounded(value.shift).within(*value.span)
        turned.line(f"return {turned.use(result.tight())};")
        room.transforms.append(TransformCode(bins, room.table("cosines", value.cosines), turned))

    def _energy(self, loop: _Loop, value: op.Energies) -> Expression:
        body, bins = loop.body, self._bins[value.bins]
        edges = self._room.table("band_edges", [0, *value.lasts])
        first, last = (f"(size_t){edges.at(at)}" for at in (loop.index, f"{loop.index} + 1"))
        energy = body.variable(self._routine.names[value], *value.span)
        with body.nested(f"for (size_t k = {first} + 1; k <= {last}; k++)"):
            for at in ("k", f"{value.bins.length} - k"):
                own = bins.read(at).within(*value.bins.span)
                body.add(energy, (own * own).within(*value.span))
        return energy

    def _kernels(self, value: op.KernelCount) -> KernelCode:
        room, (low, high) = self._room, value.mixed
        tables = {name: room.table(f"kernel_{name}", entries) for name, entries in value.tables.items()}
        reach = max(op.TAPS // 2 * each.gap - each.margin for each in value.kernels)
        mixed = room.array("mixed", value.mixed, value.rows + 2 * reach)
        sums = Type.holding(op.TAPS * (low - high), op.TAPS * (high - low))
        return KernelCode(tables, mixed, value.rows, reach, room.word("window", "i", "channel").code, sums)


def inputs_of(routine: Routine) -> list[op.Input]:
    """What a routine must be given."""
    return [
        each for each in routine.names if isinstance(each, op.Input) and not isinstance(each, op.Register)
    ]


def _scalar_states(vector: Value) -> Iterator[Value]:
    """The scalar registers that a loop over a vector reads."""
    if vector.length:
        for each in vector.operands:
            yield from _scalar_states(each)
    elif isinstance(vector, op.Register):
        yield vector


def _needs_order(vector: Value) -> bool:
    """Whether an element depends on anything but its own row of the window, and on scalars."""
    if not vector.length or isinstance(vector, op.Column):
        return False
    is_placed = isinstance(vector, op.Index | op.Input | op.Hartley | op.Energies)
    return is_placed or any(map(_needs_order, vector.operands))
