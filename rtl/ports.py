"""The signals between the stream shell and a datapath."""

from oselm.host.protocol import Layout, words_for
from oselm.model.design import Design
from oselm.rtl.netlist import Wire
from oselm.rtl.signals import Sig, flag, index, signed


def stream_layout(design: Design) -> Layout:
    """The packet layout of a design's core."""
    words = {name: words_for(design.formats[name].signed_width) for name in ("x", "t", "P", "beta", "y")}
    return Layout(*design.shape, words, design.variables, design.digest())


class SamplePort:
    """Reads the oldest whole x, or t, in the input buffer: `value` follows `address` by one cycle."""

    def __init__(self, design: Design, name: str, depth: int) -> None:
        self.depth = depth
        self.address = index(depth)
        self.value = signed(design.formats[name].signed_width)
        self.word = Wire(self.value, 1, design.formats[name].fraction_bits)


class StatePort:
    """Moves P, or beta, row by row while the datapath is idle.

    To the datapath: `write` appends `written`, and `read` asks for the next value.
    From it: `valid`, any time later, with that `value`. The datapath sets these two.
    """

    def __init__(self, design: Design, name: str) -> None:
        self.write = flag()
        self.written = signed(design.formats[name].signed_width)
        self.read = flag()
        self.valid: Sig = None
        self.value: Sig = None


class Ports:
    """Everything that a datapath sees. It sets the attributes that start as None.

    To the datapath:
        waiting: a whole sample is in the input buffer.
        predict, keep: predict, or else train; keep the step, or else it is a probe. Steady per packet.
        room: the output buffer can take a whole y.
        rewind: a packet begins; state transfers start again from the first value.
    From the datapath:
        finished: for one cycle, the oldest sample is finished and its results are stored.
        y_valid, y: the next output.
    """

    def __init__(self, design: Design) -> None:
        self.waiting, self.predict, self.keep, self.room, self.rewind = (flag() for _ in range(5))
        self.x = SamplePort(design, "x", design.size.inputs)
        self.t = SamplePort(design, "t", design.size.outputs)
        self.P = StatePort(design, "P")
        self.beta = StatePort(design, "beta")
        self.finished = flag()
        self.y_valid: Sig = None
        self.y: Sig = None
