"""Particles and spins, averaged over cells into a continuous φ."""
