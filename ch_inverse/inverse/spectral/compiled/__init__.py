"""The solver's inner loops in C, for planes and volumes. NumPy does the same, more slowly."""
