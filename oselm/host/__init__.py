"""Internal: what a host of the core needs. Runs on NumPy alone, under Python 3.8 and later."""
