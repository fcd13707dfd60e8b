"""A series in and out, and nothing else."""
