"""Gates, flip-flops, multipliers and memories, as `simulator.cpp` reads them. A net is a number."""

from collections.abc import Callable, Sequence
from itertools import product

LOW, HIGH = 0, 1
#: A net, or what finds it. That is not called if the net makes no difference.
Input = int | Callable[[], int]


class Logic:
    """Each line reads only nets that an earlier one has made, or that hold state."""

    def __init__(self) -> None:
        self._lines, self._count = list[str](), 2
        self._gates: dict[tuple[int, ...], int] = {}

    def nets(self, count: int = 1) -> list[int]:
        """New ones."""
        self._count += count
        return [*range(self._count - count, self._count)]

    def add(self, kind: str, *numbers: int) -> None:
        """A line."""
        self._lines.append(" ".join([kind, *map(str, numbers)]))

    def gate(self, function: Callable[..., object], *inputs: Input) -> int:
        """Any function of up to six nets."""
        table = [bool(function(*reversed(bits))) for bits in product((0, 1), repeat=len(inputs))]
        return self.table(table, inputs)

    def table(self, table: list[bool], inputs: Sequence[Input]) -> int:
        """The entry that the inputs spell, the first being the lowest bit. They are found in order."""
        nets = list[int]()
        for each in inputs:
            bit = 1 << len(nets)
            halves = [
                [value for at, value in enumerate(table) if bool(at & bit) == side] for side in (False, True)
            ]
            net = LOW if halves[0] == halves[1] else each() if callable(each) else each
            if net in (LOW, HIGH):
                table = halves[net]
            else:
                nets.append(net)
        if len(set(table)) == 1:
            return int(table[0])
        if table == [False, True]:
            return nets[0]
        key = sum(value << at for at, value in enumerate(table)), len(nets), *nets
        if key not in self._gates:
            (self._gates[key],) = self.nets()
            self.add("gate", self._gates[key], *key)
        return self._gates[key]

    def choose(self, select: Input, low: Input, high: Input) -> int:
        """`high` while `select` is, and else `low`."""
        return self.gate(lambda s, a, b: b if s else a, select, low, high)

    def text(self) -> str:
        """The whole file."""
        return "\n".join([str(self._count), *self._lines, ""])
