"""From an ECP5's bitstream back to logic that can be simulated. It reads nothing of the design.

`database` and `configuration` give the bits a meaning, `wiring` follows a wire back to its driver, `cells`
models what it finds there, and `logic` holds the result.
"""
