"""A core between registers, as it stands in a larger design, so that a router times its ports too."""

from oselm.targets.ports import CORE_INPUTS, CORE_OUTPUTS


def between_registers(top: str) -> tuple[str, str]:
    """The name and the Verilog of a module around the core `top`. It is only for timing."""
    outer, inputs = f"{top}_timed", {name: bits for name, bits in CORE_INPUTS.items() if name != "aclk"}
    pins = [
        "input wire aclk",
        *(f"input wire [{bits - 1}:0] pin_{name}" for name, bits in inputs.items()),
        *(f"output reg [{bits - 1}:0] pin_{name}" for name, bits in CORE_OUTPUTS.items()),
    ]
    lines = [
        f"module {outer} ({', '.join(pins)});",
        *(f"reg [{bits - 1}:0] {name};" for name, bits in inputs.items()),
        *(f"wire [{bits - 1}:0] {name};" for name, bits in CORE_OUTPUTS.items()),
        *(f"always @(posedge aclk) {name} <= pin_{name};" for name in inputs),
        *(f"always @(posedge aclk) pin_{name} <= {name};" for name in CORE_OUTPUTS),
        f"{top} u_core ({', '.join(f'.{name}({name})' for name in (*CORE_INPUTS, *CORE_OUTPUTS))});",
        "endmodule\n",
    ]
    return outer, "\n".join(lines)
