"""A core between registers, as it stands in a larger design, so that a router times its ports too."""

from oselm.targets.ports import CORE_PORTS, TopPorts


def between_registers(top: str, ports: TopPorts) -> tuple[str, str]:
    """The name and the Verilog of a module around the module `top`. It is only for timing.

    The core's ports take nearly all of a small chip's pins. So any others enter and leave by shift registers.
    """
    outer, inputs = f"{top}_timed", {name: bits for name, bits in CORE_PORTS.inputs.items() if name != "aclk"}
    outputs = CORE_PORTS.outputs
    pins = [
        "input wire aclk",
        *(f"input wire [{bits - 1}:0] pin_{name}" for name, bits in inputs.items()),
        *(f"output reg [{bits - 1}:0] pin_{name}" for name, bits in outputs.items()),
    ]
    lines = [
        *(f"reg [{bits - 1}:0] {name};" for name, bits in ports.inputs.items() if name != "aclk"),
        *(f"wire [{bits - 1}:0] {name};" for name, bits in ports.outputs.items()),
        *(f"always @(posedge aclk) {name} <= pin_{name};" for name in inputs),
        *(f"always @(posedge aclk) pin_{name} <= {name};" for name in outputs),
    ]
    if ports != CORE_PORTS:
        entering = ", ".join(name for name in ports.inputs if name not in CORE_PORTS.inputs)
        leaving = {name: bits for name, bits in ports.outputs.items() if name not in outputs}
        pins += ["input wire pin_in", "output wire pin_out"]
        lines += [
            f"reg [{sum(leaving.values()) - 1}:0] left, shifted;",
            f"always @(posedge aclk) {{{entering}}} <= {{{entering}, pin_in}};",
            f"always @(posedge aclk) {{left, shifted}} <= {{{', '.join(leaving)}, left ^ shifted >> 1}};",
            "assign pin_out = shifted[0];",
        ]
    links = ", ".join(f".{name}({name})" for name in (*ports.inputs, *ports.outputs))
    return outer, "\n".join(
        [f"module {outer} ({', '.join(pins)});", *lines, f"{top} u_core ({links});", "endmodule\n"]
    )
