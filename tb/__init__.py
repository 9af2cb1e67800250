"""Internal: the cocotb bench, its traffic, and the simulator runners."""
