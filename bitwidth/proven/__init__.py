"""The search for a proven design. It works in floats, and `oselm.bitwidth.checker` verifies its result."""
