"""Internal: a core's predicted speed and size, against its target."""
