"""Arrays in files: which one is φ, and what its axes are."""
