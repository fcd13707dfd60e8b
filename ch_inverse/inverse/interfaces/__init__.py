"""Where the interfaces are in a movie of two phases, to a fraction of a pixel."""
