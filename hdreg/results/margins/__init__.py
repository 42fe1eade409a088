"""Margins, means and intervals of predictions: their arguments, rows and tables."""
