"""What any code that opens a file needs: limits, errors that name it, and whole writes."""
