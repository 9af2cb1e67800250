"""Rows as a signal in time: its takes and its windows."""
