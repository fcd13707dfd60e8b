"""The first look at a series, before any fit: its gaps, noise, scales, motion and faults."""
