"""The PYNQ-Z1: its XC7Z020, Yosys for the 7 series, and the bundle for Vivado."""
