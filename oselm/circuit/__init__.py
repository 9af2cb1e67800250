"""The proof that a file of Verilog computes the step. It imports nothing that generates Verilog.

`netlist/` reads the circuit and runs its control. `algebra/` says what its words mean. `step` is what they
should mean, `exploring` finds every state of control, and `induction` compares the two in each.
"""
