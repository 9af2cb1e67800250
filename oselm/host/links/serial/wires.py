"""What carries the bytes: a serial port, or the pins of a simulated board."""

from __future__ import annotations

import importlib
import struct
import subprocess
import time
from contextlib import suppress
from typing import Any, Protocol, Sequence

from ...errors import BoardError
from ...protocol.frames import BAUD

_ORDER = struct.Struct("<3Q")


class Wire(Protocol):
    """A failure is an OSError."""

    def now(self) -> float:
        """In seconds, by the clock that its board runs on."""

    def write(self, content: bytes) -> None:
        """Send bytes."""

    def read(self, seconds: float) -> bytes:
        """Those that have come. It waits so long for the first."""

    def close(self) -> None:
        """Free it."""


class SerialWire:
    """A serial port, through pyserial."""

    def __init__(self, name: str, timeout: float) -> None:
        try:
            serial = importlib.import_module("serial")
            self._port = serial.Serial(name, BAUD, write_timeout=timeout, exclusive=True)
        except (ImportError, AttributeError):
            raise BoardError("a serial port needs pyserial: run `pip install pyserial`") from None
        except (OSError, ValueError) as error:
            raise BoardError(
                f"cannot open {name} ({error}); is it the port of the board, and may you use it?"
            ) from None
        with suppress(OSError, ValueError, AttributeError, NotImplementedError):
            self._port.set_low_latency_mode(True)  # or an FTDI chip holds a short reply for 16 ms

    def now(self) -> float:
        return time.monotonic()

    def write(self, content: bytes) -> None:
        self._port.write(content)

    def read(self, seconds: float) -> bytes:
        self._port.timeout = seconds
        return bytes(self._port.read(max(self._port.in_waiting, 1)))

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()


class SimulatedWire:
    """A program built around `virtual/board_pins.h`. Its clock runs only while it is read.

    `buttons` has a bit for each that is pressed, as that file orders them, and `leds` for each lit.
    """

    def __init__(self, command: Sequence[Any], hertz: float) -> None:
        self._process = subprocess.Popen(
            [*map(str, command)], stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._hertz, self._unsent = hertz, b""
        self.cycles = self.buttons = self.leds = 0

    def now(self) -> float:
        return self.cycles / self._hertz

    def write(self, content: bytes) -> None:
        self._unsent += content

    def read(self, seconds: float) -> bytes:
        stdin, stdout, unsent, self._unsent = self._process.stdin, self._process.stdout, self._unsent, b""
        assert stdin and stdout
        stdin.write(_ORDER.pack(max(round(seconds * self._hertz), 1), self.buttons, len(unsent)) + unsent)
        stdin.flush()
        report = stdout.read(_ORDER.size)
        if len(report) < _ORDER.size:
            raise OSError("the simulation stopped")
        cycles, self.leds, count = _ORDER.unpack(report)
        self.cycles += cycles
        return stdout.read(count)

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError):
            self._process.communicate()
