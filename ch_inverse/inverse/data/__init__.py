"""What a series holds before any fit: its gaps, noise, spectrum and pace."""
