"""Internal: hostile but legal streams, and the search for them."""
