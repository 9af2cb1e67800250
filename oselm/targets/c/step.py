"""A design's traced step as the bodies of C functions, with the arrays that they need."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial

from oselm.model.choices import stem
from oselm.model.design.schema import Design
from oselm.model.program.step import Addend, Interpolated, MatrixSum, Operation, Quotient, Rectified, Step
from oselm.targets.c.expressions import Expression
from oselm.targets.c.statements import Body, Piece, Storage, Variable, cut, products, quickest, rounded_sum

_MEANINGS = {
    "z": "h = activation(x alpha + bias)",
    "h": "h = x alpha + bias",
    "g": "g = P h",
    "d": "d = 1 + h g",
    "r": "r = 1 / d, by long division",
    "k": "k = g r",
    "err": "err = t - h beta",
    "P": "P = (1 - leak) (P - k g) + slack I",
    "beta": "beta = (1 - leak) (beta + k err)",
    "y": "y = h beta",
    "score": "score = err err",
}
_SCALARS, _OUTPUTS = ("d", "r", "score"), ("y", "score")
#: From so many nodes on, the loops of P h and of h beta are unrolled, if they are a product and a sum each.
_MANY_NODES = 16


class StepCode:
    """`predict` leaves h, and a detector's err, for `train`. Variables saturate as the golden ones do."""

    def __init__(self, design: Design, step: Step) -> None:
        self._stem, self._program = stem(design.top), step
        program, self._hidden = self._program, design.size.hidden
        #: By name, the members of the struct, and the constants.
        self.variables: dict[str, Variable] = {}
        self._arrays: dict[int, Variable] = {}
        for name, array in (("x", program.x), ("t", program.t), *program.state._asdict().items()):
            if array not in self._arrays:  # a detector's t is its x
                self._member(name, array)
        predicting = program.routines["predict"].operations
        self.predict = self._routine(predicting)
        known = {each.variable for each in predicting if isinstance(each, MatrixSum)}
        training = [
            each for each in program.routines["train"].operations if isinstance(each, MatrixSum | Quotient)
        ]
        self._arrays |= {
            each.out: self.variables[each.variable]
            for each in training
            if each.variable == "err" and design.detects
        }
        self.train = self._routine([each for each in training if each.variable not in known])

    def _member(self, name: str, array: int) -> Variable:
        (rows, columns), _, bounds, _ = self._program.arrays[array]
        shapes = {"P": (rows * (rows + 1) // 2,), "beta": (rows, columns), **dict.fromkeys(_SCALARS, ())}
        path = "self->decision." if name in _OUTPUTS else "self->"
        storage, shape = Storage(self._stem, *bounds), shapes.get(name, (columns,))
        made = Variable(name, storage, shape, path, is_sealed=name in self._program.state._fields)
        self._arrays[array] = self.variables.setdefault(name, made)
        return made

    def _constant(self, name: str, values: object) -> Variable:
        return self.variables.setdefault(name, Variable.constant(self._stem, name, values))

    def _routine(self, operations: Sequence[Operation]) -> Body:
        body, waiting = Body(), list(operations)
        while waiting:
            first, activating = waiting.pop(0), list[Operation]()
            assert isinstance(first, MatrixSum | Quotient)
            if first.variable == "z":  # which is kept only within the loop that ends on h
                activating = [waiting.pop(0), waiting.pop(0)]
            if body.lines:
                body.line()
            body.line(f"/* {_MEANINGS[first.variable]} */")
            if isinstance(first, Quotient):
                self._reciprocal(body, first)
            elif first.variable in ("k", "P", "beta"):
                body.extend(quickest(partial(self._outer, first)))
            else:
                body.extend(quickest(partial(self._inner, first, activating)))
        return body

    def _narrowed(self, operation: MatrixSum | Quotient, value: Expression) -> Expression:
        return value.clamped(*self._program.arrays[operation.out].bounds)

    def _addends(
        self, body: Body, addends: Sequence[Addend], *indices: str, on_diagonal: bool = False
    ) -> list[Piece]:
        pieces: list[Piece] = []
        for coefficient, array in addends:
            values, variable = self._program.arrays[array].values, self._arrays.get(array)
            if variable is not None:
                term = variable.read(*indices)
                term = body.let("old", term) if variable.name in ("P", "beta") else term
            elif values is None or not values.any():
                continue
            elif values.size == 1:
                term = Expression.of(int(values.item()))
            elif len(values) == 1:
                term = self._constant("bias", values[0]).read(*indices)
            elif on_diagonal:  # the slack
                term = Expression.of(int(values[0, 0]))
            else:
                continue
            pieces += Piece(term).times(coefficient)
        return pieces

    def _along(self, body: Body, operation: MatrixSum) -> Iterator[tuple[Expression, Expression]]:
        """Open each loop of a dot product, and give its two factors."""
        assert operation.product is not None
        left, right, count = (
            operation.product.left.array,
            operation.product.right.array,
            operation.product.inner,
        )
        vector, values = self._arrays[left].read("j"), self._program.arrays[right].values
        other = self._arrays[right] if values is None else self._constant("alpha", values.T)
        is_short = count >= _MANY_NODES and max(vector.bits, other.read().bits) <= 32
        if other.name == "P":
            body.line("size_t at = i * (i + 1) / 2;")
            for loop in ("j = 0; j < i; j++, at++", f"j = i; j < {count}; at += ++j"):
                if is_short:
                    body.line("UNROLLED_BY_4")
                with body.nested(f"for (size_t {loop})"):
                    yield vector, other.read("at")
        else:
            if other.name == "alpha":
                body.line("UNROLLED")
            elif other.name == "beta" and is_short:
                body.line("UNROLLED_BY_4")
            with body.loop("j", count):
                yield vector, other.read(*("ij" if other.name == "alpha" else "ji"))

    def _inner(
        self, operation: MatrixSum, activating: Sequence[Operation], bits: int | None
    ) -> tuple[Body, int]:
        """A vector by a matrix, or by a vector."""
        assert operation.product is not None
        last, body, loops, sums = (activating or [operation])[-1], Body(), Body(), dict[int, Expression]()
        assert isinstance(last, MatrixSum)
        out = self._member(last.variable, last.out)
        with _over(body, "i", out):
            for a, b in self._along(loops, operation):
                columns: dict[int, Expression] = {}
                for term, place, _ in products(cut(loops, "a", a, bits), cut(loops, "b", b, bits)):
                    columns[place] = columns.get(place, Expression.of(0)) + term
                for place, term in columns.items():
                    if place not in sums:
                        low, high = (
                            operation.product.inner * end for end in (min(term.low, 0), max(term.high, 0))
                        )
                        sums[place] = body.variable(f"sum{place or ''}", low, high)
                    loops.add(sums[place], term)
            body.extend(loops)
            pieces = [
                each
                for place, term in sums.items()
                for each in Piece(term, place).times(operation.product.coefficient)
            ]
            pieces += self._addends(body, operation.addends, "i")
            value = self._narrowed(operation, rounded_sum(body, pieces, operation.shift))
            if activating:
                value = self._activated(body, activating[0], body.let("z", value))
                value = self._narrowed(last, (value * last.addends[0].coefficient).rounded(last.shift))
            body.store(out, value, "i")
        return body, loops.peak

    def _activated(self, body: Body, operation: Operation, z: Expression) -> Expression:
        if isinstance(operation, Rectified):
            return z.clamped(0, max(z.high, 0))
        assert isinstance(operation, Interpolated)
        values, shift = self._program.arrays[operation.knots].values, operation.shift
        assert values is not None
        knots, count = self._constant("knots", [*values.flat, values[0, -1]]), values.size
        position = ((z << operation.rise) + (count // 2 << shift)).clamped(0, count - 1 << shift)
        position = body.let("position", position)
        body.let("knot", position >> shift)
        line = knots.read("knot") << shift
        if shift:
            line += (knots.read("knot + 1") - knots.read("knot")) * position.low_bits(shift)
        return body.let("level", line.within(*self._program.arrays[operation.out].bounds))

    def _outer(self, operation: MatrixSum, bits: int | None) -> tuple[Body, int]:
        """A factor for each row, which takes in the coefficient, by a vector."""
        product, body, peak = operation.product, Body(), 0
        assert product is not None
        out = self._member(operation.variable, operation.out)
        of_row, of_column = (self._arrays[each.array] for each in (product.left, product.right))
        rows: AbstractContextManager[None]
        if product.symmetric:  # the diagonal comes apart, so that no other element asks whether it is that
            of_row, of_column = of_column, of_row
            rows = body.nested(f"for (size_t i = 0, at = 0; i < {self._hidden}; i++, at++)")
            stretches, indices = {"j": "for (size_t j = 0; j < i; j++, at++)", "i": ""}, ["at"]
        else:
            rows, stretches = _over(body, "i", of_row), {"j": f"for (size_t j = 0; j < {out.shape[-1]}; j++)"}
            indices = ["i", "j"][-len(out.shape) :]
        with rows:
            gain = of_row.read("i") * product.coefficient
            gains = cut(body, "gain", gain, bits)
            gains = gains if len(gains) > 1 else [Piece(body.let("gain", gain))]
            for column, opening in stretches.items():
                element = Body()
                pieces = products(gains, cut(element, of_column.name, of_column.read(column), bits))
                pieces += self._addends(element, operation.addends, *indices, on_diagonal=column == "i")
                element.store(
                    out, self._narrowed(operation, rounded_sum(element, pieces, operation.shift)), *indices
                )
                with body.nested(opening):
                    body.extend(element)
                peak = max(peak, element.peak)
        return body, peak

    def _reciprocal(self, body: Body, operation: Quotient) -> None:
        """One more bit than is kept tells how to round. The quotient stops growing once it must saturate."""
        top, (_, bottom) = operation.top.coefficient, operation.bottom
        assert top & top - 1 == 0 and operation.bottom.coefficient == 1
        out, d = self._member(operation.variable, operation.out), self._arrays[bottom].read()
        most = 2 * max(-out.storage.low, out.storage.high) + 2
        with body.nested(""):
            size = d.less(0).chooses(-d, d).within(0, max(-d.low, d.high)) if d.low < 0 else d
            divisor = body.let("divisor", size)
            rest, twice = (
                body.variable("rest", 0, 2 * divisor.high, 1),
                body.variable("twice", 0, 2 * most + 1),
            )
            with (
                body.when(Expression.of(0).less(divisor)),
                body.nested(
                    f"for (size_t bit = 0; bit <= {top.bit_length()} && {body.use(twice.less(most))}; bit++)"
                ),
            ):
                body.assign(twice, twice.within(0, most) * 2)
                with body.when(divisor.less(rest + 1)):
                    body.assign(rest, rest - divisor)
                    body.assign(twice, twice + 1)
                body.assign(rest, rest.within(0, divisor.high) * 2)
            quotient = Expression.of(0).less(divisor).chooses(twice, most)
            if d.low < 0:
                quotient = d.less(0).chooses(-twice - Expression.of(0).less(rest), quotient)
            body.store(out, self._narrowed(operation, body.let("quotient", quotient).rounded(1)))


def _over(body: Body, index: str, variable: Variable) -> AbstractContextManager[None]:
    """A loop over a vector, or a block for a scalar."""
    return body.loop(index, variable.shape[0]) if variable.shape else body.nested("")
