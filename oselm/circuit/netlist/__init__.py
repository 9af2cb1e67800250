"""A circuit as cells of words, and the part of its behaviour that no data decides."""
