"""Open a bundle: its `core.json`, which is all that the driver knows of a design, and a link to its core."""

from __future__ import annotations

import hashlib
import json
import math
import os
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Mapping

import numpy as np

from ..errors import BoardError
from ..files import JsonFormat, NewerFile, recover
from ..inputs.coder import HostEncoding
from ..links.link import BITSTREAM_FILE, LINK_FILE, TOP_FILE, VERILOG_FILE, Link, identify, sensor_beside
from ..links.pynq import DmaLink
from ..links.serial import SerialLink, SerialWire, SimulatedWire
from ..program.rules import Rules
from ..program.safeguards import Learn, Safeguards
from ..program.stages import Stages
from ..protocol.frames import BAUD
from ..protocol.packets import Layout
from ..states.invariants import Invariants
from ..states.state_file import RuleMemory
from ..virtual.verilator import build_serial

DESCRIPTION_FILE = "core.json"
DESCRIPTION_VERSION = 4
_FORMAT = JsonFormat(DESCRIPTION_VERSION, lambda document: json.dumps(document["core"], sort_keys=True))


def text_digest(content: bytes) -> str:
    """SHA-256 of a text, the same whether or not git has given it the line ends of Windows."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _from_version_1(core: Mapping[str, Any]) -> Mapping[str, Any]:
    """It had no trained state, and `bounds` only where the certificate held."""
    proven = core["bounds"] is not None
    doubt = "" if proven else "it has no certificate that holds"
    return {**core, "trained": None, "proven": proven, "doubt": doubt, "verilog": None}


@dataclass(frozen=True)
class Description:
    """`fraction_bits` and `limits` (raw, the least and the greatest) are by the names of `layout.words`.

    `cycles` bounds the time of one sample. `bounds` holds the floor, headroom and radius of the
    invariants, if the design has a certificate. `P` and `beta` are the initial state, and `trained` has the
    two of any trained one. `doubt` says why the core is not `proven`. `verilog` is the `text_digest` of the
    Verilog that was exported. A detector's design may have a raw `threshold`; a trained state that was
    commissioned has its own, under that key. `sensor` has the digest of any sensor core's `verilog`,
    the most `cycles` of one window, and the fields of a `row`, a `label` and a `decision`. For a board with a
    serial link, `serial` is its clock in Hz, and a row there begins with the sensor's `flags`.

    The rules of the field have the `safeguards` and any `margin`, and `learn` so unless they are told
    otherwise. Windows may be cut `in_takes`. A trained state has their `counts`, and so may a `sensor`.
    """

    layout: Layout
    columns: HostEncoding
    fraction_bits: Mapping[str, int]
    limits: Mapping[str, tuple[int, int]]
    cycles: int
    bounds: Mapping[str, float] | None
    P: Any
    beta: Any
    trained: Mapping[str, Any] | None
    proven: bool
    doubt: str
    verilog: str | None
    threshold: int | None = None
    sensor: Mapping[str, Any] | None = None
    serial: int | None = None
    safeguards: Mapping[str, Any] | None = None
    margin: float | None = None
    learn: Learn = "safe"
    in_takes: bool = False

    def encode(self) -> bytes:
        """The content of the file."""
        return _FORMAT.encode({"sha256": None, "version": DESCRIPTION_VERSION, "core": asdict(self)})

    @classmethod
    def read(cls, path: Path) -> Description:
        """Read the file, refusing one that is damaged or newer."""
        try:
            return cls.decode(path.read_bytes(), path)
        except OSError as error:
            raise ValueError(
                f"cannot read {path}: {error.strerror}; give a folder that `oselm export` wrote"
            ) from None

    @classmethod
    def decode(cls, content: bytes, path: Path) -> Description:
        """Read the content of such a file. `path` is for the errors."""
        try:
            document = _FORMAT.decode(content)
            core = _from_version_1(document["core"]) if document["version"] == 1 else document["core"]
            layout = Layout(**{**core["layout"], "variables": tuple(core["layout"]["variables"])})
            return cls(**{**core, "layout": layout, "columns": HostEncoding(**core["columns"])})
        except NewerFile as newer:
            raise ValueError(
                f"{path} has version {newer.version}, and this driver reads up to {DESCRIPTION_VERSION}; "
                "use the driver that was exported with it"
            ) from None
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{path} is damaged or was edited; remove it, and run `oselm export` again"
            ) from None

    def state(self, which: str | None) -> tuple[Any, Any]:
        """P and beta as raw integers: `initial`, `trained`, or by default the later of the two."""
        if which not in (None, "initial", "trained"):
            raise ValueError(
                f"state must be 'trained' or 'initial', not {which!r}; load_state() reads a file"
            )
        if which == "trained" and self.trained is None:
            raise ValueError(
                "this bundle has no trained state; leave out `state`, or export a design that has one"
            )
        source = vars(self) if which == "initial" or self.trained is None else self.trained
        return np.array(source["P"], dtype=object), np.array(source["beta"], dtype=object)

    def memory(self, which: str | None) -> RuleMemory:
        """What the rules have kept with a state that `state` gives."""
        if which == "initial" or self.trained is None:
            return RuleMemory()
        return RuleMemory(self.trained.get("threshold"), tuple(self.trained.get("counts", ())))

    def rules(self, stages: Stages | None) -> Rules:
        """Its rules of the field, behind any front end."""
        layout, guards = self.layout, Safeguards.of(self.safeguards or {})
        task = "anomaly" if layout.detects else "classify" if self.columns.classes else "regress"
        window = stages.window if stages else None
        return Rules(task, layout.inputs, layout.outputs, self.limits, guards, None, window, self.in_takes)

    def doubt_of(self, verilog: Path) -> str:
        """Why a core made from a file of Verilog is not proven, or nothing. The file need not be there."""
        files = [(verilog, self.verilog), (sensor_beside(verilog), self.sensor and self.sensor["verilog"])]
        for path, digest in files:
            if (
                self.proven
                and digest
                and path
                and path.is_file()
                and text_digest(path.read_bytes()) != digest
            ):
                return f"{path} is not the Verilog that was exported"
        return self.doubt

    def misfit(self, P: Any, beta: Any) -> str | None:
        """Why a state of raw integers is none that the core can hold, or None."""
        for name, raw in (("P", P), ("beta", beta)):
            low, high = self.limits[name]
            if raw.min() < low or raw.max() > high:
                return f"{name} holds a value outside its format"
        return None

    def violation(self, P: Any, beta: Any) -> str | None:
        """Why it is none that this design can learn, or None."""
        if (misfit := self.misfit(P, beta)) or self.bounds is None:
            return misfit
        bits = self.fraction_bits
        return Invariants(self.P, bits["P"], bits["beta"], **self.bounds).violation(P, beta)


TIMEOUT = 30.0


def connect(
    folder: Any, bitstream: Any, virtual: bool, timeout: float, state: str | None = None, port: Any = None
) -> tuple[Description, Link]:
    """A bundle's description, and a link to its core. `state` is only checked."""
    if not (isinstance(timeout, (int, float)) and 0 < timeout < math.inf):
        raise ValueError(f"timeout must be a number of seconds above 0, not {timeout!r}")
    home = home_of(folder)
    description = Description.read(home / DESCRIPTION_FILE)
    description.state(state)
    _check_port(description, bitstream, virtual, port)
    default = home / (VERILOG_FILE if virtual else BITSTREAM_FILE)
    path = default if bitstream is None else Path(bitstream)
    doubt = description.doubt_of(path if virtual else home / VERILOG_FILE)
    if doubt:
        warnings.warn(f"this core is NOT PROVEN, as {doubt}; watch counters()", RuntimeWarning, stacklevel=3)
    link: Link
    if description.serial:
        wire = virtual_wire(home, description.serial) if virtual else SerialWire(os.fspath(port), timeout)
        link = SerialLink(wire, float(timeout))
    else:
        link = DmaLink(path, description.layout, virtual, float(timeout))
    identify(link, description.layout, path if port is None else f"what {port} holds")
    return description, link


