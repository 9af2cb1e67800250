"""The paper's OS-ELM Core: a training and a prediction module around a parameter buffer.

Each line of Algorithms 1 and 2 is one sweep with its own arithmetic unit, at one operation per
cycle, from memory to memory. Only lines 9 and 10 share a sweep: each new element of P goes straight
into gamma7. That saves a pass, and lets a probe compute gamma7 without storing P.
"""

from collections.abc import Callable

from oselm.model.design import Design
from oselm.rtl.blocks.gates import connect, gated
from oselm.rtl.datapath import SampleReader, start_of_sample
from oselm.rtl.memory import Memory
from oselm.rtl.netlist import Netlist, Wire
from oselm.rtl.ports import Ports, StatePort
from oselm.rtl.signals import Sig, like
from oselm.rtl.sweep import Sweep

#: An array, and the strides at which the outer and the inner loop walk it.
Operand = tuple[Memory | SampleReader, int, int]


class _Module:
    """A chain of sweeps, each started by the end of the one before. `done` marks the end of the last."""

    def __init__(self, net: Netlist, prefix: str, start: Sig) -> None:
        self.net, self.prefix, self.done = net, prefix, start
        self.arrays: list[Memory] = []

    def sweep(self, name: str, outer: int, inner: int, *operands: Operand) -> tuple[Sweep, list[Wire]]:
        """Begin the line that computes `name`."""
        self.net.label = self.prefix + name
        sweep = Sweep(self.net, self.done, outer, inner)
        return sweep, [array.scan(sweep, *strides) for array, *strides in operands]

    def store(self, name: str, depth: int, sweep: Sweep, value: Wire, valid: Wire) -> Memory:
        """End a line, in a new array."""
        array = Memory(self.net, name, depth)
        array.write(value, valid)
        self.arrays.append(array)
        self.done = sweep.done(value)
        return array

    def sums(self, name: str, sweep: Sweep, a: Wire, b: Wire) -> Wire:
        """One multiplier and one adder: the sum of a * b over each inner loop."""
        return self.net.narrow(name, sweep.total(self.net.multiply(a, b)), sweep.last)

    def product(self, name: str, outer: int, inner: int, a: Operand, b: Operand) -> Memory:
        """A line that is a matrix product."""
        sweep, operands = self.sweep(name, outer, inner, a, b)
        return self.store(name, outer, sweep, self.sums(name, sweep, *operands), sweep.last)

    def each(
        self, name: str, outer: int, inner: int, unit: Callable[..., Wire], *operands: Operand
    ) -> Memory:
        """A line that applies one arithmetic unit to each element."""
        sweep, wires = self.sweep(name, outer, inner, *operands)
        value = self.net.narrow(name, unit(*wires), sweep.valid)
        return self.store(name, outer * inner, sweep, value, sweep.valid)


def build_paper_datapath(net: Netlist, design: Design, ports: Ports) -> None:
    """Place the datapath. Matrices lie row by row."""
    n, N, m = design.shape
    alpha = Memory(net, "alpha", n * N, [word for row in design.alpha for word in row])
    b = Memory(net, "b", N, design.b[0])
    P, beta = Memory(net, "P", N * N), Memory(net, "beta", N * m)
    x, t = SampleReader(net, ports.x), SampleReader(net, ports.t)

    def hidden(module: _Module) -> Memory:
        e = module.product("e", N, n, (x, 0, 1), (alpha, 1, N))
        return module.each("h", 1, N, net.add, (e, 0, 1), (b, 0, 1))

    start = start_of_sample(net, ports)
    train = _Module(net, "", net.both(start, ports.predict, invert=True))
    predict = _Module(net, "predict_", net.both(start, ports.predict))

    h = hidden(train)
    gamma1 = train.product("gamma1", N, N, (P, N, 1), (h, 0, 1))
    gamma2 = train.product("gamma2", N, N, (h, 0, 1), (P, 1, N))
    gamma3 = train.each("gamma3", N, N, net.multiply, (gamma1, 1, 0), (gamma2, 0, 1))
    gamma4 = train.product("gamma4", 1, N, (gamma2, 0, 1), (h, 0, 1))
    gamma5 = train.each("gamma5", 1, 1, lambda value: net.add(value, net.constant(1)), (gamma4, 0, 0))

    sweep, (numerator, denominator) = train.sweep("gamma6", N, N, (gamma3, N, 1), (gamma5, 0, 0))
    quotient = net.divide("gamma6", numerator, denominator, sweep.valid)
    gamma6 = train.store("gamma6", N * N, sweep, quotient, sweep.valid)

    sweep, (old, decrease, h_j) = train.sweep("P", N, N, (P, N, 1), (gamma6, N, 1), (h, 0, 1))
    new = net.narrow("P", net.subtract(old, decrease), sweep.valid)
    P.write(new, sweep.valid, ports.keep)
    net.label = "gamma7"
    gamma7 = train.store("gamma7", N, sweep, train.sums("gamma7", sweep, new, h_j), sweep.last)

    gamma8 = train.product("gamma8", m, N, (h, 0, 1), (beta, 1, m))
    gamma9 = train.each("gamma9", 1, m, net.subtract, (t, 0, 1), (gamma8, 0, 1))
    gamma10 = train.each("gamma10", N, m, net.multiply, (gamma7, 1, 0), (gamma9, 0, 1))

    sweep, (old, increase) = train.sweep("beta", N, m, (beta, m, 1), (gamma10, m, 1))
    new = net.narrow("beta", net.add(old, increase), sweep.valid)
    beta.write(new, sweep.valid, ports.keep)
    trained = sweep.done(new)

    sweep, operands = predict.sweep("y", m, N, (hidden(predict), 0, 1), (beta, 1, m))
    y = predict.sums("y", sweep, *operands)
    ports.y, ports.y_valid = y.signal, net.at(sweep.last, y.stage)
    net.place(connect, net.either([trained, sweep.done(y)]), ports.finished)

    for array, port in ((P, ports.P), (beta, ports.beta)):
        _attach(net, array, port, ports.rewind)
    for array in (alpha, b, P, beta):
        array.build(ports.rewind)
    for module in (train, predict):
        for array in module.arrays:
            array.build(ports.rewind, module.prefix + array.name)
    x.build()
    t.build()


def _attach(net: Netlist, array: Memory, port: StatePort, rewind: Sig) -> None:
    """Let the shell load and read an array."""
    net.label = f"{array.name}_port"
    array.write(Wire(port.written), Wire(port.write))
    cursor = net.cursor(port.read, array.depth, rewind)
    value = array.read(Wire(net.shared(gated, (port.read, cursor), like(cursor))))
    port.value, port.valid = value.signal, net.at(Wire(port.read), value.stage)
