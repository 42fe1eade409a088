"""From the user's frames and matrices to columns and rows."""
