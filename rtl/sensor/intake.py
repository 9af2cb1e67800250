"""The way in for rows: takes, windows, and the ring that holds them.

One window may wait while the rows of the next arrive, so a ring of two windows is enough. A take that ends
gives back what it stored since the last window.
"""

from abc import ABC, abstractmethod

from myhdl import always, always_comb, block, concat, intbv

from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor
from oselm.rtl.blocks import bits, gates
from oselm.rtl.blocks.gates import sampler
from oselm.rtl.blocks.signals import Logic, Sig, flag, index, like, signed, unreset, unsigned
from oselm.rtl.netlist.arrays import Memory
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Module, Wire
from oselm.rtl.sensor.ports import SensorPorts
from oselm.rtl.sensor.steps import between, held, next_cycle

#: From a row or a pin at the port to its effect: a window that waits, a row lost, a restore that is due.
LATENCY = 3


def ring_depth(words: int) -> int:
    """The depth of the ring, for windows of so many words."""
    return 1 << (2 * words - 1).bit_length()


def sampled(net: Pipeline, name: str, valid: Sig, source: Sig) -> Sig:
    """The last `source` that was valid."""
    return net.name(name, net.shared(sampler, (net.clk, valid, source), like(source)))


def risen(net: Pipeline, name: str, pulse: Sig, clears: Sig) -> Sig:
    """Whether a pulse comes now, or has come since the last one that `clears`."""
    meanwhile = net.name(f"{name}_meanwhile", net.both(pulse, clears, invert=True))
    return net.either(f"{name}_now", [between(net, f"{name}_earlier", meanwhile, clears), pulse])


class Rows:
    """Cuts the rows into windows, or an event design's into frames. None becomes `whole` while one `waits`.

    That pulse is in step with its last row's flags: `valid`, its take's `last`, and `stored`.
    """

    def __init__(self, net: Pipeline, sensor: Sensor, ports: dict[str, Sig], waits: Sig, whole: Sig) -> None:
        self._net = net = net.named("row")
        self._sensor, self._ports = sensor, ports
        self._words = sensor.window.length * sensor.channels
        word = Format(True, sensor.front_end.word_bits, 0)
        self._ring = Memory(net.named("ring"), "ring", ring_depth(self._words), fmt=word)
        noun = "frame" if sensor.front_end.events else "window"
        self._end = net.name(f"{noun}_end", index(self._ring.depth))

        net.place(gates.connect, net.always, ports["s_row_tready"])
        self.valid, self.last = (net.at(Wire(ports[f"s_row_t{name}"]), 2) for name in ("valid", "last"))
        is_busy, self.stored = net.name("row_busy", flag()), net.name("row_stored", flag())
        address = net.name("row_address", like(self._end))
        inputs = self.valid, self.last, self._label_changes(), is_busy, waits
        outputs = self.stored, whole, ports["row_lost"], address, self._end
        sizes = {"length": sensor.window.length, "hop": sensor.window.hop, "channels": sensor.channels}
        net.place(cutter, net.clk, net.rst_n, *inputs, *outputs, **sizes)
        self._store(self.stored, address, is_busy)
        sections = {"row": f"Takes and {noun}s", "ring": f"The words of two {noun}s"}
        computes = f"Cuts the rows into {noun}s of {sizes['length']}, every {sizes['hop']}."
        net.describe(Module("intake", "", computes, f"{LATENCY} cycles from a {noun}'s last row", sections))

    def _label_changes(self) -> Sig:
        net = self._net
        if self._sensor.design.task != "classify" or self._sensor.front_end.events:
            return net.never
        valid, label = Wire(self._ports["s_row_tvalid"]), Wire(self._ports["s_row_tuser"])
        before = held(net, "label_before", valid, net.later(label))
        differs = net.shared(gates.differs, (net.at(label, 1), before.signal), flag())
        return next_cycle(net, "label_changes", net.name("label_is_new", differs))

    def _store(self, store: Sig, address: Sig, is_busy: Sig) -> None:
        """Write each row into the ring, a word a cycle."""
        net, fields = self._net, SensorPorts(self._sensor).row
        row = net.at(Wire(self._ports["s_row_tdata"]), 2)
        write, target = net.name("ring_write", flag()), net.name("ring_target", like(address))
        word = net.name("ring_word", signed(self._ring.format.width))
        ports = net.clk, net.rst_n, store, address, row, write, target, word
        if len(fields) > 1:
            net.place(row_writer, *ports, is_busy, channels=len(fields))
        else:
            write, target = net.at(Wire(store), 1), net.at(Wire(address), 1)
            word = net.at(Wire(net.shared(bits.signed_field, (row,), word, low=0)), 1)
            net.place(gates.connect, net.never, is_busy)
        self._ring.write(write, target, word)

    def read(self, offset: Wire) -> Wire:
        """A word of the last whole one."""
        net = self._net
        address = net.name("ring_source", like(self._end))
        net.place(
            behind, net.clk, self._end, net.filled(offset.signal, len(address)), address, words=self._words
        )
        word = self._ring.read_registered(Wire(address, offset.stage + 1))
        self._ring.build()
        return word


