"""Fields as modes, and a solver on them that can be differentiated."""
