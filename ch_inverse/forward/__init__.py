"""A simulation, from its case file to its checkpoints."""
