"""All that the driver asks of a way to a core."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Protocol

from ..errors import BoardError
from ..protocol.packets import Layout, Request

#: In a bundle.
LINK_FILE, TOP_FILE = "rtl/oselm_link.v", "rtl/oselm_top.v"
BITSTREAM_FILE, VERILOG_FILE, SENSOR_FILE = "oselm.bit", "rtl/oselm_core.v", "rtl/oselm_sensor.v"


class Link(Protocol):
    """Carries one request and its response at a time. Any failure is a BoardError, and closes it for good."""

    #: The most words that a request or a response may have.
    room: int

    def exchange(self, request: Any, most: int) -> Any:
        """Send a packet, and return the words of a response that is at most `most` long."""

    def close(self, reason: str) -> None:
        """Free what the link holds. Later requests are refused with this reason."""


def identify(link: Link, layout: Layout, bitstream: object) -> None:
    """Close a link to any core but that of this design, and raise BoardError."""
    try:
        _check_identity(link, layout, bitstream)
    except BaseException:
        link.close("it could not be opened")
        raise


def _check_identity(link: Link, layout: Layout, bitstream: object) -> None:
    wanted = layout.identity
    try:
        answer = link.exchange(layout.request(Request.IDENTIFY), len(wanted) + 1).tolist()
    except BoardError as error:
        raise BoardError(f"{bitstream} may be the wrong bitstream: {error}") from error
    if answer == [*wanted, 0]:
        return
    if len(answer) != len(wanted) + 1 or answer[0] >> 24 != wanted[0] >> 24:
        found = "no OS-ELM core answers"
    elif answer[0] != wanted[0]:
        found = f"it speaks protocol {answer[0] & 0xFFFFFF}, and this driver {wanted[0] & 0xFFFFFF}"
    else:
        digits = "".join(f"{word:016x}" for word in answer[1:-1])
        found = f"it holds design {digits[:12]}, and this driver is for {layout.design_hash[:12]}"
    raise BoardError(f"{bitstream} is the wrong bitstream: {found}; build it again from this folder")


def sensor_beside(verilog: Path) -> Path | None:
    """The file of a sensor core, if one lies beside that of its core as in a bundle."""
    path = verilog.with_name(Path(SENSOR_FILE).name)
    return path if verilog.name == Path(VERILOG_FILE).name and path.is_file() else None
