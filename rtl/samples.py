"""The input buffer: one field of each sample in flight."""

from oselm.rtl.memory import Memory
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.signals import Sig


class SampleQueue:
    """The `size` values of the variable `name`, for each of `banks` samples. It shows the oldest.

    The datapath takes its `memories`, and sets `released`. Then the receiver calls `build`.
    """

    def __init__(self, net: Pipeline, name: str, size: int, banks: int) -> None:
        self._net, self.name, self._size, self.banks = net.named(name), name, size, banks
        self.released: Sig = None
        self._memories: list[Memory] = []

    def memories(self, count: int = 1) -> list[Memory]:
        """So many, which can be read at once. Value i is word i // count of memory i % count."""
        depth = -(-self._size // count)
        self._memories = [Memory(self._net, self.name, depth, banks=self.banks) for _ in range(count)]
        for number, memory in enumerate(self._memories * (count > 1)):
            memory.call(f"{self.name}_way{number}")
        return self._memories

    def build(self, write: Sig, value: Sig, filled: Sig, rst_n: Sig) -> None:
        """Append `value` at each `write`, from `rst_n` on. `filled` comes with a sample's last word."""
        net, name, count = self._net, self.name, len(self._memories)
        strobes = [write]
        if count > 1:
            if self._size % count:  # the last word is short
                is_last = net.equals(net.cursor(f"{name}_index", write, self._size, rst_n), self._size - 1)
                ends = net.name(f"{name}_ends", net.both(write, is_last))
                rst_n = net.name(f"{name}_goes_on", net.both(rst_n, ends, invert=True))
            way = net.cursor(f"{name}_way", write, count, rst_n)
            strobes = [
                net.name(f"{name}_way{at}_write", net.both(write, net.equals(way, at))) for at in range(count)
            ]
        position = net.cursor(f"{name}_write_position", strobes[-1], self._memories[0].depth, rst_n)
        for memory, strobe in zip(self._memories, strobes, strict=True):
            memory.filled, memory.released = filled, self.released
            memory.write(strobe, position, value)
            memory.build()
