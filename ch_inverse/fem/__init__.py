"""Meshes and function spaces: the base of the forward and inverse solvers."""
