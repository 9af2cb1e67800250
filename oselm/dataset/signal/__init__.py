"""Rows as a signal in time: their order, their takes and their rate."""
