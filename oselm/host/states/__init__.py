"""Files of learned states, and the exact check of a state."""
