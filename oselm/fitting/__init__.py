"""Internal: from samples to a design and its score."""
