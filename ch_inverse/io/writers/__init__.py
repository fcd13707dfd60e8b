"""One writer of series a file. `io.save.WRITERS` registers them."""
