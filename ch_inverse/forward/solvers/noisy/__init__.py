"""Steps with thermal noise."""
