"""The Lattice ECP5, on which `oselm route` finds a clock rate."""
