"""From a series of φ to the mobility and the potential."""
