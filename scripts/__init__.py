"""The jobs behind `make`. They are not installed: run them from the root of a checkout."""
