"""A product and its register, in the ECP5's multipliers.

For the 7 series Yosys packs both into a DSP48. For the ECP5 it packs no register, and it adds the two
halves of a 25 x 18 product ahead of ours. Here the register goes into the multipliers, and the sum follows.
"""

from typing import Any

_CELL = "$__registered_product"
_SIDE, _WIDEST = 18, 35


def mark_products(module: dict[str, Any]) -> None:
    """In a flat module of Yosys' JSON, make one cell of each signed product and its plain register."""
    cells = module["cells"]
    registers = {
        tuple(cell["connections"]["D"]): name
        for name, cell in cells.items()
        if cell["type"] == "$dff" and int(cell["parameters"]["CLK_POLARITY"], 2)
    }
    for product in [cell for cell in cells.values() if cell["type"] == "$mul"]:
        wires, given = product["connections"], product["parameters"]
        narrow, wide = sorted((wires["A"], wires["B"]), key=len)
        is_signed = all(int(given[f"{side}_SIGNED"], 2) for side in "AB")
        if is_signed and len(narrow) <= _SIDE and len(wide) <= _WIDEST and tuple(wires["Y"]) in registers:
            register = cells[registers.pop(tuple(wires["Y"]))]
            ports = {
                "CLK": register["connections"]["CLK"],
                "A": wide,
                "B": narrow,
                "Q": register["connections"]["Q"],
            }
            widths = {f"{port}_WIDTH": len(ports[port]) for port in "ABQ"}
            register.update(type=_CELL, connections=ports, parameters=widths)
            register["port_directions"] = {port: "output" if port == "Q" else "input" for port in ports}


def _multiplier(name: str) -> str:
    wires = {"A": f"{name}_a", "B": "b", "P": name}
    pins = (f".{port}{n}({wire}[{n}])" for port, wire in wires.items() for n in range(_SIDE << (port == "P")))
    unused = (f".C{n}(1'b0)" for n in range(_SIDE))
    return f"""MULT18X18D #(.REG_OUTPUT_CLK("CLK0"), .REG_OUTPUT_CE("CE0"), .REG_OUTPUT_RST("RST0"))
    u_{name} (
        .CLK0(CLK), .CE0(1'b1), .RST0(1'b0), .SIGNEDA(1'b1), .SIGNEDB(1'b1), .SOURCEA(1'b0), .SOURCEB(1'b0),
        {", ".join((*pins, *unused))});"""


#: For Yosys' `techmap`.
PRODUCT_MAP = f"""module \\{_CELL} (CLK, A, B, Q);
parameter A_WIDTH = 1, B_WIDTH = 1, Q_WIDTH = 1;
input CLK;
input signed [A_WIDTH-1:0] A;
input signed [B_WIDTH-1:0] B;
output signed [Q_WIDTH-1:0] Q;
wire [Q_WIDTH-1:0] _TECHMAP_REMOVEINIT_Q_ = ~0;
wire signed [34:0] a = A;
wire signed [17:0] b = B, low_a = {{A_WIDTH > 18 ? 1'b0 : a[17], a[16:0]}}, high_a = a[34:17];
wire signed [35:0] low, high;
{_multiplier("low")}
generate if (A_WIDTH > 18) begin
    {_multiplier("high")}
    wire signed [36:0] upper = high + (low >>> 17);
    assign Q = $signed({{upper, low[16:0]}});
end else assign Q = low;
endgenerate
endmodule
"""
