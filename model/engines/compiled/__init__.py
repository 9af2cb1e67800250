"""The compiled engine: one library of C++, which runs the program of any design."""
