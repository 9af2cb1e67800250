"""Exact integer arithmetic as C, in types that follow from the bounds of each value."""
