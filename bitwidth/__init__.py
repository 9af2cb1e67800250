"""Internal: range analysis, and the methods that choose each variable's format."""
