"""A core's Verilog as a program, built by Verilator."""
