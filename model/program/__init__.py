"""A design's step as plain data, for any back end to read."""
