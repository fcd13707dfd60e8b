"""Time stepping for the Cahn–Hilliard equation."""
