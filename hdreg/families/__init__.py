"""What a response means: one family a file."""
