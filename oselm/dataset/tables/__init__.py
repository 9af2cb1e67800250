"""A table of cells, its limits, and the account of how it was read."""
