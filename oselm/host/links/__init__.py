"""The ways in which packets reach a core."""
