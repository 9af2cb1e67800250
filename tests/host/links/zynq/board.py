"""A device for the real `pynq`: the registers of a Zynq's clock (UG585) and of an AXI DMA (PG021).

Behind the DMA is the virtual board. A buffer and the memory that the DMA sees are apart, as with a cache.
"""

import ctypes
import mmap
from pathlib import Path

import numpy as np
import pynq
from oselm_driver.links.pynq import stand_in as virtual_pynq
from pynq.buffer import PynqBuffer
from pynq.pl_server import hwh_parser

SLCR, DMA, MEMORY = 0xF8000000, 0x40400000, 0x10000000
IO_PLL, CLOCK, PLL_MHZ = SLCR + 0x108, SLCR + 0x170, 1000
CONTROL, STATUS, ADDRESS, LENGTH, CHANNEL = 0x00, 0x04, 0x18, 0x28, 0x30
RUN, RESET, HALTED, IDLE, FAULT = 0x01, 0x04, 0x01, 0x02, 0x10
NO_ACCESS = 0


class Buffer(PynqBuffer):
    def freebuffer(self):
        """As on a board, any later look at it is a segmentation fault."""
        if vars(self).pop("owner", False):
            self.device.freed(self.bo)
            ctypes.CDLL(None).mprotect(ctypes.c_void_p(self.ctypes.data), self.nbytes, NO_ACCESS)


class Board(pynq.Device):
    """`clocks` has each frequency that the fabric has had since it was programmed."""

    # pynq 2.7 asks a server for these.
    timestamp = bitfile_name = ""

    def __init__(self):
        self.tag, self.arch, self.capabilities = "board", "armv7l", {"REGISTER_RW": True}
        self.registers = {SLCR + offset: 20 << 12 for offset in (0x100, 0x104, 0x108)}  # 20 times 50 MHz
        self.registers |= {CLOCK + 0x10 * number: 4 << 20 | 5 << 8 for number in range(4)}
        self.blocks, self.pages, self.clocks, self.freed_early, self.dma = {}, [], [], 0, None

    def get_bitfile_metadata(self, bitfile_name):
        handoff = Path(bitfile_name).with_suffix(".hwh")
        if pynq.__version__.startswith("2."):
            return hwh_parser._HWHZynq(str(handoff))
        from pynq.metadata.runtime_metadata_parser import RuntimeMetadataParser
        from pynqmetadata.frontends import Metadata

        return RuntimeMetadataParser(Metadata(input=handoff))

    def download(self, bitstream, parser):
        """The bitstream is Verilog."""
        self.dma = virtual_pynq.Overlay(bitstream.bitfile_name).oselm_dma
        self.bitfile_name, self.clocks = bitstream.bitfile_name, [self.megahertz()]

    def megahertz(self):
        return PLL_MHZ / (self.registers[CLOCK] >> 8 & 63) / (self.registers[CLOCK] >> 20 & 63)

    def allocate(self, shape, dtype):
        address, size = MEMORY + (len(self.pages) << 24), int(np.prod(shape)) * np.dtype(dtype).itemsize
        self.pages.append(mmap.mmap(-1, size))
        self.blocks[address] = virtual_pynq.allocate(size, "u1")
        buffer = Buffer(shape, dtype, buffer=self.pages[-1], device=self, device_address=address, bo=address)
        buffer.owner = True
        return buffer

    def freed(self, address):
        self.freed_early += self.dma.sendchannel.busy or self.dma.recvchannel.busy
        self.blocks.pop(address).freebuffer()

    def flush(self, address, offset, pointer, size):
        ctypes.memmove(self.blocks[address][offset:].ctypes.data, pointer, size)

    def invalidate(self, address, offset, pointer, size):
        ctypes.memmove(pointer, self.blocks[address][offset:].ctypes.data, size)

    def channel(self, address):
        """The first has the registers of MM2S, and the second those of S2MM."""
        number, register = divmod(address - DMA, CHANNEL)
        return (self.dma.sendchannel, self.dma.recvchannel)[number], register

    def read_registers(self, address, length):
        return (self.registers.get(address, 0) if address >= SLCR else self.read_dma(address)).to_bytes(
            length, "little"
        )

    def read_dma(self, address):
        channel, register = self.channel(address)
        if register == CONTROL:
            return self.dma.read(CONTROL) | RUN * channel.running
        if register == LENGTH:
            return channel.transferred
        assert register == STATUS
        if idle := channel.idle:
            channel.wait()
        return IDLE * idle | FAULT * channel.error | HALTED * (not channel.running)

    def write_registers(self, address, data):
        value = self.registers[address] = int.from_bytes(data, "little")
        if address == CLOCK:
            self.clocks.append(self.megahertz())
        if address < SLCR:
            channel, register = self.channel(address)
            if register == CONTROL and value & RESET:
                self.dma.write(CONTROL, RESET)
            if register == LENGTH:
                start = self.registers[address - LENGTH + ADDRESS]
                channel.transfer(self.blocks[start >> 24 << 24], start & 0xFFFFFF, value)


def install():
    """Make it pynq's device. Before 3.1, pynq takes the chip's family from the processor it runs on."""
    pynq.ps.CPU_ARCH = "armv7l"
    pynq.Device.active_device = Board()
    return pynq.Device.active_device
