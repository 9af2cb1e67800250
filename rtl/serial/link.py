"""The top level of the serial link. The board's top level joins its ports to those of a core or a sensor."""

from oselm.host.protocol.frames import BAUD, FRAME_BYTES, GROUP_BITS, MOST_GROUPS, POLYNOMIAL
from oselm.host.protocol.packets import MARK_BITS, WORD_BITS, words_for
from oselm.model.choices import stem
from oselm.model.design.schema import Design
from oselm.model.numbers import Format
from oselm.model.program.sensor import Sensor, sensor_of
from oselm.rtl.blocks import bits, gates
from oselm.rtl.blocks.gates import register, sampler, setting
from oselm.rtl.blocks.signals import Sig, flag, index, signed, unsigned
from oselm.rtl.netlist.arrays import Memory
from oselm.rtl.netlist.pipeline import Pipeline
from oselm.rtl.netlist.wiring import Module, Wire
from oselm.rtl.sensor.ports import SensorPorts
from oselm.rtl.sensor.top import SensorNetlist
from oselm.rtl.serial.executor import Frame, LinkCodes, decision_sender, executor, row_player, watchdog
from oselm.rtl.serial.line import (
    Check,
    WordStream,
    checksum,
    debouncer,
    deframer,
    framer,
    packer,
    uart_receiver,
    uart_sender,
    unpacker,
)
from oselm.rtl.shell.control import AxiStream
from oselm.rtl.verilog.writer import write_modules
from oselm.targets.known import target_of

#: In seconds: for a button to settle, and for a host to go on with a packet that keeps a sensor waiting.
_BOUNCE, _PATIENCE = 0.005, 1.0
_BYTE = Format(False, GROUP_BITS + 1, 0)


