"""From what a file holds and what the user says, to a series: its geometry, times and mask."""
