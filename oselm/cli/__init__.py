"""Internal: the command line's arguments, and its tables for people."""
