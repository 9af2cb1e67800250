"""One request and its response, through an AXI DMA in simple mode."""

from __future__ import annotations

import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import BoardError
from ...protocol.packets import Layout, Request
from ...protocol.words import WORD
from .overlay import library_for, program

#: The words of a batch's packet, unless the DMA takes fewer. Its arrays stay in the processor's cache.
PACKET_WORDS = 1 << 15

_CONTROL_REGISTER, _SOFT_RESET = 0x00, 0x04
_RESET_SECONDS = 1.0

#: Buffers that a DMA which would not stop may still write to. They are never freed.
_abandoned: list[Any] = []


class DmaLink:
    """The `Link` to a freshly programmed core, on a board or on the virtual one."""

    _on_board: DmaLink | None = None

    def __init__(self, bitstream: Path, layout: Layout, virtual: bool, timeout: float) -> None:
        self._timeout, self._virtual = timeout, virtual
        self._closed: str | None = None
        self._buffers: list[Any] = []
        self._moving = False
        library = library_for(bitstream, virtual)
        if not virtual and DmaLink._on_board is not None:
            DmaLink._on_board.close("the FPGA was programmed again")
        self.overlay, self._dma = program(library, bitstream)
        if not virtual:
            DmaLink._on_board = self
        try:
            self._allocate(library, layout)
        except BaseException:
            self.close("it could not be opened")
            raise

    def _allocate(self, library: Any, layout: Layout) -> None:
        largest = 1 + max(
            layout.span(("P", "beta")),
            layout.span(layout.record(Request.TRAIN)),
            layout.span((layout.output,)),
            len(layout.counters),
        )
        self.room: int = min(max(PACKET_WORDS, largest), self._dma.buffer_max_size // WORD.itemsize)
        if self.room < largest:
            raise BoardError(
                f"the DMA moves at most {self._dma.buffer_max_size} bytes, and this core needs "
                f"{largest * WORD.itemsize}; widen c_sg_length_width (26 at most), or use fewer hidden nodes"
            )
        try:
            for _ in range(2):
                self._buffers.append(library.allocate(shape=(self.room,), dtype=WORD))
        except (RuntimeError, OSError, MemoryError) as error:
            raise BoardError(f"cannot allocate the DMA's buffers ({error}); free some, or reboot") from error

    def exchange(self, request: Any, most: int) -> Any:
        """Send a packet, and return the words of a response that is at most `most` long."""
        if self._closed:
            raise BoardError(f"this core is closed, as {self._closed}; open a new Core with a saved state")
        try:
            return self._transfer(np.asarray(request, dtype=WORD), most)
        except BaseException as error:
            # Those frames hold views of the buffers. Printing one after it is freed would crash Python.
            traceback.clear_frames(error.__traceback__)
            self.close(f"a transfer failed ({str(error) or type(error).__name__})")
            if not isinstance(error, (RuntimeError, OSError)):
                raise
            raise BoardError(f"{error}; the core's state is lost, so open a new Core") from error

    def _transfer(self, request: Any, most: int) -> Any:
        send, receive = self._dma.sendchannel, self._dma.recvchannel
        outgoing, incoming = self._buffers[0][: len(request)], self._buffers[1][:most]
        outgoing[:] = request
        self._moving = True
        receive.transfer(incoming)  # first, as outputs leave while the request still arrives
        send.transfer(outgoing)
        deadline = time.monotonic() + self._timeout
        while True:  # pynq's own wait() never gives up
            late = time.monotonic() > deadline
            sent, received = send.idle, receive.idle
            if sent and received:
                break
            for channel, name in ((send, "send"), (receive, "receive")):
                if channel.error or not channel.running:
                    raise BoardError(f"the DMA's {name} channel halted with an error")
            if late:
                waiting = "for the end of the response" if sent else "for the core to take the request"
                raise BoardError(f"the DMA stalled: it waited {self._timeout:g} s {waiting}")
        self._moving = False
        send.wait()
        receive.wait()  # returns at once, having refreshed the cache and `transferred`
        return np.array(incoming[: receive.transferred // WORD.itemsize])

    def close(self, reason: str) -> None:
        """Stop the DMA, and free its buffers. Later requests are refused with this reason."""
        if self._closed:
            return
        self._closed = reason
        if self._moving and not self._reset():
            _abandoned.extend(self._buffers)
            self._buffers.clear()
        while self._buffers:
            self._buffers.pop().freebuffer()
        if self._virtual:
            self.overlay.free()
        self.overlay = self._dma = None  # pynq's channels keep views of the last buffers

    def _reset(self) -> bool:
        """Whether the DMA stopped. A reset first ends what is under way (PG021); pynq's stop() can hang."""
        deadline = time.monotonic() + _RESET_SECONDS
        with suppress(RuntimeError, OSError):
            self._dma.write(_CONTROL_REGISTER, _SOFT_RESET)
            while self._dma.read(_CONTROL_REGISTER) & _SOFT_RESET:
                if time.monotonic() > deadline:
                    return False
            return True
        return False
