"""The ports of a core's top module, with their bits."""

from typing import NamedTuple

_STREAM = {"tdata": 64, "tkeep": 8, "tlast": 1, "tvalid": 1}
CORE_INPUTS = {
    "aclk": 1,
    "aresetn": 1,
    "m_axis_tready": 1,
    **{f"s_axis_{name}": bits for name, bits in _STREAM.items()},
}
CORE_OUTPUTS = {"s_axis_tready": 1, **{f"m_axis_{name}": bits for name, bits in _STREAM.items()}}


class TopPorts(NamedTuple):
    """Those of any top module."""

    inputs: dict[str, int]
    outputs: dict[str, int]


CORE_PORTS = TopPorts(CORE_INPUTS, CORE_OUTPUTS)
