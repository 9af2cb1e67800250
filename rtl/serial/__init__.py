"""The serial link of a board with no processor: packets, rows and decisions in checked frames."""
