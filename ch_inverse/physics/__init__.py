"""The equation, as a list of terms. Each has a file here, and a line in `registry`."""