class LinkNetlist:
    """The netlist of a design's link, at the clock of its target's board."""

    def __init__(self, design: Design) -> None:
        self._design, target = design, target_of(design)
        assert target.export.clock is not None
        self._hertz, self._ports = round(target.export.clock * 1e6), {"aclk": flag(), "aresetn": flag()}
        self.net = net = Pipeline(self._ports["aclk"], self._ports["aresetn"], {}, target).named("link")
        self._frame, self._given, self._reply, decision = Frame(), WordStream(), WordStream(), WordStream()
        requests, responses = AxiStream(), AxiStream()
        for prefix, group in (
            ("frame", self._frame),
            ("given", self._given),
            ("reply", self._reply),
            ("decision", decision),
        ):
            for name, signal in vars(group).items():
                net.name(f"{prefix}_{name}", signal)
        for side, stream in (("m", requests), ("s", responses)):
            self._ports |= {f"{side}_link_{name}": signal for name, signal in vars(stream).items()}
        del self._ports["s_link_tkeep"]
        net.named("pins").place(gates.connect, self._settled("reset_n"), net.rst_n)

        sensor = sensor_of(design)
        self._decision_words = (
            words_for(SensorPorts(sensor).outputs["m_decision_tdata"] + MARK_BITS) if sensor else 0
        )
        self._receive()
        size = self._send()
        if sensor:
            takes_row = self._rows(sensor, size, decision)
        else:
            takes_row, decision.valid, decision.word = net.never, net.never, net.number(0, WORD_BITS)
            self._frame.abandoned, self._frame.played = net.never, net.always
        ports = (
            self._frame,
            self._given,
            self._reply,
            takes_row,
            decision,
            requests,
            responses,
            LinkCodes(net),
        )
        net.place(executor, net.clk, net.rst_n, *ports, taken_bits=FRAME_BYTES.bit_length())
        net.place(gates.connect, self._frame.busy, self._port("active"))
        net.place(gates.both, net.rst_n, self._frame.resets, self._port("core_resetn"), invert=True)

    def _port(self, name: str, count: int = 1, *, high: bool = False) -> Sig:
        self._ports[name] = unsigned(count) if count > 1 else flag(high=high)
        return self._ports[name]

    def _settled(self, name: str, *, high: bool = False) -> Sig:
        """An input that may change at any time, after two registers."""
        net, signal = self.net.named("pins"), self._port(name)
        for stage in (1, 2):
            signal = net.name(f"{name}_sync{stage}", net.shared(register, (net.clk, signal), flag(high=high)))
        return signal

    def _check(self, net: Pipeline, byte: Sig) -> Check:
        check = Check()
        for name, signal in vars(check).items():
            net.name(f"{net.prefix}_check_{name}", signal)
        net.place(
            checksum,
            net.clk,
            check.clear,
            check.add,
            byte,
            check.drop,
            check.digit,
            net.number(POLYNOMIAL, 32, "POLYNOMIAL"),
        )
        return check

    def _receive(self) -> None:
        net, frame = self.net.named("rx"), self._frame
        valid, byte, write = (
            net.name("rx_valid", flag()),
            net.name("rx_byte", unsigned(8)),
            net.name("rx_write", flag()),
        )
        count, size, place = (
            net.name(name, index(FRAME_BYTES + 1)) for name in ("rx_count", "rx_size", "rx_place")
        )
        net.place(
            uart_receiver,
            net.clk,
            net.rst_n,
            self._settled("rx", high=True),
            valid,
            byte,
            period=self._hertz // BAUD,
        )
        net.place(
            deframer,
            net.clk,
            net.rst_n,
            valid,
            byte,
            frame.busy,
            self._check(net, byte),
            write,
            count,
            frame.arrived,
            size,
        )
        memory = Memory(net, "rx", FRAME_BYTES, fmt=_BYTE)
        written = net.shared(bits.unsigned_field, (byte,), signed(_BYTE.signed_width), low=0)
        writes_at, reads_at = (
            net.name(name, net.shared(bits.field, (each,), index(memory.depth), low=0))
            for name, each in (("rx_write_address", count), ("rx_read_address", place))
        )
        memory.write(write, writes_at, net.name("rx_written", written))
        stored = memory.read(Wire(reads_at)).signal
        memory.build()
        net.place(unpacker, net.clk, frame.arrived, size, place, stored, self._given, frame.exhausted)

    def _send(self) -> Sig:
        """Returns the size of the reply. Half of its memory can hold all decisions under way."""
        net, frame = self.net.named("tx"), self._frame
        depth = max(FRAME_BYTES, 1 << (8 * (self._decision_words + 1) * MOST_GROUPS).bit_length())
        size, place = net.name("tx_size", index(depth)), net.name("tx_place", index(depth))
        write, written = net.name("tx_write", flag()), net.name("tx_written", signed(_BYTE.signed_width))
        net.place(packer, net.clk, net.rst_n, frame.clear, self._reply, write, written, size)
        net.place(gates.at_least, size, frame.is_full, number=depth - 3 * MOST_GROUPS)
        memory = Memory(net, "tx", depth, fmt=_BYTE)
        memory.write(write, size, written)
        stored = memory.read(Wire(place)).signal
        memory.build()
        byte, ready = net.name("tx_byte", unsigned(8)), net.name("tx_ready", flag())
        net.place(
            framer,
            net.clk,
            net.rst_n,
            frame.send,
            size,
            place,
            stored,
            self._check(net, byte),
            frame.sending,
            byte,
            ready,
        )
        net.place(
            uart_sender,
            net.clk,
            net.rst_n,
            frame.sending,
            byte,
            ready,
            self._port("tx", high=True),
            period=self._hertz // BAUD,
        )
        return size

    def _rows(self, sensor: Sensor, size: Sig, decision: WordStream) -> Sig:
        """Returns the flag that takes a word of a row."""
        net, frame, ports, pace = (
            self.net.named("rows"),
            self._frame,
            SensorPorts(sensor),
            SensorNetlist(sensor),
        )
        fields = {name: ports.inputs[name] for name in ("s_row_tdata", "s_row_tuser") if name in ports.inputs}
        words = words_for(len(ports.flags) + sum(fields.values()))
        takes, part = net.name("row_takes", flag()), net.name("row_part", index(words))
        valid, is_half_full = self._port("m_decision_tvalid"), net.bit(size, len(size) - 1)
        pending = net.either("decision_pending", [valid, decision.valid])
        times = {"gap": pace.patient_row_cycles, "flush": 2 * pace.window_cycles + pace.restore_cycles}
        net.place(
            row_player,
            net.clk,
            frame,
            self._given,
            is_half_full,
            pending,
            self._port("event_pending") if pace.hearing else net.never,
            takes,
            part,
            self._port("s_row_tvalid"),
            words=words,
            **times,
        )
        strobes, parts = [], []
        for at in range(words):
            strobes.append(net.name(f"row_takes_word{at}", net.both(takes, net.equals(part, at))))
            word = net.shared(sampler, (net.clk, strobes[-1], self._given.word), unsigned(WORD_BITS))
            parts.append(net.name(f"row_word{at}", word))
        row, low = net.name("row", unsigned(words * WORD_BITS)), len(ports.flags)
        net.place(bits.side_by_side, bits.Parts(parts), row)
        for name, count in fields.items():
            net.place(bits.field, row, self._port(name, count), low=low)
            low += count
        net.place(bits.bit, row, self._port("s_row_tlast"), number=ports.flags.index("last"))
        if pace.hearing:
            net.place(bits.bit, row, self._port("listen"), number=ports.flags.index("listen"))
        self._pins(net, strobes[0], ports)

        told = [
            self._port(f"m_decision_t{name}", ports.outputs[f"m_decision_t{name}"])
            for name in ("user", "data")
        ]
        joined = net.name("decision_bits", unsigned(sum(map(len, told))))
        net.place(bits.side_by_side, bits.Parts(told), joined)
        filled = net.filled(joined, self._decision_words * WORD_BITS)
        net.place(
            decision_sender, net.clk, frame.playing, valid, filled, self._port("m_decision_tready"), decision
        )
        waits = net.name("core_waits_for_host", net.both(frame.holds_core, frame.busy, invert=True))
        net.place(watchdog, net.clk, waits, frame.abandoned, bits=round(_PATIENCE * self._hertz).bit_length())
        return takes

    def _pins(self, net: Pipeline, begins_row: Sig, ports: SensorPorts) -> None:
        """Each is high while its button is pressed, or as the host's last row had it. A HELLO lowers that."""
        for name in (name for name in ("learn", "commission", "restore") if name in ports.inputs):
            pressed, pins = net.name(f"{name}_pressed", flag()), net.named("pins")
            pins.place(
                debouncer,
                net.clk,
                self._settled(f"{name}_button"),
                pressed,
                bits=round(_BOUNCE * self._hertz).bit_length(),
            )
            sources = [pressed]
            if name in ports.flags:
                sources.append(net.name(f"{name}_by_host", flag()))
                inputs = (
                    net.name("pins_resetn", net.both(net.rst_n, self._frame.greets, invert=True)),
                    begins_row,
                    net.bit(self._given.word, ports.flags.index(name)),
                )
                net.place(setting, net.clk, *inputs, sources[-1])
            pins.place(gates.connect, pins.either(f"{name}_is_asked", sources), self._port(name))

    def verilog(self) -> str:
        """The link's one module. Only `convert.to_verilog` gives the same text every time."""
        computes = (
            f"Carries the packets of a core over a serial line, at {BAUD} baud from {self._hertz} Hz.\n"
            "See oselm's docs/ulx3s.md. It also makes the resets, and settles any buttons."
        )
        sections = {
            "pins": "Inputs that may change at any time",
            "rx": "Frames that arrive",
            "link": "What a frame does",
            "rows": "Rows and decisions",
            "tx": "The reply",
        }
        self.net.describe(Module("", None, computes, "", sections))
        return write_modules(self.net, self._ports, f"{stem(self._design.top)}_link")
