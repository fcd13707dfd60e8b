"""The preconditioner of a general mesh, which solves with assembled matrices."""
