"""Internal: from a table to a design, its score and its folder."""
