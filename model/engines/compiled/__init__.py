"""The compiled engine: an algorithm is traced into instructions, which one library of C++ runs."""