class Intake(ABC):
    """A window is `waiting` from when it is whole until it is `released`.

    That begins at most `latency` cycles after its last row.
    """

    latency = LATENCY

    def __init__(self, net: Pipeline, ports: dict[str, Sig]) -> None:
        self._net, self._ports = net, ports
        self.released, self._whole = net.name("window_released", flag()), net.name("window_whole", flag())
        self.waiting = between(net, "window_waiting", self._whole, self.released)

    @abstractmethod
    def read(self, offset: Wire) -> Wire:
        """A word of the waiting window."""

    def with_window(self, name: str, source: Sig, taken: Sig) -> Sig:
        """What an input was beside a window's last row, from when that window is `taken` up."""
        return self._kept(name, self._carried(name, self._net.at(Wire(source), 2)), taken)

    def rose_before_window(self, name: str, pin: Sig, taken: Sig) -> Sig:
        """Whether a pin has risen since the window before, from when this window is `taken` up."""
        rises = self._carried_pulse(name, self.rises(pin))
        return self._kept(name, risen(self._net, name, rises, self._whole), taken)

    def rises(self, pin: Sig) -> Sig:
        """A pulse, in step with a row that came as the pin rose."""
        net, (name,) = self._net, (name for name, port in self._ports.items() if port is pin)
        now, before = (net.at(Wire(pin), stage) for stage in (2, 3))
        return net.name(f"{name}_rises", net.both(now, before, invert=True))

    def _carried(self, name: str, source: Sig) -> Sig:
        """A signal that is in step with the rows, brought in step with a window that becomes whole."""
        return source

    def _carried_pulse(self, name: str, pulse: Sig) -> Sig:
        """The same for a pulse, which may also come between two rows."""
        return pulse

    def _kept(self, name: str, source: Sig, taken: Sig) -> Sig:
        waits = sampled(self._net, f"waiting_{name}", self._whole, source)
        return sampled(self._net, f"window_{name}", taken, waits)


class WindowIntake(Intake):
    """Its windows are cut from the rows."""

    def __init__(self, net: Pipeline, sensor: Sensor, ports: dict[str, Sig]) -> None:
        super().__init__(net.named("row"), ports)
        self._rows = Rows(net, sensor, ports, self.waiting, self._whole)

    def read(self, offset: Wire) -> Wire:
        return self._rows.read(offset)

    def begins_take(self, taken: Sig) -> Sig:
        """Whether no window has come since a TLAST or a lost row, from when this one is `taken` up."""
        net, rows, is_first = self._net, self._rows, self._net.name("is_first_window", flag())
        marks = rows.valid, rows.last, self._ports["row_lost"], self._whole
        net.place(first_finder, net.clk, net.rst_n, *marks, is_first)
        return self._kept("begins", is_first, taken)


