"""A ULX3S with a bitstream in it, in simulation."""

import hashlib
import tempfile
from collections.abc import Callable
from pathlib import Path

import oselm.host.virtual
import oselm.targets.ecp5.bitstream
from oselm.host.errors import BoardError
from oselm.host.links.serial.wires import SimulatedWire
from oselm.host.protocol.frames import BAUD
from oselm.host.virtual.verilator import BuildError, find_compiler, identity_of, run_tool
from oselm.support.cache import cache_folder
from oselm.support.errors import ToolError
from oselm.targets.ecp5.bitstream.blocks import BLOCK_MODELS
from oselm.targets.ecp5.bitstream.cells import Chip
from oselm.targets.ecp5.bitstream.configuration import Configuration, Unmodelled
from oselm.targets.ecp5.bitstream.logic import HIGH
from oselm.targets.ecp5.bitstream.slices import SLICE_MODELS
from oselm.targets.ulx3s.pins import CLOCK_MHZ, INPUTS, OUTPUTS, PACKAGE

_LOGIC_FILE = "logic.txt"


def simulator() -> Path:
    """The program, which is the same for every bitstream. It is compiled once, into the user's cache."""
    if (compiler := find_compiler()) is None:
        raise ToolError("testing a bitstream needs a C++ compiler: install g++, or set CXX")
    source = Path(oselm.targets.ecp5.bitstream.__file__).with_name("simulator.cpp")
    header = Path(oselm.host.virtual.__file__).with_name("board_pins.h")
    key = hashlib.sha256(source.read_bytes() + header.read_bytes() + repr(identity_of(compiler)).encode())
    program = cache_folder() / f"bitstream-{key.hexdigest()[:24]}"
    if not program.exists():
        program.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=program.parent) as work:
            try:
                run_tool(
                    [*compiler, "-std=gnu++17", "-O2", f"-I{header.parent}", str(source), "-o", "made"],
                    Path(work),
                )
            except BuildError as error:
                raise ToolError(f"cannot build the simulator of bitstreams: {error}") from None
            Path(work, "made").replace(program)
    return program


def rebuilt(read: Callable[[], Configuration]) -> str:
    """The logic that the board's output pins depend on. Raises Unmodelled rather than guess at a setting."""
    try:
        chip = Chip(read(), PACKAGE, [ball for ball, _ in INPUTS.values()], SLICE_MODELS | BLOCK_MODELS)
        *outputs, wifi = chip.outputs([*OUTPUTS.values()])
        if wifi != HIGH:
            raise Unmodelled("the pin of the ESP32, which is not held high")
    except Unmodelled as error:
        raise Unmodelled(f"there is no model of {error}") from None
    chip.logic.add("pins", *chip.inputs, *outputs)
    return chip.logic.text()


def simulated_board(bitstream: Path, work: Path, routed: Path | None = None) -> SimulatedWire:
    """The serial line of a board that holds this file, whose logic must be that of any `routed` text."""
    logic = rebuilt(lambda: Configuration.unpacked(bitstream, work))
    if routed and logic != rebuilt(lambda: Configuration(routed.read_text(encoding="utf-8"))):
        raise BoardError("its logic is not that which nextpnr routed")
    (work / _LOGIC_FILE).write_text(logic, encoding="utf-8")
    hertz = CLOCK_MHZ * 1_000_000
    return SimulatedWire([simulator(), work / _LOGIC_FILE, hertz // BAUD], hertz)
