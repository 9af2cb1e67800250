"""Internal: a core's size and speed, by Yosys or by prediction, against a device."""
