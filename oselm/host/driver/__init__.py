"""A core on a board, in the user's own terms."""