def _check_port(description: Description, bitstream: Any, virtual: bool, port: Any) -> None:
    if not description.serial:
        if port is not None:
            raise ValueError("this bundle's board has no serial link; drop port, or export for a ULX3S")
    elif bitstream is not None:
        raise ValueError(
            "the driver loads no bitstream over a serial link; use openFPGALoader, and drop bitstream"
        )
    elif virtual == (port is not None) or not isinstance(port, (str, os.PathLike, type(None))):
        raise ValueError('give either the board\'s port, as in port="/dev/ttyUSB0", or virtual=True')


def virtual_wire(home: Path, hertz: int) -> SimulatedWire:
    """To the simulated Verilog of a bundle with a serial link."""
    try:
        top, *others = ((home / name).read_bytes() for name in (TOP_FILE, LINK_FILE, VERILOG_FILE))
    except OSError as error:
        raise BoardError(f"the virtual board cannot read {error.filename}: {error.strerror}") from None
    sensor = sensor_beside(home / VERILOG_FILE)
    program = build_serial(top, b"".join(others) + (sensor.read_bytes() if sensor else b""))
    return SimulatedWire([program, hertz // BAUD], hertz)


def home_of(folder: Any) -> Path:
    """The folder that was given, or else the bundle that holds this driver."""
    home = Path(__file__).resolve().parents[2] if folder is None else Path(folder)
    recover(home)
    return home
