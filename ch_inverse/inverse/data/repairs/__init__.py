"""Detection of what must be mended in a recording: overlays, stripes and frames out of order."""
