"""Internal: all that depends on a chip, with a folder for each kind."""
