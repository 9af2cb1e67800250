"""The way to a core over a serial line."""
