"""Internal: the command line, and the jobs behind `make`."""