@block
def first_finder(clk: Sig, rst_n: Sig, valid: Sig, last: Sig, lost: Sig, whole: Sig, is_first: Sig) -> Logic:
    """Whether a window that is `whole` now is the first of its take. `lost` comes a cycle after its row."""
    has_window = flag()

    @always_comb
    def tell() -> None:
        is_first.next = lost or not has_window

    @always(clk.posedge)
    def follow() -> None:
        has_window.next = rst_n and not (valid and last) and (whole or not is_first)

    return tell, follow


@block
def cutter(
    clk: Sig,
    rst_n: Sig,
    valid: Sig,
    last: Sig,
    changed: Sig,
    busy: Sig,
    waiting: Sig,
    store: Sig,
    whole: Sig,
    lost: Sig,
    address: Sig,
    after: Sig,
    *,
    length: int,
    hop: int,
    channels: int,
) -> Logic:
    """Each row goes to `address`. When a window is whole, its words lie just before `after`.

    A row is lost if the one before is still being stored, or if it would end a window while another waits.
    That ends the take. `needed` counts the rows to the end of the next window.
    """
    needed, tail = unsigned(max(length, hop).bit_length() + 1), like(address)
    ended, fresh, completes, kept = flag(high=True), flag(), flag(), flag()
    is_single, rest, skips = length == 1, length - 1, hop > length

    @always_comb
    def start() -> None:
        fresh.next = ended or changed

    @always_comb
    def foresee() -> None:
        completes.next = is_single if fresh else needed == 1
        address.next = after if fresh else tail

    @always_comb
    def admit() -> None:
        kept.next = valid and not (busy or (completes and waiting))

    @always_comb
    def store_all() -> None:
        whole.next = kept and completes
        store.next = kept

    @always_comb
    def store_some() -> None:
        whole.next = kept and completes
        store.next = kept and (fresh or needed <= length)

    @always(clk.posedge)
    def advance() -> None:
        lost.next = rst_n and valid and not kept
        if not rst_n:
            ended.next = True
        elif valid:
            ended.next = last or not kept
        if valid:
            if completes:
                needed.next = hop
            elif fresh:
                needed.next = rest
            else:
                needed.next = needed - 1
        if store:
            tail.next = address + channels
        if whole:
            after.next = address + channels

    return start, foresee, admit, store_some if skips else store_all, advance, unreset(needed, tail, after)


@block
def row_writer(
    clk: Sig,
    rst_n: Sig,
    store: Sig,
    address: Sig,
    row: Sig,
    write: Sig,
    target: Sig,
    word: Sig,
    busy: Sig,
    *,
    channels: int,
) -> Logic:
    """Writes the words of `row` in turn, from the next cycle on. `busy` is high until the last."""
    top, lane, bits = len(row), len(row) // channels, len(word)
    rest, left = like(row), index(channels)
    others = channels - 1

    @always_comb
    def offer() -> None:
        word.next = rest[bits:].signed()
        busy.next = left != 0

    @always(clk.posedge)
    def advance() -> None:
        write.next = rst_n and (store or busy)
        if not rst_n:
            left.next = 0
        elif store:
            left.next = others
        elif busy:
            left.next = left - 1
        if busy:
            rest.next = concat(intbv(0)[lane:], rest[top:lane])
            target.next = target + 1
        else:
            rest.next = row
            target.next = address

    return offer, advance, unreset(rest, target)


@block
def behind(clk: Sig, after: Sig, offset: Sig, value: Sig, *, words: int) -> Logic:
    """The address of an `offset` into the `words` that lie before `after` in a ring. Latency 1."""
    back = (1 << len(value)) - words

    @always(clk.posedge)
    def add() -> None:
        value.next = after + back + offset

    return add, unreset(value)
