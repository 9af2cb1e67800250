"""A core's Verilog as one module, so that a property or a fault can name any signal of any lane."""

import re
from collections.abc import Mapping

from oselm.model.design.schema import Design
from oselm.model.design.sensor import Sensor
from oselm.rtl.convert import to_verilog
from oselm.rtl.verilog.fragments import renamed

_MODULE = re.compile(r"^module (\w+) \(\n(.*?)^\);\n(.*?)^endmodule", re.MULTILINE | re.DOTALL)
_PORT = re.compile(
    r"^    (input|output) (wire|reg)((?: signed)?(?: \[\d+:0\])?) (\w+)( = \S+?)?,?(  //.*)?$", re.MULTILINE
)
_INSTANCE = re.compile(r"^(\w+) u_\w+(?: \[(\d+):0\])? \(\n(.*?)^\);", re.MULTILINE | re.DOTALL)
_DECLARATION = re.compile(
    r"^(?:\(\*.*\*\) )?(?:wire|reg|localparam)(?: signed)?(?: \[\d+:\d+\])? (\w+).*(?:\n    .*)*\n",
    re.MULTILINE,
)


def flat_verilog(subject: Design | Sensor) -> str:
    """That of a design's core, or of a sensor, in which the core stays an instance."""
    return inlined(to_verilog(subject).decode())


def inlined(verilog: str) -> str:
    """The first module, with the text of each instance in its place. A lane's signals begin with its name."""
    # What is only there for a linter goes.
    verilog = re.sub(r"(?m)^(/\* verilator .*|wire unused_(?s:.*?);)\n", "", verilog)
    modules = {name: (ports, body) for name, ports, body in _MODULE.findall(verilog)}
    declarations: dict[str, str] = {}
    processes: list[str] = []

    def expand(module: str, joined: Mapping[str, str], prefix: str) -> None:
        ports, body = modules[module]
        own = _DECLARATION.findall(body) + re.findall(r"begin: (\w+)", body)
        names = {**{name: prefix + name for name in own}, **joined}
        # A signal is last declared by the module that drives it.
        for direction, storage, kind, name, initial, remark in _PORT.findall(ports):
            if direction == "output":
                declarations[names[name]] = f"{storage}{kind} {names[name]}{initial};{remark}\n"
        for found in _DECLARATION.finditer(body):
            declarations[names[found[1]]] = renamed(found[0], names)
        rest = _DECLARATION.sub("", _INSTANCE.sub(lambda found: found[0] * (found[1] not in modules), body))
        processes.append(renamed(re.sub(r"(?m)^(//.*)?\n", "", rest), names))
        for child, last, text in _INSTANCE.findall(body):
            for lane in range(int(last or 0) + 1 if child in modules else 0):
                given = {port: _share(signals, lane) for port, signals in _links(text).items()}
                given = {port: names.get(signal, signal) for port, signal in given.items()}
                expand(child, given, f"lane{lane}_" if child.endswith("_lane") else "")

    top = next(iter(modules))
    outer = _PORT.findall(modules[top][0])
    expand(top, {port[3]: port[3] for port in outer}, "")
    listed = ",\n".join(f"    {port[3]}" for port in outer)
    directions = "".join(f"{direction}{kind} {name};\n" for direction, _, kind, name, _, _ in outer)
    body = "".join((directions, *declarations.values(), *processes))
    return f"`timescale 1ns/1ps\nmodule {top} (\n{listed}\n);\n{body}endmodule\n"


def _links(text: str) -> dict[str, list[str]]:
    return {port: re.findall(r"[\w']+", signals) for port, signals in re.findall(r"\.(\w+)\(([^)]*)\)", text)}


def _share(signals: list[str], lane: int) -> str:
    """All instances of an array get a single signal, and each its own of several."""
    return signals[0] if len(signals) == 1 else signals[-1 - lane]
