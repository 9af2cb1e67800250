"""The core's packets, as words."""
