"""The ULX3S, an open board with a Lattice ECP5."""
