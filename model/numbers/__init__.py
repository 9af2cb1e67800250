"""Fixed-point formats, and exact values."""
