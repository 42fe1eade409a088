"""Findings about sets of columns: hierarchical tests and the sum of single effects."""
