"""Results whose findings are sets of columns."""
