"""The discrete equations of a time step, and their solution."""
