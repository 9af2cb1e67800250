"""Internal: formats, the algorithms, float and bit-true arithmetic, and the design file."""
