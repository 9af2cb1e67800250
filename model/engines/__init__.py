"""The arithmetics that run a design: golden, Python, compiled and float."""
