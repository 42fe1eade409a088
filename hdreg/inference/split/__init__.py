"""Methods that select on some rows and judge on the others."""
